"""Lay observations out as the padded arrays that the sampler reads."""

import heapq
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxcens.core.model.variables import NO_ROW_BEFORE, Packed, Replicates
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Layout
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine
from jaxcens.run.padding import padded, padded_length

Tree = TypeVar("Tree")
_VECTOR = 8
_MOST_ON_GPU = 256  # enough that the longest run decides

Mask = Bool[np.ndarray, " row"]
Rows = Int[np.ndarray, " step"]


def shares_steps(data: Observations, model: Model) -> bool:
    return not model.banded and data.step[-1] + 1 < len(data)


def pack_series(
    data: Observations, model: Model, length: int | None = None, replicates: bool | None = None
) -> Packed:
    """With `replicates`, rows may share a step. By default they do where there is noise."""
    length, steps = length or padded_length(len(data)), None
    gaps = data.gaps if data.uneven else np.where(data.age > 0, data.step_length, np.nan)
    if shares_steps(data, model) if replicates is None else replicates:
        first = np.flatnonzero(np.diff(data.step, prepend=-1))
        steps = Replicates(*table_of([data.step, first], length, length))
    own = {name: np.asarray(array) for part in model for name, array in part.arrays(data).items()}
    fills = {name: False if v.dtype == bool else None for name, v in own.items() if v.ndim}
    own |= {name: padded(own[name], length, fill) for name, fill in fills.items()}
    return Packed(
        model=model,
        lower=padded(data.y.lower, length, 0),
        upper=padded(data.y.upper, length, 0),
        X=padded(data.filled_X.T, length, 0),
        age=padded(data.age.astype(np.int32), length, -1),
        gap=padded(np.fmin(gaps, NO_ROW_BEFORE), length, NO_ROW_BEFORE),
        group=padded(data.group.astype(np.int32), length),
        steps=steps,
        **own,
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
    return np.array([padded(one.astype(np.int32), slots, length - 1) for one in rows])


def pack_layout(data: Observations, series: Packed, order: int, groups: int, **more: Any) -> Layout:
    padding, lags = len(series.age) - 1, np.arange(max([order, *series.model.lags]))
    starts, ends = data.step[data.starts], data.step[data.ends]
    rows = np.stack([starts + lags[:, None], ends - lags[:, None]]).astype(np.int32)
    first, last = padded(np.where(rows[0] <= ends, rows, padding), groups, padding).mT
    return Layout(first=first[:, :order], last=last, **more)


def stack(trees: Sequence[Tree], dtype: str = "float64") -> Tree:
    """Pytrees of NumPy arrays as one, with a leading axis."""

    def stacked(*leaves: Any) -> np.ndarray:
        array = np.array(leaves)
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    return jax.tree.map(stacked, *trees)


def pick(tree: Tree, index: Any) -> Tree:
    """Index every array of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def runs(chosen: Mask, order: int) -> list[Rows]:
    """The chosen rows, cut wherever `order` other rows lie between two of them."""
    rows = np.flatnonzero(chosen)
    return np.split(rows, np.flatnonzero(np.diff(rows) > order) + 1)


def segment_count(each: list[list[Rows]], most: int) -> int:
    """A power of two, and few enough that the longest run leaves them about full."""
    total = max(sum(map(len, parts)) for parts in each)
    longest = max(len(part) for parts in each for part in parts)
    return int(2 ** int(np.log2(np.clip(1.25 * total / max(longest, 1), 1, most))))


def dealt(parts: list[Rows], count: int) -> list[Rows]:
    """Longest first, each to the shortest segment. A run stays whole, and in time order."""
    lengths = [(0, segment) for segment in range(count)]
    segments: list[list[Rows]] = [[parts[0][:0]] for _ in range(count)]
    for part in sorted(parts, key=len, reverse=True):
        length, segment = lengths[0]
        segments[segment].append(part)
        heapq.heapreplace(lengths, (length + len(part), segment))
    return [np.sort(np.concatenate(segment)) for segment in segments]


def side_by_side(masks: list[Mask], order: int, length: int, on_cpu: int = _VECTOR) -> list[Any]:
    """For each mask, its independent runs dealt into segments, which a scan takes side by side."""
    each = [runs(mask, order) for mask in masks]
    count = segment_count(each, on_cpu if machine.on_cpu() else _MOST_ON_GPU)
    segments = [dealt(parts, count) for parts in each]
    needed = max(len(segment) for one in segments for segment in one)
    step = max(4, 2 ** (needed.bit_length() - 3), 8 // count)  # so that programs are reused
    steps = max(-(-needed // step) * step, 1)
    return [table_of(one, steps, length) for one in segments]
