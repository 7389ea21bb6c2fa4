"""The observed-data likelihood, by a fully adapted particle filter.

Sorting the particles by predictive mean, systematic resampling and lattice uniforms make it
quasi-Monte Carlo. Its estimate of the likelihood is unbiased.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxcens.core.model import innovations, kalman, variables
from jaxcens.core.model.band import push, recursion
from jaxcens.core.model.process import process_band
from jaxcens.core.model.variables import Packed, Rows, State, bounds, regression_mean
from jaxcens.core.numerics import truncated_normal

Particles = Float[Array, " particle"]
Components = Float[Array, "component particle"]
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


def _shares(log_weight: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Prediction:
    """The prediction's share from each normal component."""
    infinite = jnp.full_like(lower, jnp.inf)

    def share(low: Array, high: Array) -> Array:
        return log_weight + truncated_normal.log_probability(mean, sd, low, high)

    below = jnp.where(jnp.isinf(lower), -jnp.inf, share(-infinite, lower))
    above = jnp.where(jnp.isinf(upper), -jnp.inf, share(upper, infinite))
    return Prediction(below, share(lower, upper), above)


def _components(
    series: Packed, state: State, mean: Array, unit_sd: Array, lower: Array, upper: Array
) -> tuple[Components, Components]:
    nearest = (jnp.clip(mean, lower, upper) - mean) / unit_sd
    nu = series.model.degrees_of_freedom(state)
    log_weight, scale = innovations.normal_mixture(nu, state.sigma2, nearest)
    return log_weight, unit_sd * scale


def _resample(
    mean: Particles, log_weight: Components, sd: Components, row: tuple[Array, Array, Array]
) -> tuple[Int[Array, " particle"], Particles, Prediction]:
    """For sorted particles: each new one's place among the components, its value, and the odds."""
    (low, high, uniforms), index = row, jnp.arange(len(mean))
    parts = Prediction(*(part.ravel() for part in _shares(log_weight, mean, sd, low, high)))
    reached = jnp.cumsum(jax.nn.softmax(parts.within))
    wanted = (index + uniforms[0]) / len(mean) * reached[-1]
    picked = jnp.searchsorted(reached, wanted, method="scan_unrolled")
    eps = jnp.finfo(mean.dtype).eps
    u = jnp.clip((index * _GOLDEN + uniforms[1]) % 1, eps, 1 - eps)
    value = truncated_normal.quantile(u, mean[picked % len(mean)], sd.ravel()[picked], low, high)
    averages = (jax.nn.logsumexp(part) - math.log(len(mean)) for part in parts)
    return picked, value, Prediction(*averages)


def _by_filter(key: Key[Array, ""], series: Packed, state: State, particles: int) -> Prediction:
    """Each particle is a Kalman filter on its own latent values and Student-t weights."""
    centre = regression_mean(series, state)
    lower, upper = (bound - centre for bound in bounds(series, state))
    space, nu = kalman.state_space(series, state), series.model.degrees_of_freedom(state)
    log_chance, weights = innovations.weight_mixture(nu, jnp.zeros_like(centre[:1]))
    own_covariance = nu is not None

    weighted = functools.partial(kalman.weighted, series, state)

    def advance(filtered: tuple[Array, Array], given: tuple[Any, ...]) -> tuple[Any, Prediction]:
        (mean, covariance), row = filtered, given[0]
        mean = kalman.transition(row, mean)
        order = _argsort(centres := kalman.signal(row, mean))
        covariance = covariance[..., order] if own_covariance else covariance
        each = weighted(row, weights)
        predicted = kalman.predicted_covariance(each, covariance[:, :, None])
        noise = jnp.where(row.observed, each.noise, 1)
        variance = kalman.signal(row, kalman.signal(row, predicted)) + noise
        sd = jnp.broadcast_to(jnp.sqrt(state.sigma2 * variance), (len(weights), particles))
        picked, value, found = _resample(centres[order], log_chance, sd, given[1:])
        component, parent = jnp.divmod(picked, particles)
        row = weighted(row, weights[component, 0])
        covariance = covariance[..., parent] if own_covariance else covariance
        predicted = kalman.predicted_covariance(row, covariance)
        covariance, (cross, precision) = kalman.measured(row, predicted)
        innovation = value - centres[order[parent]]
        return (mean[:, order[parent]] + cross * precision * innovation, covariance), found

    uniforms = jax.random.uniform(key, (len(centre), 2), centre.dtype)
    covariances = kalman.zero_state(space, particles if own_covariance else 1, axes=2)
    start = kalman.zero_state(space, particles), covariances
    return jax.lax.scan(advance, start, (space, lower, upper, uniforms))[1]


def _by_band(
    key: Key[Array, ""],
    series: Packed,
    state: State,
    rows: Int[Array, "segment step"] | None,
    particles: int,
) -> Prediction:
    centre = regression_mean(series, state)
    lower, upper = (bound - centre for bound in bounds(series, state))
    known = jnp.where(lower == upper, lower, 0)
    band = process_band(series, state)

    def advance(past: Array, given: tuple[Any, ...]) -> tuple[Array, Prediction]:
        distribution, low, high, _ = given
        mean = distribution.offset + (distribution.slope[:, None] * past).sum(0)
        order = _argsort(mean)
        components = _components(series, state, mean[order], distribution.sd, low, high)
        picked, value, found = _resample(mean[order], *components, given[1:])
        return push(past[:, order[picked % particles]], jnp.where(low == high, 0, value)), found

    def along(segment: Int[Array, " step"], uniforms: Float[Array, "step 2"]) -> Prediction:
        start = jnp.zeros((len(band) - 1, particles), centre.dtype)
        steps = (recursion(band, known, segment), lower[segment], upper[segment], uniforms)
        return jax.lax.scan(advance, start, steps)[1]

    distribution = recursion(band, known, jnp.arange(len(known)))
    log_weight, sd = _components(series, state, distribution.offset, distribution.sd, lower, upper)
    shares = _shares(log_weight, distribution.offset, sd, lower, upper)
    direct = Prediction(*(jax.nn.logsumexp(part, 0) for part in shares))
    if rows is None:
        return direct
    filtered = jax.vmap(along)(rows, jax.random.uniform(key, (*rows.shape, 2), centre.dtype))
    return jax.tree.map(lambda part, better: part.at[rows].set(better), direct, filtered)


def predict(
    key: Key[Array, ""],
    series: Packed,
    state: State,
    rows: Int[Array, "segment step"] | None,
    particles: int,
) -> Prediction:
    """One-step predictions with earlier latent values integrated out.

    `rows` lists any that are latent or follow a latent one within p; without noise the others
    need no particles. Each segment of them is in order, and independent of the others.
    """
    if series.model.banded:
        found = _by_band(key, series, state, rows, particles)
    else:
        found = _by_filter(key, series, state, particles)
    return found._replace(within=found.within + variables.log_jacobian(series, state))
