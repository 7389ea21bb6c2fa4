"""Lower triangular band matrices: `band[j, t]` is Q[t, t - j]. Everything here is O(T)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcens.core.model.variables import Rows, Scalar
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.tunings.kernels import scan_rows

Band = Float[Array, "lag row"]
Root = Band | dict[int, Rows]  # or a few diagonals by lag, on either side, with the same Q'Q
Columns = Float[Array, "*column row"]


def shift(x: Columns, lag: int) -> Columns:
    """x[t - lag], with zeros past either end."""
    return jax.lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(lag, -lag, 0)])


def _diagonals(root: Root) -> Iterable[tuple[int, Rows]]:
    return root.items() if isinstance(root, dict) else enumerate(root)


def whiten(root: Root, x: Columns) -> Columns:
    """Q x."""
    return sum((own * shift(x, lag) for lag, own in _diagonals(root) if lag), root[0] * x)


def whiten_transposed(root: Root, x: Columns) -> Columns:
    """Q' x."""
    return sum((shift(own * x, -lag) for lag, own in _diagonals(root) if lag), root[0] * x)


def diagonal(band: Band) -> Rows:
    """Q[t, t], with ones on padding, whose rows are zero."""
    return jnp.where(band[0] > 0, band[0], 1)


def log_determinant(band: Band) -> Scalar:
    """log |Q|."""
    return fast_log(diagonal(band)).sum()


def precision_band(band: Band) -> Band:
    """The lower half of Q'Q."""
    products = (band[: len(band) - d] * band[d:] for d in range(len(band)))
    return jnp.stack([whiten_transposed(each, jnp.ones_like(band[0])) for each in products])


def precision_diagonal(root: Root) -> Rows:
    """(Q'Q)[t, t], with ones on padding."""
    squares = jax.tree.map(jnp.square, root)
    return jnp.where(root[0] > 0, whiten_transposed(squares, jnp.ones_like(root[0])), 1)


def conditional_mean(root: Root, precision: Rows, u: Rows) -> Rows:
    """E[u_t | every other u] when Q u is white noise and `precision` is the diagonal of Q'Q."""
    return u - whiten_transposed(root, whiten(root, u)) / precision


def unwhiten(band: Band, x: Rows, scan: Callable[..., Rows] = scan_rows) -> Rows:
    """Solve Q u = x forwards."""

    def solve(past: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients, value = row
        value = value - (coefficients * past).sum()
        return push(past, value), value

    rows = ((band[1:] / diagonal(band)).T, x / diagonal(band))
    return scan(solve, lambda: jnp.zeros(len(band) - 1, x.dtype), rows, False)


def push(past: Float[Array, "lag *shape"], value: Float[Array, "*shape"]) -> Array:
    """Move a window of past values, latest first, one row on."""
    return jnp.concatenate([value[None], past])[: len(past)]


class Recursion(NamedTuple):
    """Given the past, chosen rows have the mean `offset + slope · (earlier chosen errors)`."""

    offset: Float[Array, " chosen"]
    slope: Float[Array, "chosen lag"]
    sd: Float[Array, " chosen"]  # for σ² = 1


def recursion(band: Band, known: Rows, rows: Int[Array, " chosen"]) -> Recursion:
    """Restrict the band to ascending `rows`, so that a scan can skip the others.

    `known` holds the errors of measured rows, and zero elsewhere.
    """
    order = len(band) - 1
    scaled = band / diagonal(band)
    offset = -whiten(scaled.at[0].set(0), known)[rows]
    earlier = jnp.arange(len(rows))[:, None] - jnp.arange(1, order + 1)
    distance = rows[:, None] - rows[jnp.maximum(earlier, 0)]
    near = (earlier >= 0) & (distance > 0) & (distance <= order)
    slope = jnp.where(near, -scaled[jnp.clip(distance, 0, order), rows[:, None]], 0)
    return Recursion(offset, slope, 1 / diagonal(band)[rows])
