"""Small dense linear algebra, unrolled where a library call would cost more than the arithmetic."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

Vector = Float[Array, " size"]
Matrix = Float[Array, "size size"]


def gram(columns: Sequence[Float[Array, " row"]] | Float[Array, "size row"]) -> Matrix:
    """All inner products of the columns."""
    size = len(columns)
    if size > 4:
        stacked = jnp.asarray(columns)
        return jnp.matmul(stacked, stacked.T, precision="highest")
    sums = {(i, j): (columns[i] * columns[j]).sum() for i in range(size) for j in range(i + 1)}
    return jnp.array([[sums[max(i, j), min(i, j)] for j in range(size)] for i in range(size)])


def times(matrix: Float[Array, "other size"], vector: Vector) -> Float[Array, " other"]:
    return (matrix * vector).sum(-1)


def _one_at_a_time(function: Callable[..., Array]) -> Callable[..., Array]:
    """jaxlib shares a batch of factorisations among a CPU's threads, and waits for them.

    With a batch of chains on every thread, they would all wait for ever.
    """
    return functools.partial(
        jax.lax.platform_dependent, cpu=sequential_vmap(function), default=function
    )


def _half_solved(precision: Matrix, pull: Vector) -> tuple[Matrix, Vector]:
    factor = jnp.linalg.cholesky(precision, symmetrize_input=False)
    return factor, jax.scipy.linalg.solve_triangular(factor, pull, lower=True)


@_one_at_a_time
def _large_gaussian(normals: Vector, precision: Matrix, pull: Vector) -> Vector:
    factor, half = _half_solved(precision, pull)
    return jax.scipy.linalg.solve_triangular(factor, half + normals, trans=1, lower=True)


@_one_at_a_time
def log_integral(precision: Matrix, pull: Vector) -> Float[Array, ""]:
    """log ∫ exp(pull' x - x' precision x / 2) dx, up to a constant."""
    factor, half = _half_solved(precision, pull)
    return (half**2 / 2 - jnp.log(jnp.diag(factor))).sum()


def gaussian(normals: Vector, precision: Matrix, pull: Vector) -> Vector:
    """Turn standard normals into a draw from N(precision⁻¹ pull, precision⁻¹)."""
    if len(pull) == 0:
        return pull
    if len(pull) > 6:
        return _large_gaussian(normals, precision, pull)
    # Integrate the first coordinate out, draw the rest, then draw the first given them.
    pivot, slope = precision[0, 0], precision[1:, 0] / precision[0, 0]
    rest = gaussian(
        normals[1:],
        precision[1:, 1:] - slope[:, None] * precision[0, 1:],
        pull[1:] - slope * pull[0],
    )
    first = pull[0] / pivot - (slope * rest).sum() + normals[0] / jnp.sqrt(pivot)
    return jnp.concatenate([first[None], rest])
