"""Close wide gaps between columns, so that a far cell costs what a near one does."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

WIDE = 32  # empty columns in a run; a narrower gap is part of the table's layout


class SparseRow(NamedTuple):
    line: int
    width: int
    cells: dict[int, str]  # those that are filled, by their place from 0

    @classmethod
    def of(cls, line: int, cells: list[str]) -> "SparseRow":
        filled = itertools.compress(itertools.count(), cells)
        return cls(line, len(cells), {place: cells[place] for place in filled})


def without_gaps(rows: Iterable[SparseRow]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells, less the wide runs of columns that are empty in every row."""
    rows, kept = list(rows), list[int]()
    width = max((row.width for row in rows), default=0)
    filled = sorted({place for row in rows for place in row.cells})
    for before, place in itertools.pairwise([-1, *filled, width]):
        kept += range(place if place - before > WIDE else before + 1, place + 1)
    for row in rows:
        own = kept[: bisect.bisect_left(kept, row.width)]
        yield row.line, [row.cells.get(place, "") for place in own]
