"""The days that annual figures average over, and the year that each belongs to."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.analysis.prediction.gaps import Days, filled, with_absent_rows
from jaxcens.analysis.prediction.new_rows import checked_times, local_times, table_and_time, zoned
from jaxcens.analysis.prediction.support import Mask, Support
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arrays import floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.history import with_own_history
from jaxcens.io.tables.day_stamps import days_meant
from jaxcens.io.tables.expressions import columns_in, find_column
from jaxcens.io.tables.flows import refuse_codes, without_codes
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, month_of, read_times
from jaxcens.io.text.vocabulary import user_words
from jaxcens.io.text.zones import on_local_clock

_WHOLE = 0.97  # of a year, which counts as all of it
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The rows of a table that have all their predictors, in order, with short gaps filled."""

    encoding: Encoding
    support: Support
    flows: Collection[str]  # the columns whose zero is a dry day
    time: np.ndarray
    local: np.ndarray  # the same on the local clock
    year: Int[np.ndarray, " day"]  # in which the row's period ends
    length: Days
    table: pd.DataFrame
    X: Matrix  # NaN on a dry day
    lacking: pd.DataFrame  # the rows that were empty or absent: local, year, length and filled
    marks: pd.DataFrame  # by year: partial and unsampled


def year_of(times: np.ndarray, start_month: int) -> Int[np.ndarray, " day"]:
    months = times.astype("datetime64[M]").astype(int)
    return 1970 + (months + (13 - start_month) % 12) // 12


def _start_of(years: Any, start_month: int) -> np.ndarray:
    months = 12 * (np.asarray(years) - 1970) - (13 - start_month) % 12
    return months.astype("datetime64[M]").astype("datetime64[us]")


def _days_of_record(fit: Fitted, start_month: int) -> np.ndarray:
    """Whole years, at noon; or at every hour's half if the model has a daily cycle."""
    assert fit.data.time is not None and fit.encoding is not None
    ends = on_local_clock(fit.data.zone, np.array([fit.data.time.min(), fit.data.time.max()]))
    first, last = year_of(ends, start_month)
    step = np.timedelta64(60 if "day" in fit.encoding.parsed.cycles else 1440, "m")
    start, end = as_times(_start_of([first, last + 1], start_month), zone=fit.data.zone)
    return np.arange(start + step // 2, end, step)


def is_dry(table: pd.DataFrame, flows: Collection[str]) -> Mask:
    return np.any([np.zeros(len(table), bool), *(floats(table[name]) == 0 for name in flows)], 0)


def wet_predictors(encoding: Encoding, table: pd.DataFrame, dry: Mask) -> Matrix:
    X = np.full((len(table), len(encoding.layout.names)), np.nan)
    if not dry.all():
        with rows_labelled(table.index[~dry]):
            X[~dry] = encoding.predictors(encoding.columns(table[~dry]))
    return X


def _read(
    encoding: Encoding, table: pd.DataFrame, names: list[Any], flows: Collection[str]
) -> pd.DataFrame:
    """With these columns as numbers or labels, and free of codes."""
    table = table.copy()
    for name in names:
        table[name] = without_codes(table[name], encoding.words)
        refuse_codes(f"The table's {name}", table[name], name in flows)
    read = encoding.columns(table.assign(**dict.fromkeys(encoding.parsed.histories, 0.0)))
    for name in names:
        if name not in read:
            table[name] = read_limit("multiplier", name, table, encoding.words)
        elif name not in encoding.dated:
            table[name] = read[name]
    return table


def calendar_of(
    fit: Fitted,
    table: Any,
    start_month: int,
    multiply: Any,
    group: int = 0,
    words: Mapping[Any, str] | None = None,
    flow: Any = None,
    months: Collection[int] | None = None,
) -> Calendar:
    """`flow` names a column whose zero is a dry day, though the formula may not use it.

    With `months`, a year is only those months of it.
    """
    encoding, data = fit.encoding, fit.data
    if encoding is None or data.time is None or not is_dated(data.time):
        raise InputError("Annual figures need a formula and dates; use fit_table with time=.")
    if encoding.parsed.lags:
        raise InputError(
            "lag() counts the fit's steps, which the days of annual figures do not have; add the "
            "earlier values to both tables as a column, and fit that."
        )
    column, given = str(encoding.time_column), table is not None
    others = [name for name in encoding.parsed.read if name != column]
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
    support = Support.of(fit, group)
    if words:
        encoding = dataclasses.replace(encoding, words={**encoding.words, **user_words(words)})
    flows = {*support.logged, *[flow] * bool(flow)}
    names = list(dict.fromkeys([*others, *[flow] * bool(flow)]))
    table = table.rename(columns={find_column(name, table.columns): name for name in names})
    names += [name for name in columns_in(multiply, table.columns) if name not in [column, *names]]
    with rows_labelled(table.index):
        sampled = pd.DatetimeIndex(zoned(fit, data.time))
        meant = days_meant(read_times(time), sampled) if given else None
        time = time if meant is None else meant
        times = checked_times(fit, time)
        refuse_rows(
            pd.Index(times).duplicated(),
            "The table repeats a time in {rows}; give one series' predictors, a row a day.",
        )
        table = _read(encoding, table.assign(**{column: zoned(fit, times)}), names, flows)
    local, order = local_times(fit, time, times), np.argsort(times)
    support.compare(table, local)

    source, since, length = with_absent_rows(as_numbers(times[order]), as_numbers(local[order]))
    source, later = order[source], np.round(since * 86400).astype("timedelta64[s]")
    times, local, absent = times[source] + later, local[source] + later, since > 0
    table = table.take(source).assign(**{column: zoned(fit, times)})
    lacks = absent | table[names].isna().any(axis=1).to_numpy()
    marker = filled(pd.Series(np.where(absent, np.nan, 0)), as_numbers(times), length, True)
    for name in names if lacks.any() else ():
        amount = name in support.values or name not in others
        table[name] = filled(table[name].mask(absent), as_numbers(times), length, amount).array
    table = with_own_history(encoding, table, local, fit.data.time)
    season = np.isin(np.arange(1, 13), list(months or range(1, 13)))
    wanted = season[month_of(local)]
    kept = wanted & marker.notna().to_numpy() & table[names].notna().all(axis=1).to_numpy()
    if columns_in(multiply, table.columns):
        kept &= np.isfinite(read_limit("multiplier", multiply, table))
    if not kept.any():
        raise InputError(f"No row of the table has all of {listed(names)}; check these columns.")

    year, table = year_of(local, start_month), table[kept]
    lacking = pd.DataFrame({"local": local, "year": year, "length": length, "filled": kept})
    covered = pd.Series(length[kept]).groupby(year[kept]).sum().rename_axis("year")
    marks = _marks(fit, support, covered, start_month, given, season)
    X = wet_predictors(encoding, table, is_dry(table, flows))
    rows = times[kept], local[kept], year[kept], length[kept]
    lacking = lacking[wanted & (lacks | ~kept)]
    return Calendar(encoding, support, flows, *rows, table, X, lacking, marks)


def _marks(
    fit: Fitted, support: Support, covered: pd.Series, start_month: int, given: bool, season: Mask
) -> pd.DataFrame:
    assert support.times is not None
    years, days = covered.index, covered.to_numpy()
    start, end = (as_numbers(_start_of(years + later, start_month)) for later in (0, 1))
    if not given:  # the figure is for the whole year, but samples may inform only a part
        seen = as_numbers(on_local_clock(fit.data.zone, np.asarray(fit.data.time)))
        seen, slack = seen[~fit.data.y.missing], np.nanmedian(fit.data.gaps)
        days = np.minimum(end, seen.max() + slack) - np.maximum(start, seen.min() - slack)
    unsampled = ~years.isin(year_of(support.times, start_month))
    whole = end - start - _MONTH_DAYS[~season].sum()
    return pd.DataFrame({"partial": days < _WHOLE * whole, "unsampled": unsampled}, years)
