"""Durbin-Levinson as loops over fixed shapes. Written out, it takes p² operations to compile."""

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
