"""Metropolis-Hastings on a vector, with a proposal that the warm-up fits to its posterior."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.numerics.linear import Matrix, Vector, gaussian, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.stream import Stream

Scalar = Float[Array, ""]
Point = tuple[Vector, Scalar]  # with its log density
_WALKS = 0.15  # of the proposals, in up to four dimensions
ROUND = 6  # tries that are scored together
_SCALE = 1.1  # too wide costs less than too narrow


class Proposal(NamedTuple):
    """The vector's moments. They are fixed after the warm-up, so the kept draws are exact."""

    mean: Vector
    covariance: Matrix
    sweeps: Scalar  # that they have been fitted to
    warmup: Scalar

    @classmethod
    def broad(cls, centre: Vector, warmup: float = 0) -> "Proposal":
        zero = jnp.zeros((), centre.dtype)
        return cls(centre, jnp.eye(len(centre), dtype=centre.dtype), zero, zero + warmup)

    def adapted(self, x: Vector, least_sd: Scalar) -> "Proposal":
        """Later sweeps weigh more. The narrower the posterior, the faster the start must fade."""
        learning = self.sweeps < self.warmup
        forgetting = jnp.clip(-2 * fast_log(least_sd) - 3, 2, 7)
        gain, distance = learning * forgetting / (self.sweeps + 10), x - self.mean
        covariance = (1 - gain) * (self.covariance + gain * distance[:, None] * distance)
        mean = self.mean + gain * distance
        return Proposal(mean, covariance, self.sweeps + learning, self.warmup)


class _Try(NamedTuple):
    step: Vector
    stride: Scalar
    independent: Array
    threshold: Scalar


def _log_student(z: Vector) -> Scalar:
    """On two degrees of freedom, so that its tails outlast the posterior's."""
    return -1.5 * fast_log(2 + (z / _SCALE) ** 2).sum()


def metropolis(
    random: Stream,
    log_density: Callable[[Vector], Scalar],
    current: Vector,
    proposal: Proposal,
    tries: int,
    least_sd: Scalar,
    together: bool = False,
) -> Vector:
    """Each try is independent of the current point, or else a random walk from it.

    The first kind crosses the posterior in one step where the moments describe it. The second,
    whose steps go down to `least_sd`, keeps the chain moving where they do not.

    Many tries may be scored `together`, which saves a GPU its launches. Each round is then one
    walk and some independent tries, so all its candidates are known when it starts.
    """
    size = len(current)
    unit = jnp.eye(size, dtype=current.dtype)
    covariance = proposal.covariance + unit * least_sd**2 / 16
    whitening = jax.vmap(gaussian, (0, None, None))(unit, covariance, 0 * current)
    root = jax.vmap(times, (None, 0), 1)(covariance, whitening)

    u = random.uniform(tries, size)
    steps = _SCALE * (2 * u - 1) / jnp.sqrt(2 * u * (1 - u))  # `_log_student`'s quantiles
    kind, length, level = random.uniform(3, tries)
    shortest = jnp.minimum(least_sd / jnp.sqrt(jnp.diag(covariance).max()) * 4, 1)
    strides = jnp.exp(length * fast_log(shortest)) * 1.5 / size**0.5
    independent = kind < (1 - _WALKS) * min(1, 4 / size) ** 3

    def standard(x: Vector) -> Vector:
        return times(whitening, x - proposal.mean)

    def proposed(x: Vector, one: _Try) -> tuple[Vector, Vector]:
        moved = jnp.where(one.independent, one.step, standard(x) + one.stride * one.step)
        return proposal.mean + times(root, moved), moved

    def attempt(now: Point, one: _Try) -> tuple[Point, None]:
        x, height = now
        candidate, moved = proposed(x, one)
        found = log_density(candidate)
        correction = jnp.where(one.independent, _log_student(standard(x)) - _log_student(moved), 0)
        accepted = one.threshold < found - height + correction
        return (jnp.where(accepted, candidate, x), jnp.where(accepted, found, height)), None

    def attempt_round(x: Vector, some: _Try) -> tuple[Vector, None]:
        candidates, moved = jax.vmap(proposed, (None, 0))(x, some)
        points = jnp.vstack([x, candidates])
        heights = jax.vmap(log_density)(points)
        weights = heights - jax.vmap(_log_student)(jnp.vstack([standard(x), moved]))
        walked = some.threshold[0] < heights[1] - heights[0]
        at, weight = walked.astype(int), jnp.where(walked, weights[1], weights[0])
        for i in range(2, ROUND + 1):
            accepted = some.threshold[i - 1] < weights[i] - weight
            at, weight = jnp.where(accepted, i, at), jnp.where(accepted, weights[i], weight)
        return points[at], None

    each = _Try(steps, strides, independent, fast_log(level))
    if not together or tries % ROUND:
        return jax.lax.scan(attempt, (current, log_density(current)), each)[0][0]
    each = each._replace(independent=jnp.arange(tries) % ROUND > 0)
    rounds = jax.tree.map(lambda a: a.reshape(-1, ROUND, *a.shape[1:]), each)
    return jax.lax.scan(attempt_round, current, rounds, unroll=True)[0]
