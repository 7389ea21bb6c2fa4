"""The likelihood where it needs no simulation."""

import jax.numpy as jnp
import numpy as np

from jaxcens.core.model import innovations
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.part import Model
from jaxcens.core.model.variables import (
    Scalar,
    Series,
    State,
    bounds,
    is_observed,
    log_jacobian,
    regression_mean,
)
from jaxcens.io.data.observations import Observations

_NODES = 96  # for a Student-t probability, good to about eight digits


def has_closed_form(data: Observations, order: int, model: Model) -> bool:
    """The errors are normal and none is censored, or no observed row depends on a latent one."""
    latent, follows = ~data.y.measured, np.full(len(data), not model.banded)
    for lag in range(1, order + 1):
        follows[lag:] |= latent[:-lag] & (data.age[lag:] >= lag)
    uncensored = (data.y.measured | data.y.missing).all()
    return bool(not (follows & ~data.y.missing).any() or (not model.tails and uncensored))


def student_log_likelihood(series: Series, state: State, parallel: bool) -> Scalar:
    """Each row given the measured rows before it. With latent ones there, it is only a start."""
    nu, interval = series.model.degrees_of_freedom(state), bounds(series, state)
    seen, measured = is_observed(series), series.lower == series.upper
    mean, found = regression_mean(series, state), Filter.of(state_space(series, state), parallel)
    errors = jnp.where(measured, interval[0], 0) - jnp.where(measured, mean, 0)
    innovation = found.innovations(errors)
    variance = state.sigma2 / jnp.where(seen, found.precision, 1)
    # JAX has no gradient of the t distribution function, but in φ = atan(t / √ν) the density is
    # the smooth cos(φ)^(ν - 1), which Gauss's rule integrates.
    ends = jnp.clip(jnp.stack(interval), -1e30, 1e30)
    low, high = jnp.arctan((ends - (mean + errors - innovation)) / jnp.sqrt(nu * variance))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    heights = jnp.cos(low + (high - low) * (nodes[:, None] + 1) / 2) ** (nu - 1)
    mass = jnp.where(measured, 1, (high - low) / 2 * (weights @ heights))
    log_mass = jnp.log(mass) + innovations.log_density(nu, 1 / nu, 0 * mass)
    each = jnp.where(measured, innovations.log_density(nu, variance, innovation), log_mass)
    return jnp.where(seen, each + log_jacobian(series, state), 0).sum()
