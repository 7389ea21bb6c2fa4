"""Durbin-Levinson as loops over fixed shapes. Written out, it takes p² operations to compile."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Lags = Float[Array, " lag"]
FROM = 5  # lags; with fewer, the written-out forms run faster


def _head_reversed(values: Lags, size: Array) -> Lags:
    """The first `size` values in reverse, and then zeros."""
    source = size - 1 - jnp.arange(len(values))
    return jnp.where(source >= 0, values[source], jnp.zeros_like(values))


@jax.jit
def partial_autocorrelations(rho: Lags) -> Lags:
    lags = jnp.arange(len(rho))

    def shorten(values: Lags, size: Array) -> tuple[Lags, None]:
        last = values[size]
        shorter = (values + last * _head_reversed(values, size)) / (1 - last**2)
        return jnp.where(lags < size, shorter, values), None

    return jax.lax.scan(shorten, rho, lags, reverse=True)[0]


@jax.jit
def predictors(partial: Lags) -> Float[Array, "known lag"]:
    """The best linear predictors from 0, 1, … p past values, padded with zeros."""

    def lengthen(values: Lags, size: Array) -> tuple[Lags, Lags]:
        last = partial[size]
        return (values - last * _head_reversed(values, size)).at[size].set(last), values

    longest, shorter = jax.lax.scan(lengthen, jnp.zeros_like(partial), jnp.arange(len(partial)))
    return jnp.concatenate([shorter, longest[None]])


def scale_correlations(partial: Lags, factor: Array) -> Lags:
    """The partials of the process whose autocorrelations at lags 1 to p are `factor` times as big.

    One recursion finds each autocorrelation, and a second turns its multiple back into a partial.
    """

    def lengthen(predictor: tuple[Lags, Array], last: Array, size: Array) -> tuple[Lags, Array]:
        values, variance = predictor
        longer = (values - last * _head_reversed(values, size)).at[size].set(last)
        return longer, variance * (1 - last**2)

    def next_lag(carry: Any, size: Array) -> tuple[Any, Array]:
        earlier, old, new = carry
        correlation = partial[size] * old[1] + (old[0] * earlier).sum()
        scaled = factor * (correlation - (new[0] * earlier).sum()) / new[1]
        earlier = jnp.concatenate([correlation[None], earlier[:-1]])
        return (earlier, lengthen(old, partial[size], size), lengthen(new, scaled, size)), scaled

    if len(partial) <= 1:
        return factor * partial
    start = (jnp.zeros_like(partial), jnp.ones_like(factor))
    lags = jnp.arange(len(partial))
    return jax.lax.scan(next_lag, (start[0], start, start), lags, unroll=len(partial) < FROM)[1]
