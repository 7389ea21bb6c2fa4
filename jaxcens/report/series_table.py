"""What the pages of trends and of limits share: a row for each series, and its cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from jaxcens.report import cautions
from jaxcens.report.headline import Row, has


class Cell(NamedTuple):
    text: str
    aside: str = ""
    order: Any = None  # the number that the column sorts by, where its text will not do


class Column(NamedTuple):
    title: str
    kind: str  # its class in the style sheet
    cell: Callable[[Row], Cell]


def _record(row: Row) -> Cell:
    words = f"{row['censored']:,} censored" if has(row, "censored") else ""
    if has(row, "first"):
        ends = row["first"], row["last"]
        first, last = (end.year if isinstance(end, pd.Timestamp) else int(end) for end in ends)
        words += f", {first} to {last}"
    count = f"{row['samples']:,} samples" if has(row, "samples") else ""
    return Cell(count, words, row["samples"])


def _warnings(row: Row) -> Cell:
    reason = cautions.for_reader(row["reason"]) if has(row, "reason") else ""
    return Cell(
        " ".join(cautions.briefly(row)), " ".join([reason, *row.get("remarks", ())]).strip()
    )


LAST_COLUMNS = Column("Record", "record", _record), Column("Warnings", "notes", _warnings)
