"""The Box-Cox power of the response, and what moves when it does."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxcens.core.model.description import IDENTITY, Parameter, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Rows, Scalar, Series, State, bounds, power_of


def log_jacobian(series: Series, state: State) -> Rows | float:
    """What makes a measured row's density one of its logarithm, whatever the power."""
    if series.centre is None:
        return 0.0
    measured = (series.lower == series.upper) & (series.age >= 0)
    return power_of(series, state) * jnp.where(measured, series.lower - series.centre, 0)


def with_power(series: Series, state: State, power: Scalar) -> tuple[State, Scalar]:
    """The state under another power, and the log Jacobian of its latent values' move.

    A censored value keeps its distance from its limit, and one in an interval its place in that.
    """
    assert state.latent is not None
    moved = state._replace(power=power)
    (lower, upper), (new_lower, new_upper) = bounds(series, state), bounds(series, moved)
    interval = jnp.isfinite(lower) & jnp.isfinite(upper) & (series.lower < series.upper)
    ratio = jnp.where(interval, (new_upper - new_lower) / (upper - lower), 1)

    def end(lower: Rows, upper: Rows) -> Rows:
        return jnp.where(jnp.isinf(lower), jnp.where(jnp.isinf(upper), 0, upper), lower)

    distance = jnp.where(series.lower < series.upper, state.latent - end(lower, upper), 0)
    latent = end(new_lower, new_upper) + ratio * distance
    return moved._replace(latent=latent), jnp.log(ratio).sum()


def power_sd(series: Series) -> Scalar:
    """About the posterior's, from the data alone and in the sampler's units."""
    assert series.centre is not None
    value = jnp.where(jnp.isinf(series.lower), series.upper, series.lower)
    squares = jnp.where(jnp.isfinite(value) & (series.age >= 0), value - series.centre, 0) ** 2
    return 1 / jnp.sqrt((squares + squares**2 / 8).sum() + 1)


def _disperse(series: Series, _: Hyperparameters, state: Any, jitter: Array) -> State:
    return with_power(series, state, state.power + 3 * power_sd(series) * jitter)[0]


POWER = Parameter(
    "power",
    lambda first: 0.0 if first.data.box_cox.power is None else None,
    lambda prior, state: -(((state.power - prior.power_mean) / prior.power_sd) ** 2) / 2,
    lambda random, prior, like: random.normal(prior.power_mean, prior.power_sd, like.power.shape),
    IDENTITY,
    Units(response=-1),  # it multiplies the logarithms
    disperse=_disperse,
    sentence="The Box-Cox power is {value}; 0 is the logarithm, and 1 is no transform.",
    slow=True,
)
