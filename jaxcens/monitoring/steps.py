"""Known shifts in a record: a step, where the method changed, or a real intervention."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.tables.daily import local_days
from jaxcens.io.tables.names import find_column, quoted
from jaxcens.io.tables.selection import Condition, holds, is_empty, period_of
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import as_numbers, looks_like_date
from jaxcens.io.text.numerals import to_number

Mask = Bool[np.ndarray, " row"]
KINDS = "step", "intervention"
_MOST_METHODS = 7


class Step(NamedTuple):
    name: str  # of its column in the table of trends: step, step2, intervention, …
    place: str  # its date, or 'A to B'
    condition: str  # its predictor, in the user's own columns

    @property
    def real(self) -> bool:
        return self.name.startswith("intervention")

    @property
    def predictor(self) -> str:
        return f"{KINDS[self.real]}({self.place})"


class _Shift(NamedTuple):
    place: str
    condition: str
    later: Mask


def _entries(step: Any) -> list[Any]:
    """One or several. A text may hold several dates, parted by commas."""
    if isinstance(step, Iterable) and not isinstance(step, str):
        return list(dict.fromkeys(entry for one in step for entry in _entries(one)))
    dates = [part.strip() for part in str(step).split(",")]
    several = dates[1:] and all(re.match(r"\d{4}", date) for date in dates)
    return [] if step is None else dates if several else [step]


def _is_date(entry: Any, table: pd.DataFrame) -> bool:
    if not isinstance(entry, str):
        return True
    return entry not in table and (entry.replace(".", "", 1).isdigit() or looks_like_date(entry))


def method_columns(step: Any, table: pd.DataFrame) -> list[Any]:
    try:
        names = (one for one in _entries(step) if not _is_date(one, table))
        return [find_column(name, table.columns) for name in names]
    except InputError as error:
        raise InputError(f"step must be a date, as in 2016-01-01, or a column. {error}") from None


def _after(kind: str, date: Any, rows: Series) -> _Shift:
    time = rows.roles.time
    text = str(date).removesuffix("T00:00:00").removesuffix(" 00:00:00")
    if rows.roles.time_unit and to_number(text, ".") is None:
        raise InputError(
            f"The times count {rows.roles.time_unit}; give the {kind} as such a number, not {text}."
        )
    with rows_labelled(rows.table.index):
        later = holds(Condition(time, ">=", [text]), rows.table, rows.selection.dates)
    times = pd.Series(rows.times).dropna()
    if later.sum() in (0, len(times)):
        raise InputError(
            f"The {kind} at {text} is outside the samples, which run from {times.min()} to "
            f"{times.max()}; correct its date, or leave it out."
        )
    if times.dtype.kind != "M":
        return _Shift(text, f"{quoted(time)} >= {text}", later)
    start = str(period_of(text, rows.selection.dates)[0][0]).removesuffix(" 00:00:00")
    return _Shift(text, f"{quoted(time)} >= {start!r}", later)


def on_days(steps: Iterable[Step], rows: Series, days: pd.DataFrame) -> pd.DataFrame:
    """The daily table as the latest method would read it, with each intervention in its time."""
    columns: dict[str, Any] = {}
    for step in steps:
        local = local_days(rows, days) if step.real else None
        start = None if local is None else period_of(step.place, rows.selection.dates)[0][0]
        columns[step.predictor] = 1.0 if start is None else 1.0 * (local >= start.tz_localize(None))
    return days.assign(**columns)


def in_own_columns(terms: str, steps: Iterable[Step]) -> str:
    for step in steps:
        terms = terms.replace(quoted(step.predictor), f"I({step.condition})")
    return terms


class Steps:
    """Found once for all the selected rows of one column of values."""

    def __init__(self, step: Any, intervention: Any, rows: Series, column: Any) -> None:
        table, self._dates = rows.table, {}
        odd = [one for one in _entries(intervention) if not _is_date(one, table)]
        if odd:
            raise InputError(f"intervention is {listed(odd)}; give a date, as in 2016-01-01.")
        for kind, option in zip(KINDS, (step, intervention), strict=True):
            dates = [_after(kind, one, rows) for one in _entries(option) if _is_date(one, table)]
            self._dates[kind] = sorted(dates, key=lambda date: -date.later.sum())
        self._methods = method_columns(step, table)
        flags = [rows.roles.flag] if isinstance(rows.roles.flag, str) else []
        results = (
            [name for name in (column, *flags) if name in table]
            if self._methods or any(self._dates.values())
            else []
        )
        empty = [is_empty(table[name]) for name in results]
        self._sampled = ~np.all([np.ones(len(table), bool), *empty], 0)
        for name in self._methods:
            with rows_labelled(table.index):
                refuse_rows(
                    is_empty(table[name]) & self._sampled,
                    f"There is no {name} in {{rows}}, so a step cannot be placed; fill it in, "
                    "with a label such as 'unknown' if need be, or give the step as a date.",
                )

    def _changes_of(self, name: Any, rows: Series, sampled: Mask) -> list[_Shift]:
        """From each method to the next, in the order of their first use."""
        labels = rows.table[name].astype("str").fillna("").str.strip()
        times = as_numbers(rows.times)
        ordered = labels[sampled].iloc[np.argsort(times[sampled], kind="stable")]
        methods = ordered[~ordered.str.casefold().duplicated()].tolist()
        if len(methods) > _MOST_METHODS:
            raise InputError(
                f"{name} has {len(methods)} labels in it ({listed(methods)}), and a step each is "
                f"too many; merge them into {_MOST_METHODS} or fewer, or give the steps as dates."
            )
        rank = pd.Index([one.casefold() for one in methods]).get_indexer(labels.str.casefold())
        shifts = []
        for k in range(1, len(methods)):
            written = rows.table[name][rank >= k].drop_duplicates().tolist()
            condition = " | ".join(f"({quoted(name)} == {label!r})" for label in written)
            shifts.append(_Shift(f"{methods[k - 1]} to {methods[k]}", condition, rank >= k))
        return shifts

    def added_to(self, rows: Series) -> tuple[Series, list[Step]]:
        """One series, with a predictor of 0 and 1 for each step that has samples on both sides."""
        sampled = self._sampled[rows.positions]
        found: dict[Step, np.ndarray] = {}
        for kind, dates in self._dates.items():
            shifts = [date._replace(later=date.later[rows.positions]) for date in dates]
            for name in self._methods if kind == "step" else ():
                shifts += self._changes_of(name, rows, sampled)
            for number, (place, condition, later) in enumerate(shifts, 1):
                if 0 < later[sampled].sum() < sampled.sum():
                    step = Step(f"{kind}{number if number > 1 else ''}", place, condition)
                    found[step] = later.astype(float)
        columns = {step.predictor: values for step, values in found.items()}
        return rows.with_columns(columns) if found else rows, list(found)
