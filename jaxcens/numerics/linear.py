"""Small dense linear algebra, unrolled where a library call would cost more than the arithmetic."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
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


def gaussian(normals: Vector, precision: Matrix, pull: Vector) -> Vector:
    """Turn standard normals into a draw from N(precision⁻¹ pull, precision⁻¹)."""
    if len(pull) == 0:
        return pull
    if len(pull) > 6:
        factor = jnp.linalg.cholesky(precision)
        half = jax.scipy.linalg.solve_triangular(factor, pull, lower=True)
        return jax.scipy.linalg.solve_triangular(factor.T, half + normals, lower=False)
    # Integrate the first coordinate out, draw the rest, then draw the first given them.
    pivot, slope = precision[0, 0], precision[1:, 0] / precision[0, 0]
    rest = gaussian(
        normals[1:],
        precision[1:, 1:] - slope[:, None] * precision[0, 1:],
        pull[1:] - slope * pull[0],
    )
    first = pull[0] / pivot - (slope * rest).sum() + normals[0] / jnp.sqrt(pivot)
    return jnp.concatenate([first[None], rest])
