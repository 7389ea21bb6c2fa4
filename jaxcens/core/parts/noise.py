"""e: measurement noise, independent from row to row. Its sd is estimated, or known for each row."""

from typing import Any

import numpy as np

from jaxcens.core.model.description import LOG, Component, Parameter, Units
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import error_variance, marginal_variance
from jaxcens.core.model.variables import Scalar, Series, State, has_noise, noise_sds
from jaxcens.core.numerics.special import fast_log

_FIRST_SHARE = 0.3


def _add(series: Series, state: State, model: StateSpace) -> StateSpace:
    if not has_noise(series, state):
        return model
    return model._replace(noise=model.noise + noise_sds(series, state) ** 2 * (1 / state.sigma2))


def _log_prior(_: Hyperparameters, state: Any) -> Scalar:
    """The noise's share of the variance is uniform."""
    variance = marginal_variance(state)
    return fast_log(2 * state.noise_sd * variance / (state.noise_sd**2 + variance) ** 2)


def _draw(random: np.random.Generator, _: Any, states: Any) -> np.ndarray:
    share = random.random(states.noise_sd.shape)
    return np.sqrt(error_variance(states) * share / (1 - share))


NOISE_SD = Parameter(
    "noise_sd",
    lambda first: np.sqrt(_FIRST_SHARE) if first.data.estimates_noise else None,
    _log_prior,
    _draw,
    LOG,
    Units(response=1),
    spread=0.5,
    above=0,
    sentence="The sd of the measurement noise, on the scale of {response}, is {value}.",
)
COMPONENT = Component((NOISE_SD,), _add)
