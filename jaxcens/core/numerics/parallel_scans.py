"""Recursions along the rows in logarithmic depth (Särkkä and García-Fernández 2021).

A GPU would otherwise launch kernels for every row. Two runs of rows combine into one, so runs of
1, 2, 4, … rows are found for all the rows at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Matrices = Float[Array, "row state state *shape"]
MOST_STATES = 3  # whose matrices `_inverse` takes
_UNROLLED = 24


def _times(a: Matrices, b: Matrices) -> Matrices:
    later = (a[:, :, k, None] * b[:, None, k] for k in range(1, b.shape[1]))
    return sum(later, a[:, :, :1] * b[:, :1])


def identity(like: Matrices) -> Matrices:
    size = like.shape[1]
    return jnp.broadcast_to(
        np.eye(size, dtype=like.dtype).reshape(size, size, *[1] * (like.ndim - 3)), like.shape
    )


def _inverse(m: np.ndarray) -> np.ndarray:
    """By cofactors."""

    def determinant(m: np.ndarray) -> Any:
        return sum(m[0, j] * cofactor(m, 0, j) for j in range(len(m))) if len(m) else 1

    def cofactor(m: np.ndarray, i: int, j: int) -> Any:
        return (-1) ** (i + j) * determinant(np.delete(np.delete(m, i, 0), j, 1))

    found, inverse = np.empty_like(m), 1 / determinant(m)
    for i, j in np.ndindex(m.shape):
        found[j, i] = cofactor(m, i, j) * inverse
    return found


def _before(combine: Callable[[Any, Any], Any], rows: list[Array], reverse: bool) -> list[Array]:
    """What all the rows before each combine to. Zeros stand for the start."""

    def shifted(x: Array, by: int) -> Array:
        by = -by if reverse else by
        return jax.lax.pad(x, jnp.zeros((), x.dtype), [(by, -by, 0)] + [(0, 0, 0)] * (x.ndim - 1))

    for level in range((len(rows[0]) - 1).bit_length()):
        earlier = [shifted(part, 2**level) for part in rows]
        rows = jax.lax.optimization_barrier(combine(earlier, rows))  # or fusing repeats the work
    return [shifted(part, 1) for part in rows]


def affine(
    step: Callable[[Any, Any], Any], start: Callable[[], Array], rows: Any, reverse: bool
) -> Any:
    """As `scan_rows` from zero, for a step that is affine along the first axis of its carry."""

    def as_map(row: Any) -> Array:
        """Its matrix, with its offset as a last column."""
        zero = start()
        offset, linear = jax.linearize(lambda carry: step(carry, row)[0], zero)
        units = identity(jnp.broadcast_to(zero, (1, len(zero), *zero.shape)))[0]
        return jnp.concatenate([jax.vmap(linear, out_axes=1)(units), offset[:, None]], 1)

    def combine(earlier: list[Matrices], later: list[Matrices]) -> list[Matrices]:
        (first,), (second,) = earlier, later
        last = np.arange(first.shape[2]).reshape(-1, *[1] * (first.ndim - 3)) == first.shape[1]
        return [_times(second, first) + last * second]

    (before,) = _before(combine, [jax.vmap(as_map)(rows)], reverse)
    return jax.vmap(step)(before[:, :, -1], rows)[1]


def in_turn(
    ask: Callable[..., tuple[Array, Array]],
    rows: Any,
    gain: Float[Array, "row state"],
    answer: Callable[..., Array],
    others: Any,
) -> Float[Array, " row"]:
    """A scan that is affine but for `answer`, so that it must take the rows one after another.

    `ask` gives a question and the next state, to which `gain` times the answer is added. With its
    matrices found beforehand and taken apart into numbers, many rows fuse into one kernel.
    """

    def as_map(*row: Any) -> Array:
        offset, linear = jax.linearize(lambda state: jnp.hstack(ask(state, *row)), 0 * gain[0])
        return jnp.vstack(
            [offset, jax.vmap(linear)(jnp.eye(len(offset) - 1, dtype=offset.dtype))]
        ).T

    def step(state: list[Array], row: Any) -> tuple[list[Array], Array]:
        question, *after = (sum(map(jnp.multiply, line[1:], state), line[0]) for line in row[0])
        found = answer(question, *row[2])
        return [value + by * found for value, by in zip(after, row[1], strict=True)], found

    maps = [list(line) for line in jax.vmap(as_map, out_axes=-1)(*rows)]
    return jax.lax.scan(step, list(0 * gain[0]), (maps, list(gain.T), others), unroll=_UNROLLED)[1]


def riccati(transition: Matrices, covariance: Matrices, information: Matrices) -> Matrices:
    """The filtered covariance before each row.

    Given the state before a row and the row's value, the next state has this `transition` and
    `covariance`. The value holds this `information` on the state before.
    """
    size = transition.shape[1]

    def matrices(flat: list[Array]) -> np.ndarray:
        """NumPy's, of arrays. Their arithmetic is elementwise, so a level fuses into one kernel."""
        return np.fromiter(flat, object).reshape(3, size, size)

    def combine(earlier: list[Array], later: list[Array]) -> list[Array]:
        (a1, c1, j1), (a2, c2, j2) = matrices(earlier), matrices(later)
        shrink = _inverse(np.eye(size, dtype=object) + c1 @ j2)
        a = shrink @ a1
        return [*np.stack([a2 @ a, a2 @ shrink @ c1 @ a2.T + c2, a.T @ j2 @ a1 + j1]).flat]

    whole = jnp.concatenate([transition, covariance, information], 1)
    flat = [whole[:, i, j] for i, j in np.ndindex(3 * size, size)]
    before = _before(jax.jit(combine), flat, False)[size**2 : 2 * size**2]
    return jnp.stack(before, 1).reshape(covariance.shape)
