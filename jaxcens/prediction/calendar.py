"""The days that annual figures average over, and the year that each belongs to."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.formulas.encoding import Encoding, Matrix
from jaxcens.formulas.expressions import columns_in, find_column
from jaxcens.formulas.response import read_limit
from jaxcens.prediction.future_rows import checked_times, table_and_time, zoned
from jaxcens.results.fitted import Fitted
from jaxcens.text.dates import as_numbers, is_dated

_WHOLE = 0.97  # of a year, which counts as all of it


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The rows of a table that have all their predictors."""

    encoding: Encoding
    time: np.ndarray
    year: Int[np.ndarray, " day"]  # in which the row's period ends
    table: pd.DataFrame
    X: Matrix
    partial: pd.Series  # by year

    def with_every_years(
        self, rows: np.ndarray, names: list[Any]
    ) -> tuple[np.ndarray, pd.DataFrame, Int[np.ndarray, " pair"]]:
        """Each row with each value that these columns take on its day of the year, counted."""
        dates = pd.DatetimeIndex(self.time)
        day = np.asarray(dates.month * 100 + dates.day)
        day[day == 229] = 228
        alike = self.table.groupby(
            [day, *(self.table[n].to_numpy() for n in names)], sort=False, dropna=False
        ).ngroup()
        _, first, count = np.unique(alike, return_index=True, return_counts=True)
        pairs = pd.DataFrame({"row": rows, "day": day[rows]}).merge(
            pd.DataFrame({"other": first, "day": day[first], "count": count}), on="day"
        )
        swapped = {name: self.table[name].to_numpy()[pairs["other"]] for name in names}
        table = self.table.iloc[pairs["row"]].assign(**swapped)
        return pairs["row"].to_numpy(), table, pairs["count"].to_numpy()


def year_of(times: np.ndarray, start_month: int) -> Int[np.ndarray, " day"]:
    months = times.astype("datetime64[M]").astype(int)
    return 1970 + (months + (13 - start_month) % 12) // 12


def _start_of(years: Any, start_month: int) -> np.ndarray:
    months = 12 * (np.asarray(years) - 1970) - (13 - start_month) % 12
    return months.astype("datetime64[M]").astype("datetime64[us]")


def _days_of_record(fit: Fitted, start_month: int) -> np.ndarray:
    """Whole years, at noon; or at every hour's half if the model has a daily cycle."""
    assert fit.data.time is not None and fit.encoding is not None
    first, last = year_of(np.array([fit.data.time.min(), fit.data.time.max()]), start_month)
    step = np.timedelta64(60 if "day" in fit.encoding.parsed.cycles else 1440, "m")
    start, end = _start_of([first, last + 1], start_month)
    return np.arange(start, end, step) + step // 2


def calendar_of(fit: Fitted, table: Any, start_month: int, multiply: Any) -> Calendar:
    encoding, data = fit.encoding, fit.data
    if encoding is None or data.time is None or not is_dated(data.time):
        raise InputError("Annual figures need a formula and dates; use fit_table with time=.")
    column, given = str(encoding.time_column), table is not None
    others = [name for name in encoding.fitted if name != column]
    if not given and (others or isinstance(multiply, str)):
        raise InputError(
            f"Annual figures need {listed(others or [multiply])} on every day; give a table of "
            f"them with {column!r} (table=, --daily)."
        )
    if not given:
        table = {column: zoned(fit, _days_of_record(fit, start_month))}
    table, time = table_and_time(fit, pd.DataFrame(table) if not given else table, None)
    if time is None:
        raise InputError(f"The table has no column {column!r}; give it the fit's name for dates.")
    with rows_labelled(table.index):
        times = checked_times(fit, time)
        refuse_rows(
            pd.Index(times).duplicated(),
            "The table repeats a time in {rows}; give one series' predictors, a row a day.",
        )
        table = table.assign(**{column: zoned(fit, times)})
        table = table.rename(columns={find_column(name, table.columns): name for name in others})
        X = encoding.predictors(encoding.columns(table))
        complete = ~np.isnan(X).any(1)
        if columns_in(multiply, table.columns):
            complete = complete & np.isfinite(read_limit("multiplier", multiply, table))
    year = year_of(times[complete], start_month)
    years, counts = np.unique(year, return_counts=True)
    start, end = (as_numbers(_start_of(years + later, start_month)) for later in (0, 1))
    gaps = np.diff(np.sort(as_numbers(times)))
    covered = counts * (np.median(gaps) if len(gaps) else 1)
    if not given:  # the figure is for the whole year, but samples may inform only a part
        seen, slack = as_numbers(data.time[~data.y.missing]), np.nanmedian(data.gaps)
        covered = np.minimum(end, seen.max() + slack) - np.maximum(start, seen.min() - slack)
    partial = pd.Series(covered < _WHOLE * (end - start), pd.Index(years, name="year"))
    return Calendar(encoding, times[complete], year, table[complete], X[complete], partial)
