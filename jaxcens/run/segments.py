"""Deal a series' independent runs into segments, which a scan takes side by side."""

import heapq
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxcens.run import machine, packing

_VECTOR = 8
_MOST_ON_GPU = 256  # enough that the longest run decides

Mask = Bool[np.ndarray, " row"]
Rows = Int[np.ndarray, " step"]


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
    """A table of segments for each mask, all of one shape."""
    each = [runs(mask, order) for mask in masks]
    count = segment_count(each, on_cpu if machine.on_cpu() else _MOST_ON_GPU)
    segments = [dealt(parts, count) for parts in each]
    needed = max(len(segment) for one in segments for segment in one)
    step = max(4, 2 ** (needed.bit_length() - 3), 8 // count)  # so that programs are reused
    steps = max(-(-needed // step) * step, 1)
    return [packing.table_of(one, steps, length) for one in segments]
