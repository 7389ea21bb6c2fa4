"""Small dense linear algebra, unrolled where a library call would cost more than the arithmetic."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxcens.core.tunings.kernels import as_one_kernel

Vector = Float[Array, " size"]
Matrix = Float[Array, "size size"]
_FEW, _SEVERAL = 4, 12  # columns: up to these, two ways beat the library's
_BLOCK = 4  # rows


def gram(columns: Sequence[Float[Array, " row"]] | Float[Array, "size row"]) -> Matrix:
    """All inner products of the columns."""
    size = len(columns)
    if size > _FEW:
        stacked = jnp.asarray(columns)
        return jnp.matmul(stacked, stacked.T, precision="highest")
    sums = {(i, j): (columns[i] * columns[j]).sum() for i in range(size) for j in range(i + 1)}
    return jnp.array([[sums[max(i, j), min(i, j)] for j in range(size)] for i in range(size)])


def gram_of_rows(rows: Float[Array, "row size"]) -> Matrix:
    """The same for columns that a scan has made, which lie row by row."""
    if rows.shape[1] > _SEVERAL or len(rows) % _BLOCK:
        return gram(rows.T)
    return jax.lax.platform_dependent(rows, cpu=_summed_in_blocks, default=lambda x: gram(x.T))


def _summed_in_blocks(rows: Float[Array, "row size"]) -> Matrix:
    size = rows.shape[1]

    def add(sums: list[Array], block: Array) -> tuple[list[Array], None]:
        return [sum((x[i] * x[: i + 1] for x in block), s) for i, s in enumerate(sums)], None

    def triangle(blocks: Array) -> list[Array]:
        zeros = [jnp.zeros(i + 1, rows.dtype) for i in range(size)]
        return jax.lax.scan(add, zeros, blocks)[0]

    sums = jnp.concatenate(as_one_kernel(triangle, rows.reshape(-1, _BLOCK, size)))
    i, j = np.sort(np.indices((size, size)), 0)
    return sums[j * (j + 1) // 2 + i]


def times(matrix: Float[Array, "other size"], vector: Vector) -> Float[Array, " other"]:
    return (matrix * vector).sum(-1)


def _one_at_a_time(function: Callable[..., Array]) -> Callable[..., Array]:
    """jaxlib shares a batch of factorisations among a CPU's threads, and waits for them.

    With a batch of chains on every thread, they would all wait for ever.
    """
    in_turn = sequential_vmap(function)
    return functools.partial(jax.lax.platform_dependent, cpu=in_turn, default=function)


def _half_solved(precision: Matrix, linear: Vector) -> tuple[Matrix, Vector]:
    factor = jnp.linalg.cholesky(precision, symmetrize_input=False)
    return factor, jax.scipy.linalg.solve_triangular(factor, linear, lower=True)


@_one_at_a_time
def _large_gaussian(normals: Vector, precision: Matrix, linear: Vector) -> Vector:
    factor, half = _half_solved(precision, linear)
    return jax.scipy.linalg.solve_triangular(factor, half + normals, trans=1, lower=True)


@_one_at_a_time
def _large_log_integral(precision: Matrix, linear: Vector) -> Float[Array, ""]:
    factor, half = _half_solved(precision, linear)
    return (half**2 / 2 - jnp.log(jnp.diag(factor))).sum()


def eliminated(table: Float[Array, "size column *batch"]) -> list[Float[Array, "column *batch"]]:
    """The rows of [L', L⁻¹ B], for a table [L L', B]. What lies left of the diagonal is no use."""
    rows: list[Array] = []
    for k, row in enumerate(table):
        row -= sum(earlier[k] * earlier for earlier in rows)
        rows.append(row / jnp.sqrt(row[k]))
    return rows


def log_integral(precision: Matrix, linear: Vector) -> Float[Array, ""]:
    """log ∫ exp(linear' x - x' precision x / 2) dx, up to a constant."""
    if len(linear) > _FEW:
        return _large_log_integral(precision, linear)
    rows = eliminated(jnp.column_stack([precision, linear]))
    return jnp.stack([row[-1] ** 2 / 2 - jnp.log(row[k]) for k, row in enumerate(rows)]).sum()


def gaussian(normals: Vector, precision: Matrix, linear: Vector) -> Vector:
    """Turn standard normals into a draw from N(precision⁻¹ linear, precision⁻¹).

    `linear` is the linear term of the log density, also called the information vector.
    """
    if len(linear) == 0:
        return linear
    large = len(linear) > _SEVERAL
    return (_large_gaussian if large else _small_gaussian)(normals, precision, linear)


def solver(precision: Matrix) -> Callable[[Vector], Vector]:
    """Multiplies by the inverse. A large matrix is factorised once, for every use."""
    if len(precision) <= _SEVERAL:
        return lambda linear: gaussian(0 * linear, precision, linear)
    factor = _one_at_a_time(functools.partial(jnp.linalg.cholesky, symmetrize_input=False))
    solve = _one_at_a_time(lambda root, linear: jax.scipy.linalg.cho_solve((root, True), linear))
    return functools.partial(solve, factor(precision))


def _small_gaussian(normals: Vector, precision: Matrix, linear: Vector) -> Vector:
    """Integrate the first coordinate out, draw the rest, then draw the first given them."""
    pivot = precision[0, 0]
    first = (linear[:1] + normals[:1] * jnp.sqrt(pivot)) / pivot
    if len(linear) == 1:
        return first
    slope = precision[1:, 0] / pivot
    reduced = precision[1:, 1:] - slope[:, None] * precision[0, 1:]
    rest = _small_gaussian(normals[1:], reduced, linear[1:] - slope * linear[0])
    return jnp.concatenate([first - (slope * rest).sum(0), rest])
