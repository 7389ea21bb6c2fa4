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


def _times(a: Matrices, b: Matrices) -> Matrices:
    later = (a[:, :, k, None] * b[:, None, k] for k in range(1, b.shape[1]))
    return sum(later, a[:, :, :1] * b[:, :1])


def identity(like: Matrices) -> Matrices:
    size = like.shape[1]
    return jnp.broadcast_to(
        np.eye(size, dtype=like.dtype).reshape(size, size, *[1] * (like.ndim - 3)), like.shape
    )


def _inverse(m: Matrices) -> Matrices:
    """By cofactors."""
    if m.shape[1] == 1:
        return 1 / m
    if m.shape[1] == 2:
        columns = [jnp.stack([m[:, 1, 1], -m[:, 1, 0]], 1), jnp.stack([-m[:, 0, 1], m[:, 0, 0]], 1)]
    else:
        columns = [jnp.cross(m[:, i - 2], m[:, i - 1], axis=1) for i in range(3)]
    return jnp.stack(columns, 2) / (m[:, 0] * columns[0]).sum(1)[:, None, None]


def _before(combine: Callable[[Any, Any], Any], rows: tuple[Matrices, ...], reverse: bool) -> Array:
    """The second part of what all the rows before each combine to.

    The first part is a transition. Zeros stand for the start, which no row looks past.
    """

    def shifted(x: Array, by: int) -> Array:
        by = -by if reverse else by
        return jax.lax.pad(x, jnp.zeros((), x.dtype), [(by, -by, 0)] + [(0, 0, 0)] * (x.ndim - 1))

    for level in range((len(rows[0]) - 1).bit_length()):
        earlier = [shifted(part, 2**level) for part in rows]
        rows = jax.lax.optimization_barrier(combine(earlier, rows))  # or fusing repeats the work
    return shifted(rows[1], 1)


def affine(
    step: Callable[[Any, Any], Any], start: Callable[[], Array], rows: Any, reverse: bool
) -> Any:
    """As `scan_rows` from zero, for a step that is affine along the first axis of its carry."""

    def as_map(row: Any) -> tuple[Array, Array]:
        zero = start()
        offset, linear = jax.linearize(lambda carry: step(carry, row)[0], zero)
        units = identity(jnp.broadcast_to(zero, (1, len(zero), *zero.shape)))[0]
        return jax.vmap(linear, out_axes=1)(units), offset[:, None]

    def combine(earlier: Any, later: Any) -> tuple[Matrices, Matrices]:
        return _times(later[0], earlier[0]), _times(later[0], earlier[1]) + later[1]

    return jax.vmap(step)(_before(combine, jax.vmap(as_map)(rows), reverse)[:, :, 0], rows)[1]


def riccati(transition: Matrices, covariance: Matrices, information: Matrices) -> Matrices:
    """The filtered covariance before each row.

    Given the state before a row and the row's value, the next state has this `transition` and
    `covariance`. The value holds this `information` on the state before.
    """

    def combine(earlier: Any, later: Any) -> tuple[Matrices, Matrices, Matrices]:
        (a1, c1, j1), (a2, c2, j2) = earlier, later
        shrink = _inverse(identity(c1) + _times(c1, j2))
        a, c = _times(shrink, a1), _times(shrink, c1)
        spread = _times(_times(a2, c), a2.swapaxes(1, 2)) + c2
        return _times(a2, a), spread, _times(_times(a.swapaxes(1, 2), j2), a1) + j1

    return _before(combine, (transition, covariance, information), False)
