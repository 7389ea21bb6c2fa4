"""The observed-data likelihood, by a fully adapted particle filter.

Sorting the particles by predictive mean, systematic resampling and lattice uniforms make it
quasi-Monte Carlo. Its estimate of the likelihood is unbiased.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxcens.model import innovations
from jaxcens.model.band import Recursion, push, recursion
from jaxcens.model.process import bandwidth, process_band
from jaxcens.model.variables import Rows, Series, State, bounds, regression_mean
from jaxcens.numerics import truncated_normal

_GOLDEN = (math.sqrt(5) - 1) / 2


class Prediction(NamedTuple):
    """Log probabilities of each row's value, given all that was observed before it."""

    below: Rows
    within: Rows  # a density for a measured row
    above: Rows


def _argsort(x: Float[Array, " particle"]) -> Int[Array, " particle"]:
    """Nearly ascending order. Packing rank and index in one integer sorts five times faster."""
    size = 1 << (len(x) - 1).bit_length()
    share = (x - x.min()) / jnp.maximum(jnp.ptp(x), jnp.finfo(x.dtype).tiny)
    packed = (share * (2**30 // size)).astype(jnp.int32) * size
    return jax.lax.sort(packed + jnp.arange(len(x), dtype=jnp.int32), is_stable=False) & (size - 1)


def _split(
    state: State, mean: Array, unit_sd: Array, lower: Array, upper: Array
) -> tuple[Prediction, Array]:
    """The prediction's share from each normal component of the innovations, and their sds."""
    nearest = (jnp.clip(mean, lower, upper) - mean) / unit_sd
    log_weight, scale = innovations.normal_mixture(state, nearest)
    sd, infinite = unit_sd * scale, jnp.full_like(lower, jnp.inf)

    def share(low: Array, high: Array) -> Array:
        return log_weight + truncated_normal.log_probability(mean, sd, low, high)

    below = jnp.where(jnp.isinf(lower), -jnp.inf, share(-infinite, lower))
    above = jnp.where(jnp.isinf(upper), -jnp.inf, share(upper, infinite))
    return Prediction(below, share(lower, upper), above), sd


def predict(
    key: Key[Array, ""],
    series: Series,
    state: State,
    rows: Int[Array, "strand step"],
    particles: int,
) -> Prediction:
    """One-step predictions with earlier latent values integrated out.

    `rows` lists those that are latent or follow a latent one within p; the others need no
    particles. Each strand of them is in order, and independent of the others.
    """
    centre = regression_mean(series, state)
    lower, upper = (bound - centre for bound in bounds(series, state))
    known = jnp.where(lower == upper, lower, 0)
    band = process_band(series, state)
    index = jnp.arange(particles)
    eps = jnp.finfo(centre.dtype).eps

    def advance(
        past: Array, row: tuple[Recursion, Array, Array, Array]
    ) -> tuple[Array, Prediction]:
        law, low, high, noise = row
        mean = law.offset + (law.slope[:, None] * past).sum(0)
        order = _argsort(mean)
        parts, sds = _split(state, mean[order], law.sd, low, high)
        parts = Prediction(*(part.ravel() for part in parts))
        reached = jnp.cumsum(jax.nn.softmax(parts.within))
        wanted = (index + noise[0]) / particles * reached[-1]
        picked = jnp.searchsorted(reached, wanted, method="scan_unrolled")
        parent, sd = order[picked % particles], sds.ravel()[picked]
        u = jnp.clip((index * _GOLDEN + noise[1]) % 1, eps, 1 - eps)
        value = jnp.where(low == high, 0, truncated_normal.quantile(u, mean[parent], sd, low, high))
        averages = (jax.nn.logsumexp(part) - math.log(particles) for part in parts)
        return push(past[:, parent], value), Prediction(*averages)

    def along(strand: Int[Array, " step"], noise: Float[Array, "step 2"]) -> Prediction:
        start = jnp.zeros((bandwidth(state), particles), centre.dtype)
        steps = (recursion(band, known, strand), lower[strand], upper[strand], noise)
        return jax.lax.scan(advance, start, steps)[1]

    filtered = jax.vmap(along)(rows, jax.random.uniform(key, (*rows.shape, 2), centre.dtype))
    law = recursion(band, known, jnp.arange(len(known)))
    direct, _ = _split(state, law.offset, law.sd, lower, upper)
    return Prediction(
        *(
            jax.nn.logsumexp(part, 0).at[rows].set(better)
            for part, better in zip(direct, filtered, strict=True)
        )
    )
