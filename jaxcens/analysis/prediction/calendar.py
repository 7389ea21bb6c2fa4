"""The days that annual figures average over, and the year that each belongs to."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.analysis.prediction.groups import group_index
from jaxcens.analysis.prediction.new_rows import checked_times, local_times, table_and_time, zoned
from jaxcens.analysis.prediction.support import Mask, Support
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.parameters import Role
from jaxcens.io.data.transform import is_linear
from jaxcens.io.formulas.encoding import Encoding, Matrix
from jaxcens.io.formulas.terms.history import with_own_history
from jaxcens.io.tables.daily import days_meant
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.flows import refuse_codes, without_codes
from jaxcens.io.tables.names import find_column
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, month_of, read_times
from jaxcens.io.text.vocabulary import user_words
from jaxcens.io.text.zones import on_local_clock

Days = Float[np.ndarray, " row"]
LONGEST_FILLED = 7  # days
_WHOLE = 0.97  # of a year, which counts as all of it
_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclasses.dataclass(frozen=True)
class Calendar:
    """The rows of a table that have all their predictors, in order, with short gaps filled."""

    encoding: Encoding
    support: Support
    group: int
    multiply: Any  # what makes a load of a concentration, or None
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


def _days_of_record(fit: Fitted, encoding: Encoding, start_month: int) -> np.ndarray:
    """Whole years, at noon; or at every hour's half if the model has a daily cycle."""
    years = year_of(on_local_clock(fit.data.zone, np.asarray(fit.data.time)), start_month)
    step = np.timedelta64(60 if "day" in encoding.parsed.cycles else 1440, "m")
    ends = _start_of([years.min(), years.max() + 1], start_month)
    start, end = as_times(ends, zone=fit.data.zone)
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


def _with_absent_rows(days: Days, local: Days) -> tuple[Int[np.ndarray, " row"], Days, Days]:
    """For ordered times and those absent between them: the row before, the days since, the length.

    A row lasts until the next, unless that is much later than its neighbours' steps would have it.
    """
    gaps = np.diff(days) if len(days) > 1 else np.ones(1)
    gaps = np.where(np.abs(gaps - np.round(gaps)) < 0.05 * (gaps > 0.5), np.round(gaps), gaps)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, 3, "reflect"), 7)
    usual = np.median(around, 1)
    gaps, usual = (np.append(part, usual[-1])[: len(days)] for part in (gaps, usual))
    to_midnight = np.minimum(gaps, 1 - local % 1)
    length = np.where(gaps < 1.5 * usual, gaps, np.maximum(usual, to_midnight))
    step = np.maximum(usual, 1)
    absent = ((gaps - length) / step + 0.25).astype(int)
    source = np.repeat(np.arange(len(days)), absent + 1)
    place = np.arange(len(source)) - np.searchsorted(source, source)
    since = np.where(place > 0, length[source] + (place - 1) * step[source], 0)
    return source, since, np.where(place > 0, step[source], length[source])


def _in_short_gap(empty: Mask, length: Days) -> Mask:
    """The empty rows that soon have a full one on each side."""
    run = np.cumsum(~empty)
    short = np.bincount(run, length * empty)[run] <= LONGEST_FILLED
    return empty & short & (run > 0) & (run < run[-1])


def _filled(column: pd.Series, days: Days, length: Days, amount: bool) -> pd.Series:
    """An amount goes straight across a short gap. A label does if it is the same on both sides."""
    empty = column.isna().to_numpy()
    short = _in_short_gap(empty, length)
    if not short.any():
        return column
    if amount:
        values = column.to_numpy(float, na_value=np.nan)
        line = np.interp(days, days[~empty], values[~empty])
        return pd.Series(np.where(short, line, values), column.index)
    same = (column.ffill() == column.bfill()).to_numpy(bool, na_value=False)
    return column.ffill().where(~empty | (short & same))


def _checked_encoding(fit: Fitted) -> Encoding:
    data = fit.data
    # The exponential of a Student-t value has no mean.
    if fit.model.of(Role.SIGNAL).tails and not is_linear(data.y.transform):
        raise InputError(
            "With Student-t errors a transformed response may have no mean; fit with normal "
            "innovations, or take medians from predict."
        )
    if fit.encoding is None or data.time is None or not is_dated(data.time):
        raise InputError("Annual figures need a formula and dates; use fit_table with time=.")
    if fit.encoding.parsed.lags:
        raise InputError(
            "lag() counts the fit's steps, which the days of annual figures do not have; add the "
            "earlier values to both tables as a column, and fit that."
        )
    return fit.encoding


def calendar_of(
    fit: Fitted,
    table: Any,
    start_month: int,
    multiply: Any,
    group: Any = None,
    words: Mapping[Any, str] | None = None,
    flow: Any = None,
    months: Collection[int] | None = None,
) -> Calendar:
    """`flow` names a column whose zero is a dry day, though the formula may not use it.

    With `months`, a year is only those months of it.
    """
    start_month = require_whole("start_month", start_month, 1)
    require_at_most("start_month", start_month, 12, "give the number of a month")
    encoding, place = _checked_encoding(fit), group_index(fit, group)
    if words:
        encoding = dataclasses.replace(encoding, words={**encoding.words, **user_words(words)})
    column, given = str(encoding.time_column), table is not None
    predictors = [name for name in encoding.parsed.read if name != column]
    if not given:
        if predictors or isinstance(multiply, str):
            raise InputError(
                f"Annual figures need {listed(predictors or [multiply])} on every day; give a "
                f"table of them with {column!r} (table=, --daily)."
            )
        table = pd.DataFrame({column: zoned(fit, _days_of_record(fit, encoding, start_month))})
    table, time = table_and_time(fit, table, None)
    if time is None:
        raise InputError(f"The table has no column {column!r}; give it the fit's name for dates.")

    support, gauged = Support.of(fit, place), [flow] if flow else []
    flows, names = {*support.logged, *gauged}, predictors + gauged
    table = table.rename(columns={find_column(name, table.columns): name for name in names})
    names += columns_in(multiply, table.columns)
    names = [name for name in dict.fromkeys(names) if name != column]
    with rows_labelled(table.index):
        sampled = pd.DatetimeIndex(zoned(fit, np.asarray(fit.data.time)))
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

    source, since, length = _with_absent_rows(as_numbers(times[order]), as_numbers(local[order]))
    source, later = order[source], np.round(since * 86400).astype("timedelta64[s]")
    times, local, absent = times[source] + later, local[source] + later, since > 0
    table = table.take(source).assign(**{column: zoned(fit, times)})
    lacks = absent | table[names].isna().any(axis=1).to_numpy()
    for name in names if lacks.any() else ():
        amount = name in support.values or name not in predictors
        table[name] = _filled(table[name].mask(absent), as_numbers(times), length, amount).array
    table = with_own_history(encoding, table, local, fit.data.time)

    season = np.isin(np.arange(1, 13), list(months or range(1, 13)))
    wanted = season[month_of(local)]
    kept = wanted & table[names].notna().all(axis=1).to_numpy()
    kept &= ~absent | _in_short_gap(absent, length)
    if columns_in(multiply, table.columns):
        kept &= np.isfinite(read_limit("multiplier", multiply, table))
    if not kept.any():
        raise InputError(f"No row of the table has all of {listed(names)}; check these columns.")
    year, table = year_of(local, start_month), table[kept]
    lacking = pd.DataFrame({"local": local, "year": year, "length": length, "filled": kept})
    covered = pd.Series(length[kept]).groupby(year[kept]).sum().rename_axis("year")
    return Calendar(
        encoding,
        support,
        place,
        multiply,
        flows,
        times[kept],
        local[kept],
        year[kept],
        length[kept],
        table,
        wet_predictors(encoding, table, is_dry(table, flows)),
        lacking[wanted & (lacks | ~kept)],
        _marks(fit, support, covered, start_month, given, season),
    )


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
