"""s: a second process, whose correlation decays as exp(-gap / slow_tau) over years."""

from typing import Any

import numpy as np

from jaxcens.core.model.description import LOG, Component, Parameter, Units
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import decay, error_variance, marginal_variance
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.autoregression import log_normal


def _add(series: Series, state: State, model: StateSpace) -> StateSpace:
    if state.slow_sd is None or state.slow_tau is None:
        return model
    correlation, new = decay(series, state.slow_tau)
    block = Block(correlation[:, None], new * (state.slow_sd**2 / state.sigma2))
    return model._replace(blocks=(*model.blocks, block))


def _noise_variance(prior: Hyperparameters, state: State) -> Any:
    return prior.known_noise if state.noise_sd is None else state.noise_sd**2


def _log_prior_sd(prior: Hyperparameters, state: Any) -> Scalar:
    """Its share of the variance is Beta(1, 3). With more mass near 0, intervals undercover."""
    rest = marginal_variance(state) + _noise_variance(prior, state)
    return fast_log(6 * state.slow_sd / rest) - 4 * fast_log(1 + state.slow_sd**2 / rest)


def _draw_sd(random: np.random.Generator, prior: Any, states: Any) -> np.ndarray:
    share = random.beta(1, 3, states.slow_sd.shape)
    return np.sqrt((error_variance(states) + _noise_variance(prior, states)) * share / (1 - share))


SLOW_SD = Parameter(
    "slow_sd",
    lambda first: 0.3 if first.settings.slow else None,
    _log_prior_sd,
    _draw_sd,
    LOG,
    Units(response=1),
    above=0,
    sentence="The sd of the slow process, on the scale of {response}, is {value}.",
    slow=True,
)
SLOW_TAU = Parameter(
    "slow_tau",
    lambda first: first.slow_tau if first.settings.slow else None,
    lambda prior, state: log_normal(state.slow_tau, prior.log_slow_mean, prior.log_slow_sd),
    lambda random, prior, like: random.lognormal(
        prior.log_slow_mean, prior.log_slow_sd, like.slow_tau.shape
    ),
    LOG,
    Units(time=1),
    spread=0.5,
    above=0,
    sentence="The time{days} over which the slow process's correlation falls to 0.37 is {value}.",
)
COMPONENT = Component((SLOW_SD, SLOW_TAU), _add)
