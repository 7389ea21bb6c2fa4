"""Known shifts in a record, as when the method or the laboratory changed."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.selection import Condition, holds, is_empty
from jaxcens.io.text.dates import as_numbers, looks_like_date
from jaxcens.io.text.numerals import to_number

Mask = Bool[np.ndarray, " row"]
_MOST_METHODS = 7


class Step(NamedTuple):
    name: str  # of its column in the table of trends: step, step2, …
    place: str  # its date, or 'A to B'

    @property
    def predictor(self) -> str:
        return f"step({self.place})"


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


def _after(date: Any, rows: Rows) -> tuple[str, Mask]:
    time = rows.roles.time
    text = str(date).removesuffix("T00:00:00").removesuffix(" 00:00:00")
    if rows.roles.time_unit and to_number(text, ".") is None:
        raise InputError(
            f"The times count {rows.roles.time_unit}; give the step as such a number, not {text}."
        )
    with rows_labelled(rows.table.index):
        later = holds(Condition(time, ">=", [text]), rows.table, rows.whole.dates)
    times = rows.design.columns[rows.design.encoding.time_column].dropna()
    if later.sum() in (0, len(times)):
        raise InputError(
            f"The step at {text} is outside the samples, which run from {times.min()} to "
            f"{times.max()}; correct its date, or leave it out."
        )
    return text, later


class Steps:
    """Found once for all the selected rows of one column of values."""

    def __init__(self, step: Any, rows: Rows, column: Any) -> None:
        table = rows.table
        dates = [_after(one, rows) for one in _entries(step) if _is_date(one, table)]
        self._dates = sorted(dates, key=lambda date: -date[1].sum())
        self._methods = method_columns(step, table)
        flags = [rows.roles.flag] if isinstance(rows.roles.flag, str) else []
        results = [name for name in (column, *flags) if name in table] if step is not None else []
        empty = [is_empty(table[name]) for name in results]
        self._sampled = ~np.all([np.ones(len(table), bool), *empty], 0)
        for name in self._methods:
            with rows_labelled(table.index):
                refuse_rows(
                    is_empty(table[name]) & self._sampled,
                    f"There is no {name} in {{rows}}, so a step cannot be placed; fill it in, "
                    "with a label such as 'unknown' if need be, or give the step as a date.",
                )

    def _changes_of(self, name: Any, rows: Rows, sampled: Mask) -> list[tuple[str, Mask]]:
        """From each method to the next, in the order of their first use."""
        labels = rows.table[name].astype("str").fillna("").str.strip()
        times = as_numbers(rows.design.columns[rows.design.encoding.time_column].to_numpy())
        ordered = labels[sampled].iloc[np.argsort(times[sampled], kind="stable")]
        methods = ordered[~ordered.str.casefold().duplicated()].tolist()
        if len(methods) > _MOST_METHODS:
            raise InputError(
                f"{name} has {len(methods)} labels in it ({listed(methods)}), and a step each is "
                f"too many; merge them into {_MOST_METHODS} or fewer, or give the steps as dates."
            )
        rank = pd.Index([one.casefold() for one in methods]).get_indexer(labels.str.casefold())
        return [(f"{methods[k - 1]} to {methods[k]}", rank >= k) for k in range(1, len(methods))]

    def added_to(self, rows: Rows) -> tuple[Rows, list[Step]]:
        """One series, with a predictor of 0 and 1 for each step that has samples on both sides."""
        sampled = self._sampled[rows.positions]
        changes = [(text, later[rows.positions]) for text, later in self._dates]
        changes += [one for name in self._methods for one in self._changes_of(name, rows, sampled)]
        found = {
            Step(f"step{number if number > 1 else ''}", place): later.astype(float)
            for number, (place, later) in enumerate(changes, 1)
            if 0 < later[sampled].sum() < sampled.sum()
        }
        columns = {step.predictor: values for step, values in found.items()}
        return rows.with_columns(columns) if found else rows, list(found)
