"""u: AR(p) on a grid, or on uneven times a process whose correlation decays as exp(-gap / τ)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Int

from jaxcens.core.model import process
from jaxcens.core.model.description import LOG, Bijection, Component, Parameter, Units
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.numerics.special import fast_log


def _add(series: Series, state: State, model: StateSpace) -> StateSpace:
    return model._replace(blocks=(*model.blocks, Block(*process.transition(series, state))))


def _log_prior_sigma2(prior: Hyperparameters, state: State) -> Scalar:
    """Inverse gamma. Beside a known noise, 1 / σ² moves onto the total variance, to stay proper."""
    total = fast_log(1 + prior.known_noise / process.marginal_variance(state))
    power = prior.sigma2_shape + 1
    return -power * fast_log(state.sigma2) - prior.sigma2_scale / state.sigma2 - total


def log_normal(tau: Scalar, log_mean: Scalar, log_sd: Scalar) -> Scalar:
    """The log density of a time scale."""
    log_tau = fast_log(tau)
    squares = ((log_tau - log_mean) / log_sd) ** 2
    return -log_tau - (squares + fast_log(2 * math.pi * log_sd**2)) / 2


def _partial_shapes(order: int) -> tuple[Int[np.ndarray, " lag"], Int[np.ndarray, " lag"]]:
    """ρ is uniform when each (1 + partial autocorrelation) / 2 is beta with these (Jones 1987)."""
    lag = np.arange(1, order + 1)
    return (lag + 1) // 2, lag // 2 + 1


def _log_prior_rho(_: Hyperparameters, state: State) -> Scalar:
    """One over the volume of the stationarity region."""
    a, b = _partial_shapes(len(state.rho))
    log_volume = ((a + b - 1) * math.log(2) + scipy.special.betaln(a, b)).sum()
    return jnp.asarray(-log_volume, state.rho.dtype)


def _log_jacobian_rho(free: process.Lags) -> Scalar:
    a, b = (shape.astype(free.dtype) for shape in _partial_shapes(len(free)))
    return (2 * free * a - (jax.nn.softplus(2 * free) - math.log(2)) * (a + b)).sum()


def _draw_rho(random: np.random.Generator, _: Any, states: Any) -> np.ndarray:
    rho, shapes = states.rho[:, :0], _partial_shapes(states.rho.shape[1])
    for last in 2 * random.beta(*shapes, states.rho.shape).T - 1:
        rho = np.column_stack([rho - last[:, None] * rho[:, ::-1], last])
    return rho


SIGMA2 = Parameter(
    "sigma2",
    lambda first: 1.0 if first.continuous else first.sigma2,
    _log_prior_sigma2,
    lambda random, prior, like: (
        prior.sigma2_scale / random.gamma(prior.sigma2_shape, size=like.sigma2.shape)
    ),
    LOG,
    Units(response=2),
    above=0,
)
RHO = Parameter(
    "rho",
    lambda first: first.rho[:0] if first.continuous else first.rho,
    _log_prior_rho,
    _draw_rho,
    Bijection(process.free_rho, process.rho_of_free, _log_jacobian_rho),
    axis="lag",
    spread=0.5,
    sentence="The errors' coefficient at lag {label} is {value}.",
)
TAU = Parameter(
    "tau",
    lambda first: -1 / np.log(np.clip(first.rho[0], 0.2, 0.99)) if first.continuous else None,
    lambda prior, state: log_normal(state.tau, prior.log_tau_mean, prior.log_tau_sd),
    lambda random, prior, like: random.lognormal(
        prior.log_tau_mean, prior.log_tau_sd, like.tau.shape
    ),
    LOG,
    Units(time=1),
    above=0,
    sentence="The time{days} over which the errors' correlation falls to 0.37 is {value}.",
    slow=True,
)
COMPONENT = Component((SIGMA2, RHO, TAU), _add)
