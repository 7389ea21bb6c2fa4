"""A table with the dates across its header, and wells or analytes down its side."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arguments import suggestion
from jaxcens.base.arrays import as_text
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.names import find_column
from jaxcens.io.tables.overlooked import ANALYTE, SITE
from jaxcens.io.tables.selection import by_columns, conditions_of, is_empty, pick_rows
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import dates_among, read_times
from jaxcens.io.text.units import read_unit

_VALUE = "(value)"
_OF_SAMPLE = re.compile(
    rf"(?:(?:monitoring|sampl\w+|field|client|lab\w*) ?)?(?:{SITE}|sample|depth|type|matrix|method)"
    r"[ _.]?(?:name|id|no|number|code|type|\(\w+\))?[.:]?",
    re.IGNORECASE,
)


class CrossTable(NamedTuple):
    """The same cells with a row each. Empty cells are no samples."""

    source: Source
    time: str
    sides: list[Any]  # the columns down the side that hold labels, the likeliest first

    @classmethod
    def of(cls, source: Source, time: Any, name: str = "date") -> "CrossTable | None":
        """None unless the header holds dates, and `time` names no column."""
        table, names = source.table, list(source.table.columns)
        named = time is not None and (
            not isinstance(time, str) or time == "index" or "," in time or _has(names, time)
        )
        if named or not (dates := dates_among(names)):
            return None
        beside = _beside_each_date(names, list(dates))
        sides = [
            n
            for i, n in enumerate(names)
            if i not in dates and n not in itertools.chain(*beside.values())
        ]
        _doubt_unread_dates(sides, names, list(dates))
        cells = table.iloc[:, list(dates)]
        heads = _rows_about_samples(table, cells, sides)
        filled = ~np.transpose([is_empty(cells[n]) for n in cells])
        for columns in beside.values():
            filled |= ~np.transpose([is_empty(table[n]) for n in columns])
        filled[: len(heads)] = False
        row, place = np.nonzero(filled)
        with rows_labelled(pd.Index([f"1, column {i + 1}" for i in dates])):
            times = read_times(pd.Series(list(dates.values())), source.dates)
        if times.has_duplicates and not heads:
            doubt(
                "repeats",
                "Some dates come twice in the header, and were read as replicates; if they are of "
                "different sites, name those in a row above the dates.",
            )
        time = time or next(n for n in (name, "(date)") if not _has(sides, n))
        long = table[sides].iloc[row].reset_index(drop=True).assign(**{time: times[place]})
        long = long.assign(**{head: labels[place] for head, labels in heads.items()})
        for head, columns in {_VALUE: list(cells), **beside}.items():
            long[head] = pd.Series(table[columns].to_numpy(object)[row, place]).infer_objects()
        places = [
            f"{table.index[r]} under {cells.columns[p]}" for r, p in zip(row, place, strict=True)
        ]
        remarks = [r for n in cells for r in source.remarks.get(n, ()) if "share a name" not in r]
        long = long.set_axis(pd.Index(places, name=table.index.name))
        labels = [n for n in sides if _holds_labels(long[n])]
        labels.sort(key=lambda n: not re.search(ANALYTE, n.casefold()))
        own = {name: source.remarks.get(name, []) for name in sides} | {_VALUE: remarks}
        return cls(Source(long, own, source.dates, {}, row), time, labels)

    def labels(self, asked: str, by: Any) -> tuple[Any, list[str]]:
        """The column down the side in which to look for a name, and its labels."""
        table = self.source.table
        each = {
            n: list(as_text(table[n]).dropna().unique())
            for n in self.sides
            if n not in by_columns(by, table)
        }
        first = asked.split(",")[0].strip()
        side = next(
            (n for n in each if _has(each[n], asked) or _has(each[n], first)),
            next(iter(each), None),
        )
        return side, each.get(side, [])

    def column(self, name: str, roles: Roles) -> Source:
        """A long table with a column of values of this name, which may be a label down the side."""
        source, (side, labels) = self.source, self.labels(name, roles.by)
        table, assumed = source.table, not _has(labels, name)
        if not assumed:
            rows = np.array(as_text(table[side]) == find_column(name, labels), bool)
            source = source._replace(table=table[rows], origin=np.asarray(source.origin)[rows])
        table, keys = source.table, by_columns(roles.by, table)
        if name in table:
            raise InputError(
                f"{name} is a column of labels; give a name for the values, and "
                f"{as_argument('by', name)}."
            )
        asked = pick_rows(
            table,
            [
                c
                for c in conditions_of(roles.where, table.assign(**{name: 0}))
                if c.column in self.sides
            ],
            None,
        ).all(0)
        keys = [n for n in [*keys, roles.group] if isinstance(n, str) and n in table]
        apart = [
            n
            for n in self.sides
            if n not in keys
            and table[asked].groupby(keys or np.zeros(asked.sum()))[n].nunique().max() > 1
        ]
        if assumed and (
            apart
            or (
                labels
                and not keys
                and roles.where is None
                and name.casefold() not in ("value", "result")
            )
        ):
            others = f" For every one, pass {as_argument('by', [*keys, *apart[:1]])}." * bool(apart)
            raise InputError(f"No row is labelled {name!r}; {suggestion(name, labels)}{others}")
        if apart:
            message = f"{name} is in several rows, which differ in {listed(apart)}"
            doubt(
                "repeats",
                f"{message}, and were read as one series; fit them apart with "
                f"{as_argument('by', [*keys, apart[0]])}.",
            )
        remarks = {**source.remarks, name: source.remarks[_VALUE]}
        return source._replace(table=table.rename(columns={_VALUE: name}), remarks=remarks)


def _has(names: list[Any], name: str) -> bool:
    return any(str(one).casefold().split() == name.casefold().split() for one in names)


def _holds_labels(column: pd.Series) -> bool:
    cells = [str(cell) for cell in column.dropna().unique()[:50]]
    measures = sum(read_unit(cell).known and len(cell) > 2 for cell in cells)
    numbered = column.dtype.kind in "iuf" and not re.search(
        f"{SITE}|{ANALYTE}", str(column.name).casefold()
    )
    return (
        bool(cells)
        and not numbered
        and 2 * measures < len(cells)
        and "unit" not in str(column.name).casefold()
    )


def _beside_each_date(names: list[str], places: list[int]) -> dict[str, list[str]]:
    """Columns that follow every date, such as a qualifier, by the name of the first."""
    gaps = set(np.diff(places))
    if len(gaps) > 1 or places[-1] + (gap := gaps.pop()) > len(names):
        return {}
    each = ([names[place + k] for place in places] for k in range(1, gap))
    return {re.sub(r"^(?:column_|Unnamed: )\d+$", "flag", columns[0]): columns for columns in each}


def _doubt_unread_dates(sides: list[str], names: list[str], places: list[int]) -> None:
    between = [
        n for n in sides if places[0] < names.index(n) < places[-1] or re.search(r"\d\W\d+\W\d", n)
    ]
    if between:
        doubt(
            "file",
            f"The header's {listed(between)} cannot be read as dates, so no samples were taken "
            "from under them; if they are dates, write them as 2021-02-25.",
        )


def _rows_about_samples(
    table: pd.DataFrame, cells: pd.DataFrame, sides: list[Any]
) -> dict[str, np.ndarray]:
    """The first rows, if they label each date's sample. A merged cell labels all that it spans."""
    found: dict[str, np.ndarray] = {}
    for place in range(len(table) - 1):
        row = as_text(cells.iloc[place])
        name = next((str(c).strip(" :") for c in table[sides].iloc[place] if pd.notna(c)), "site")
        results = sum(bool(read_cell(cell, ".", {}).kind) for cell in row.dropna())
        if row.isna().all() or (2 * results > row.count() and not _OF_SAMPLE.fullmatch(name)):
            break
        name += "_2" * (name in found or name in table)
        found[name] = row.str.removesuffix(".0").ffill().to_numpy(object)
    return found
