"""The truncated normal: quantiles and probabilities that stay right far in the tails.

Both work on the interval mirrored to lie mostly above zero, with every probability multiplied
by exp(anchor² / 2), where the anchor is the point of the interval nearest to zero. Nothing then
underflows, and there is one branch-free formula for every case.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcens.core.numerics.special import fast_log, scaled_tail

_SQRT_2PI = math.sqrt(2 * math.pi)
_FAR = 1e15  # stands in for infinity; its square still fits a float32

Values = Float[Array, "*shape"]


class _Interval(NamedTuple):
    mirrored: Bool[Array, "*shape"]
    anchor: Values
    width: Values
    near_tail: Values  # beyond the bound nearer to zero, on that bound's side
    far_tail: Values
    mass: Values
    narrow: Bool[Array, "*shape"]  # so narrow that `mass` is lost to rounding


def _standardise(
    mean: Values, sd: Values, lower: Values, upper: Values, one_sided: bool = False
) -> _Interval:
    a, b = (lower - mean) / sd, (upper - mean) / sd
    mirrored = b < -a
    near = jnp.maximum(jnp.where(mirrored, -b, a), -_FAR)
    width = jnp.minimum((upper - lower) / sd, 2 * _FAR)
    anchor = jnp.maximum(near, 0)
    behind = anchor - near
    ahead = jnp.where(near > 0, width, jnp.minimum(jnp.where(mirrored, -a, b), _FAR))
    near_tail = scaled_tail(jnp.abs(near)) * jnp.exp(-(behind**2) / 2)
    far_tail: Any = 0
    if not one_sided:
        far_tail = scaled_tail(anchor + ahead) * jnp.exp(-ahead * (anchor + ahead / 2))
    mass = jnp.where(near > 0, near_tail, 1 - near_tail) - far_tail
    narrow = width * (1 + anchor) < 4 * math.sqrt(jnp.finfo(a.dtype).eps)
    return _Interval(mirrored, anchor, width, near_tail, far_tail, mass, narrow)


def _invert_tail(tail: Values, anchor: Values) -> Values:
    """The distance past the anchor at which the scaled upper tail equals `tail`."""
    # Abramowitz and Stegun's 26.2.23 gives three digits, and a Halley step the rest.
    deficit, start = -2 * jnp.log(tail.astype(jnp.float32)), anchor.astype(jnp.float32)
    r = jnp.sqrt(start**2 + deficit)
    shortfall = (2.515517 + r * (0.802853 + r * 0.010328)) / (
        1 + r * (1.432788 + r * (0.189269 + r * 0.001308))
    )
    distance = jnp.maximum(deficit / (r + start) - shortfall, 0).astype(tail.dtype)
    reached = scaled_tail(anchor + distance)
    error = fast_log(reached / tail) - distance * (anchor + distance / 2)
    mills = _SQRT_2PI * reached
    return distance + error * mills / (1 + error * (1 - (anchor + distance) * mills) / 2)


def quantile(
    u: Values, mean: Values, sd: Values, lower: Values, upper: Values, one_sided: bool = False
) -> Values:
    """The u-quantile of N(mean, sd²) restricted to [lower, upper], for 0 < u < 1.

    `one_sided` promises that each interval is a point or has an infinite end, which saves a tail.
    """
    interval = _standardise(mean, sd, lower, upper, one_sided)
    share = jnp.where(interval.mirrored, 1 - u, u)
    above = interval.far_tail + (1 - share) * interval.mass
    below = interval.near_tail + share * interval.mass
    negative = (interval.anchor == 0) & (below < above)
    distance = _invert_tail(jnp.where(negative, below, above), interval.anchor)
    # Measuring from the anchor keeps the digits that mean + sd * z would round away.
    step = jnp.where(negative != interval.mirrored, -sd, sd) * distance
    value = jnp.clip(mean, lower, upper) + step
    return jnp.clip(jnp.where(interval.narrow, lower + u * (upper - lower), value), lower, upper)


@jax.jit  # traced once, however often a program uses it
def log_probability(mean: Values, sd: Values, lower: Values, upper: Values) -> Values:
    """log P(lower ≤ W ≤ upper) for W ~ N(mean, sd²), or the log density where lower = upper."""
    interval = _standardise(mean, sd, lower, upper)
    flat = jnp.where(lower == upper, 1 / sd, interval.width) / _SQRT_2PI
    return fast_log(jnp.where(interval.narrow, flat, interval.mass)) - interval.anchor**2 / 2
