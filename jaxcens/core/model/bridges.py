"""The errors between the samples. There each process is an Ornstein-Uhlenbeck bridge."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.model.band import shift
from jaxcens.core.model.variables import Rows, Series, State

_BRIEF = 0.05  # time scales, under which the closed forms would lose their digits


def _mean_over(x: Rows) -> tuple[Rows, Rows]:
    """Of a gap of x time scales: each end's weight in it, and its variance over the process's."""
    long = jnp.maximum(x, _BRIEF)
    decayed, inverse = jnp.exp(-jnp.minimum(long, 50)), 1 / long
    weight = (1 - decayed) / (1 + decayed) * inverse
    variance = (2 - 4 * weight) * inverse
    return jnp.where(x < _BRIEF, 0.5 - x**2 / 24, weight), jnp.where(x < _BRIEF, x / 6, variance)


def weighted_sum(
    series: Series, state: State, weights: Float[Array, "2 row"]
) -> Float[Array, " 2"]:
    """Its mean and variance, given the processes at the samples.

    The weights are of their mean over the gap before each row, and of their value at it.
    """
    of_gaps, of_rows = weights
    each = [(state.signal, state.tau, state.sigma2)]
    each += [] if "slow" not in state else [(state.slow, state.slow_tau, state.slow_sd**2)]
    scaled, mean, variance = (of_gaps * series.model.scale(series, state)) ** 2, 0, 0
    for values, tau, size in each:
        of_ends, unknown = _mean_over(series.gap * (1 / tau))
        mean += (of_gaps * of_ends * (values + shift(values, 1)) + of_rows * values).sum()
        variance += size * (scaled * unknown).sum()
    return jnp.stack([mean, variance])
