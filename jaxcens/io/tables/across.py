"""A table with the dates across its header, and wells or analytes down its side."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arguments import suggestion
from jaxcens.base.arrays import as_text
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.files.reading import NAMESAKES, Source
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.headers import ANALYTE, OF_SAMPLE, SITE
from jaxcens.io.tables.left_out import total_rows
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.selection import by_columns, conditions_of, is_empty, pick_rows
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import dates_among, read_times
from jaxcens.io.text.units import read_unit

_VALUE = "(value)"
_UNNAMED = re.compile(r"(?:column_|Unnamed: )\d+")
_ANY_VALUES = ("value", "values", "result", "results", "conc", "concentration", "level")


class CrossTable(NamedTuple):
    """The same cells with a row each. Empty cells are no samples."""

    source: Source
    time: str
    stubs: list[Any]  # the columns down the side that hold labels, the likeliest first

    @classmethod
    def of(cls, source: Source, time: Any, name: str = "date") -> "CrossTable | None":
        """None unless the header holds dates, and `time` names no column."""
        table, names = source.table, list(source.table.columns)
        named = time is not None and (
            not isinstance(time, str) or time == "index" or "," in time or has_column(time, names)
        )
        dates = {} if named else dates_among(names)
        if not dates:
            return None
        dates = _with_merged_dates(table, dates)
        beside = _beside_each_date(names, list(dates))
        stubs = [
            n
            for i, n in enumerate(names)
            if i not in dates and n not in itertools.chain(*beside.values())
        ]
        _doubt_unread_dates(stubs, names, list(dates))
        cells = table.iloc[:, list(dates)]
        heads = _rows_about_samples(table, cells, stubs)
        filled = ~np.transpose([is_empty(cells[n]) for n in cells])
        for columns in beside.values():
            filled |= ~np.transpose([is_empty(table[n]) for n in columns])
        filled[: len(heads)] = False
        with rows_labelled(table.index):
            filled[total_rows(table, stubs, list(cells))] = False
        row, place = np.nonzero(filled)
        with rows_labelled(pd.Index([f"1, column {i + 1}" for i in dates])):
            times = read_times(pd.Series(list(dates.values())), source.dates)
        if times.has_duplicates and not heads:
            (doubt if 4 * times.duplicated().sum() > len(times) else note)(
                "repeats",
                "Some dates come twice in the header, and were read as replicates; if they are of "
                "different sites, name those in a row above the dates.",
            )
        time = time or next(n for n in (name, "(date)") if not has_column(n, stubs))
        long = (
            _with_merged_labels(table[stubs], filled.any(1))
            .iloc[row]
            .reset_index(drop=True)
            .assign(**{time: times[place]})
        )
        long = long.assign(**{head: labels[place] for head, labels in heads.items()})
        for head, columns in {_VALUE: list(cells), **beside}.items():
            long[head] = pd.Series(table[columns].to_numpy(object)[row, place]).infer_objects()
        places = [
            f"{table.index[r]} under {cells.columns[p]}" for r, p in zip(row, place, strict=True)
        ]
        remarks = [r for n in cells for r in source.remarks.get(n, ())]
        remarks = [r for r in remarks if r.origin != NAMESAKES]
        long = long.set_axis(pd.Index(places, name=table.index.name))
        labels = [n for n in stubs if _holds_labels(long[n])]
        labels.sort(key=lambda n: not re.search(ANALYTE, n.casefold()))
        own = {name: source.remarks.get(name, []) for name in stubs} | {_VALUE: remarks}
        return cls(Source(long, own, source.dates, {}, row), time, labels)

    def labels(self, asked: str, by: Any) -> tuple[Any, list[str]]:
        """The column down the side in which to look for a name, and its labels."""
        table = self.source.table
        each = {
            n: list(as_text(table[n]).dropna().unique())
            for n in self.stubs
            if n not in by_columns(by, table)
        }
        first = asked.split(",")[0].strip()
        stub = next(
            (n for n in each if has_column(asked, each[n]) or has_column(first, each[n])),
            next(iter(each), None),
        )
        return stub, each.get(stub, [])

    def column(self, name: str, roles: Roles) -> Source:
        """A long table with a column of values of this name, which may be a label down the side."""
        (stub, labels), table = self.labels(name, roles.by), self.source.table
        if name in table:
            remedy = f"give 'value' in its place, and {as_argument('by', name)}"
            raise InputError(f"{name} is a column of labels; {remedy}.")
        rows, labelled = np.ones(len(table), bool), has_column(name, labels)
        if labelled:
            rows = np.array(as_text(table[stub]) == find_column(name, labels), bool)
        table, origin = table[rows], np.asarray(self.source.origin)[rows]
        keys = by_columns(roles.by, table) + columns_in(roles.group, table.columns)
        conditions = conditions_of(roles.where, table.assign(**{name: 0}))
        conditions = [one for one in conditions if one.column in table]
        asked = table.assign(**{_VALUE: origin})[
            pick_rows(table, conditions, self.source.dates).all(0)
        ]
        each = asked.groupby(keys or np.zeros(len(asked)))
        apart = [n for n in self.stubs if n not in keys and each[n].nunique().max() > 1]
        remedy = f"pass {as_argument('by', [*keys, *apart[:1]])}"
        picked = stub in [one.column for one in conditions] or name.casefold() in _ANY_VALUES
        named = labels and not picked and (not keys or re.search(ANALYTE, stub.casefold()))
        if not labelled and (apart or named):
            others = f" For a series of each, {remedy}." if apart else ""
            raise InputError(f"No row is labelled {name!r}; {suggestion(name, labels)}{others}")
        if each[_VALUE].nunique().max() > 1:
            doubt(
                "repeats",
                f"Several rows hold {name}, and were read as one series.",
                f"If they are of different "
                f"sites or fractions, {remedy if apart else 'add a column that tells them apart'}.",
            )
        remarks = {**self.source.remarks, name: self.source.remarks[_VALUE]}
        return Source(table.rename(columns={_VALUE: name}), remarks, self.source.dates, {}, origin)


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


def _with_merged_dates(table: pd.DataFrame, dates: dict[int, str]) -> dict[int, str]:
    """A date may span several columns of results, of which only the first has a name."""
    dates = dict(dates)
    for place, name in enumerate(table):
        if place - 1 in dates and _UNNAMED.fullmatch(name):
            cells = as_text(table[name]).dropna()
            if 2 * sum(np.isfinite(read_cell(c, ".", {}).number) for c in cells) >= len(cells) > 0:
                dates[place] = dates[place - 1]
    return dict(sorted(dates.items()))


def _with_merged_labels(stubs: pd.DataFrame, sampled: Any) -> pd.DataFrame:
    """A pivot table writes its first column's label once, for all the rows beneath."""
    if stubs.shape[1] < 2 or not sampled.any():
        return stubs
    first, second = (stubs.iloc[:, place] for place in (0, 1))
    blank = is_empty(first) & sampled
    if not blank.any() or blank[sampled][0] or is_empty(second)[sampled].any():
        return stubs
    with rows_labelled(stubs.index):
        message = f"{first.name} is empty in {name_rows(blank)}, and was taken from the row above"
        note("file", f"{message}; if that is wrong, fill it in.")
    return stubs.assign(**{str(first.name): first.mask(is_empty(first)).ffill()})


def _beside_each_date(names: list[str], places: list[int]) -> dict[str, list[str]]:
    """Columns that go with every date, such as a qualifier, by the name of the first."""
    gaps = set(np.diff(places))
    gap = gaps.pop()
    if gaps or gap == 1:
        return {}
    before = places[0] >= gap - 1 and names[places[1] - 1].startswith(f"{names[places[0] - 1]}_")
    if not before and places[-1] + gap > len(names):
        return {}
    each = ([names[place + k - gap * before] for place in places] for k in range(1, gap))
    return {"flag" if _UNNAMED.fullmatch(own[0]) else own[0]: own for own in each}


def _doubt_unread_dates(stubs: list[str], names: list[str], places: list[int]) -> None:
    between = [
        n for n in stubs if places[0] < names.index(n) < places[-1] or re.search(r"\d\W\d+\W\d", n)
    ]
    if between:
        note(
            "file",
            f"The header's {listed(between)} cannot be read as dates, so no samples were taken "
            "from under them; if they are dates, write them as 2021-02-25.",
        )


def _rows_about_samples(
    table: pd.DataFrame, cells: pd.DataFrame, stubs: list[Any]
) -> dict[str, np.ndarray]:
    """The first rows, if they label each date's sample. A merged cell labels all that it spans."""
    found: dict[str, np.ndarray] = {}
    for place in range(len(table) - 1):
        row = as_text(cells.iloc[place])
        name = next((str(c).strip(" :") for c in table[stubs].iloc[place] if pd.notna(c)), "site")
        # A well that was dry throughout has one word in all its cells.
        words = row.nunique() > 1 and not any(read_cell(c, ".", {}).kind for c in row.dropna())
        if row.isna().all() or not (words or OF_SAMPLE.fullmatch(name)):
            break
        if name in found or name in table:
            name += "_2"
        found[name] = row.str.removesuffix(".0").ffill().to_numpy(object)
    return found
