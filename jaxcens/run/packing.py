"""Lay observations out as padded arrays, in few enough sizes that programs are reused."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxcens.base.settings import Settings
from jaxcens.core.model.variables import NO_ROW_BEFORE, Replicates, Series
from jaxcens.core.sampler.problem import Layout
from jaxcens.io.data.observations import Observations

Tree = TypeVar("Tree")


def padded_length(rows: int) -> int:
    """Room for the rows and one of padding: at least 64, then four sizes to each doubling."""
    step = max(64, 2 ** (rows.bit_length() - 3))
    return (rows // step + 1) * step


def slot_count(needed: int, most: int, fine: Sequence[int] = ()) -> int:
    """Room for `needed` of `most` rows, as an eighth or some quarters of them.

    Where the slots are much of a sweep's cost, finer steps repay their programs. `fine` lists those
    for a short series.
    """
    if fine and most <= fine[-1]:
        return min(most, next(size for size in fine if size >= needed))
    shares = (1, 2, 4, 8, 12, *range(16, 257, 16)) if fine else (32, 64, 128, 192, 256)
    sizes = (-(-most * share // 256) for share in shares)
    return next(size for size in sizes if size >= max(needed, min(32, most // 8)))


def pack_series(
    data: Observations, length: int, settings: Settings, like: Sequence[Observations] = ()
) -> Series:
    """`like` are the data sets of its batch, which must all have the same fields."""
    like = like or [data]

    def padded(array: np.ndarray, fill: Any = 0) -> Any:
        out = np.full((*array.shape[:-1], length), fill, array.dtype)
        out[..., : len(data)] = array
        return out

    gap = steps = None
    if (data.uneven and settings.order) or settings.slow:
        gaps = data.gaps if data.uneven else np.where(data.age > 0, data.step_length, np.nan)
        gap = padded(np.nan_to_num(gaps, nan=NO_ROW_BEFORE), NO_ROW_BEFORE)
    if data.noisy and any(one.replicate is not None and one.replicate.any() for one in like):
        first = np.flatnonzero(np.diff(data.step, prepend=-1))
        steps = Replicates(*table_of([data.step, first], length, length))
    known = data.known_noise
    typical = 1.0 if known is None else np.nanmedian(known)
    centre, power, _ = data.box_cox
    box_cox: Any = (None, None) if power == 0 else (np.array(centre), np.array(power or 0.0))
    return Series(
        padded(data.y.lower),
        padded(data.y.upper),
        padded(data.filled_X.T),
        padded(data.age.astype(np.int32), -1),
        gap,
        padded(data.group.astype(np.int32), data.group[-1]) if settings.pooled else None,
        padded(data.y.unknown_limit) if any(one.y.unknown_limit.any() for one in like) else None,
        steps,
        None if known is None else padded(np.nan_to_num(known, nan=float(typical)), typical),
        *box_cox,
    )


def by_colour(
    latent: Bool[np.ndarray, " row"], colours: int, in_turn: bool = False
) -> list[Int[np.ndarray, " slot"]]:
    """By time modulo `colours`, or dealt out in turn. Either way a colour's rows lie apart."""
    if in_turn:
        return [np.flatnonzero(latent)[colour::colours] for colour in range(colours)]
    return [colour + colours * np.flatnonzero(latent[colour::colours]) for colour in range(colours)]


def table_of(rows: Sequence[Int[np.ndarray, " slot"]], slots: int, length: int) -> Any:
    """Lists of rows as one array, whose spare places point at the last row of padding."""
    table = np.full((len(rows), slots), length - 1, np.int32)
    for place, chosen in zip(table, rows, strict=True):
        place[: len(chosen)] = chosen
    return table


def pack_layout(data: Observations, length: int, order: int, slots: Any, groups: int) -> Layout:
    padding = length - 1
    ends_of_groups: Any = np.full((2, groups, order), padding, np.int32)
    first, last = ends_of_groups
    starts, ends, lags = data.step[data.starts, None], data.step[data.ends, None], np.arange(order)
    first[: len(starts)] = np.where(starts + lags <= ends, starts + lags, padding)
    last[: len(starts)] = np.where(starts + lags <= ends, ends - lags, padding)
    return Layout(slots, first, last)


def stack(trees: Sequence[Tree], dtype: str = "float64") -> Tree:
    """Pytrees of NumPy arrays as one, with a leading axis."""

    def stacked(*leaves: Any) -> np.ndarray:
        array = np.array(leaves)
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    return jax.tree.map(stacked, *trees)


def pick(tree: Tree, index: Any) -> Tree:
    """Index every array of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)
