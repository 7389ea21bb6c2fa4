"""Deal a series' independent stretches into strands, which a scan takes side by side."""

import heapq
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxcens.engine import machine, packing

_VECTOR = 8
_MOST_ON_CARD = 256  # enough that the longest stretch decides

Mask = Bool[np.ndarray, " row"]
Rows = Int[np.ndarray, " step"]


def stretches(chosen: Mask, order: int) -> list[Rows]:
    """The chosen rows, cut wherever `order` other rows lie between two of them."""
    rows = np.flatnonzero(chosen)
    return np.split(rows, np.flatnonzero(np.diff(rows) > order) + 1)


def strand_count(each: list[list[Rows]], most: int) -> int:
    """A power of two, and few enough that the longest stretch leaves them about full."""
    total = max(sum(map(len, parts)) for parts in each)
    longest = max(len(part) for parts in each for part in parts)
    return int(2 ** int(np.log2(np.clip(1.25 * total / max(longest, 1), 1, most))))


def dealt(parts: list[Rows], count: int) -> list[Rows]:
    """Longest first, each to the shortest strand. A stretch stays whole, and in time order."""
    lengths = [(0, strand) for strand in range(count)]
    strands: list[list[Rows]] = [[parts[0][:0]] for _ in range(count)]
    for part in sorted(parts, key=len, reverse=True):
        length, strand = lengths[0]
        strands[strand].append(part)
        heapq.heapreplace(lengths, (length + len(part), strand))
    return [np.sort(np.concatenate(strand)) for strand in strands]


def side_by_side(masks: list[Mask], order: int, length: int, on_cpu: int = _VECTOR) -> list[Any]:
    """A table of strands for each mask, all of one shape."""
    each = [stretches(mask, order) for mask in masks]
    count = strand_count(each, on_cpu if machine.on_cpu() else _MOST_ON_CARD)
    strands = [dealt(parts, count) for parts in each]
    needed = max(len(strand) for one in strands for strand in one)
    step = max(4, 2 ** (needed.bit_length() - 3), 8 // count)  # so that programs are reused
    steps = max(-(-needed // step) * step, 1)
    return [packing.table_of(one, steps, length) for one in strands]
