"""A Markov move for densities with no standard form, with nothing to tune and no loop."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.numerics.stream import Stream

Scalar = Float[Array, ""]
Point = Float[Array, "*shape"]

_POINTS = 8


def lattice_move(
    random: Stream,
    log_density: Callable[[Point], Scalar],
    current: Point,
    step: Point,
    overrelax: bool = False,
) -> Point:
    """Lay evenly spaced points through `current` and pick one in proportion to its density.

    The current point takes a random place among them, so each of them would have laid the same
    lattice with the same chance, and the move is a Gibbs step. `step` must not depend on
    `current`. With `overrelax`, the pick mirrors the current point's quantile, which over-relaxes.
    """
    place, pick = random.uniform(2)
    offsets = jnp.arange(_POINTS, dtype=place.dtype) - jnp.floor(place * _POINTS)
    heights = jax.vmap(lambda offset: log_density(current + offset * step))(offsets)
    heights = jnp.where(jnp.isnan(heights), jnp.full_like(heights, -jnp.inf), heights)
    mass = jnp.exp(heights - heights.max())
    reached = (jnp.tri(_POINTS, dtype=mass.dtype) * mass).sum(1)
    wanted = pick * reached[-1]
    if overrelax:
        wanted = (mass * jnp.where(offsets == 0, pick, offsets > 0)).sum()
    return current + (offsets[0] + (reached[:-1] < wanted).sum()) * step


def random_step(random: Stream, count: Scalar, *shape: int) -> Point:
    """A step for a unit-free parameter that up to `count` rows inform.

    Its size is log-uniform from the smallest plausible posterior sd, 1 / √count, up to 1.
    """
    size, side = random.uniform(2, *shape)
    return jnp.exp(-size * jnp.log(count + 1) / 2) * jnp.sign(side - 0.5)


def move_correlation(
    random: Stream,
    log_factor: Callable[[Scalar], Scalar],
    sums: tuple[Scalar, Scalar],
    current: Scalar,
    count: Scalar,
) -> Scalar:
    """For r with the log density r sums[0] - r² sums[1] / 2 + log_factor(r), NaN past ±1."""

    def log_density(r: Scalar) -> Scalar:
        return r * (sums[0] - r * sums[1] / 2) + log_factor(r)

    current = lattice_move(random, log_density, current, random_step(random, count) / 4)
    fine = (0.5 + random.uniform() / 2) / jnp.sqrt(jnp.maximum(sums[1], 16))
    return lattice_move(random, log_density, current, fine, overrelax=True)
