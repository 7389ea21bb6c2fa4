"""Pad arrays to a few sizes, so that compiled programs are reused."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def padded(array: Any, size: int, fill: Any = None) -> Any:
    """With a last axis of this size. The spare places hold `fill`, or else the last value."""
    count = array.shape[-1]
    if fill is None:
        return array[..., np.minimum(np.arange(size), count - 1)]
    found = np.full((*array.shape[:-1], size), fill, array.dtype)
    found[..., :count] = array
    return found


def padded_length(rows: int) -> int:
    """Room for the rows and one of padding: at least 64, then four sizes to each doubling."""
    step = max(64, 2 ** (rows.bit_length() - 3))
    return (rows // step + 1) * step


def slot_count(needed: int, most: int, fine: Sequence[int] = (), gpu: bool = False) -> int:
    """Room for `needed` of `most` rows, as an eighth or some quarters of them.

    Where the slots are much of a sweep's cost, finer steps repay their programs. `fine` lists those
    for a short series. A GPU has room for them all, unless they are few of very many.
    """
    if gpu:
        return most if most <= 1024 or 8 * needed > most else -(-most // 8)
    if fine and most <= fine[-1]:
        return min(most, next(size for size in fine if size >= needed))
    shares = (1, 2, 4, 8, 12, *range(16, 257, 16)) if fine else (32, 64, 128, 192, 256)
    sizes = (-(-most * share // 256) for share in shares)
    return next(size for size in sizes if size >= max(needed, min(32, most // 8)))
