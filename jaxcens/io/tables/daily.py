"""The table of each day's flow: which rows are a series' own, and what they give its samples.

A database writes a local midnight in UTC, which east of Greenwich is on the day before. So where a
day has a time, we must find which day is meant.
"""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import how_to_ignore, is_ignored, note
from jaxcens.base.errors import InputError, counted
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.flows import as_flows, by_day, refuse_codes, require_one_unit, without_codes
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.roles import columns_named
from jaxcens.io.tables.series import Positions, Series
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, read_times
from jaxcens.io.text.zones import Zone, on_local_clock

_HOUR = pd.Timedelta(hours=1)
_MIDNIGHT_SOMEWHERE = 11  # from this hour in UTC, it is tomorrow in New Zealand
_MIDNIGHT_IN_EUROPE = 22, 23


def local_days(series: Series, table: pd.DataFrame) -> np.ndarray | None:
    """The times in a daily table, on the series' clock, if they are dates."""
    given = times_in(table, series.roles.time, series.selection.time_parts)
    if given is None:
        return None
    times = as_times(given, zone=series.zone)
    return on_local_clock(series.zone, times) if is_dated(times) else None


def daily_means(
    table: pd.DataFrame, flow: Any, local: np.ndarray | None, words: Mapping[str, str]
) -> pd.Series:
    """The mean flow of each day that has one. It is empty without dates."""
    if local is None or not is_dated(local):
        return pd.Series([], dtype=float)
    flows = floats(without_codes(table[find_column(flow, table.columns)], words))
    return by_day(local, np.where(np.isfinite(flows) & (flows >= 0), flows, np.nan)).dropna()


def flows_by_day(series: Series, days: pd.DataFrame, flow: Any) -> pd.Series:
    return daily_means(days, flow, local_days(series, days), series.selection.missing)


def read_days(table: Any, by: Any, group: Any = None) -> pd.DataFrame:
    """A site may be called NA, so the columns of `by` keep such labels."""
    days = Source.of(table)
    return days.with_labels(columns_named([by, group], days.emptied)).table


class Daily:
    """A column of `by` that the table has picks a series' rows. Series share the rest."""

    def __init__(self, table: pd.DataFrame, by: Iterable[Any]) -> None:
        self.table = table
        self._keys = {key: find_column(key, table) for key in by if has_column(key, table)}
        self._rows = self._split(table, self._keys.values())
        self._given = table  # `check` reads its cells, for the series that it is shown

    @staticmethod
    def _split(table: pd.DataFrame, keys: Iterable[Any]) -> dict[Any, Int[np.ndarray, " row"]]:
        labels = [table[key].astype("str").to_numpy() for key in keys] or [np.zeros(len(table))]
        return table.groupby(labels, sort=False).indices

    def of(self, series: Series) -> pd.DataFrame:
        if not self._keys:
            return self.table
        (key,) = self._split(series.table[:1], self._keys)
        return self.table.take(self._rows.get(key, []))

    def check(self, series: Series, flow: Any, alone: bool) -> None:
        """Before any sampling, read the days and their flows, and refuse what cannot be used."""
        missing = series.selection.missing
        time = None if series.selection.time_parts else find_column(series.roles.time, self.table)
        name = flow and find_column(flow, self.table)
        keys = self._split(series.table, self._keys)
        used = [self._rows[key] for key in keys if key in self._rows]
        if used and time:
            self._read_dates(time, series, used)
        if used and flow:
            self._read_flows(name, used, missing)
        if not (flow and alone):
            return
        days = self.of(series)
        refuse_codes(f"The table's {flow}", without_codes(days[name], missing), True)
        if flow in series.table:
            sampled = daily_means(series.table, flow, series.days, missing)
            require_one_unit(flow, sampled, flows_by_day(series, days, flow))

    def _read_dates(self, name: Any, series: Series, used: list[Positions]) -> None:
        """Each gauge may have its own zone."""
        with rows_labelled(self.table.index):
            stamps, samples = read_times(self._given[name]), pd.Index(series.stamps())
        if not isinstance(samples, pd.DatetimeIndex):
            return
        require_plain_days(samples, stamps)
        each = [(own, days_meant(stamps[own], samples)) for own in used]
        meant = [(own, days) for own, days in each if days is not None]
        if meant:
            dates = np.array(local_days(series, self.table))
            for own, days in meant:
                dates[own] = days
            self.table = self.table.assign(**{name: dates})

    def _read_flows(self, name: Any, used: list[Positions], words: Mapping[str, str]) -> None:
        if self._given[name].dtype.kind in "iuf":
            return
        own, flows = np.sort(np.concatenate(used)), floats(self.table[name]).copy()
        flows[own] = as_flows(f"The daily table's {name}", self._given[name].take(own), words)
        self.table = self.table.assign(**{name: flows})

    def with_flows(
        self, series: Series, flow: Any, sites: Iterable[Positions]
    ) -> tuple[Series, list[str]]:
        """Each sample that has no flow takes its day's, as in EGRET. Returns a note of that too."""
        table, dates, known = series.table, series.days, {}
        flows = floats(table[flow]).copy() if flow in table else np.full(len(table), np.nan)
        lacking = np.isnan(flows)
        if not lacking.any():
            return series, []
        for own in sites:
            if dates is None or not lacking[own].any():
                continue
            (key,) = self._split(table.take(own[:1]), self._keys)
            if key not in known:
                known[key] = flows_by_day(series, self.table.take(self._rows.get(key, [])), flow)
            # Flows in another unit fill nothing, and the annual figures then say why.
            with contextlib.suppress(InputError):
                require_one_unit(flow, by_day(dates[own], flows[own]), known[key])
                own = own[lacking[own]]
                flows[own] = known[key].reindex(np.floor(as_numbers(dates[own])))
        if np.isnan(flows).all():
            raise InputError(
                f"The samples have no {flow}, and the daily table has none on their days; check "
                "the dates and the labels in both, or leave out the flow."
            )
        taken = int((lacking & ~np.isnan(flows)).sum())
        shared = ", which serves every series" if series.selection.by and not self._keys else ""
        note = f"The {flow} of {counted(taken, 'sample')} is from the daily table{shared}."
        return series.with_columns({flow: flows}), [note] if taken else []


def days_meant(stamps: pd.Index, samples: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The dates alone, or None if the samples' clock puts each stamp on its day as it is."""
    if not isinstance(stamps, pd.DatetimeIndex) or is_ignored("days") or not _are_daily(stamps):
        return None
    hours, theirs = _steady_hours(stamps), _steady_hours(samples)
    if not hours or (hours & theirs and str(stamps.tz) == str(samples.tz)):  # stamped alike
        return None
    zone = Zone.of(samples)
    placed = stamps.tz is not None and zone is not None and zone.name != "UTC"
    local = stamps.tz_convert(zone.name) if zone and placed else stamps
    days = _days(stamps, local, placed)
    if days.equals(local.tz_localize(None).normalize()):
        return None
    first = np.argmax(stamps.notna())
    note(
        "days",
        f"The daily table's times were taken to start its days, so {stamps[first]} stands for "
        f"{days[first]:%Y-%m-%d}; if that is wrong, write the dates alone.",
    )
    return days


def _days(stamps: pd.DatetimeIndex, local: pd.DatetimeIndex, placed: bool) -> pd.DatetimeIndex:
    """`local` is on the samples' clock, if that is `placed` in a zone."""
    hours, there = _steady_hours(stamps), _steady_hours(local)
    written = stamps.tz_localize(None)
    if there == {23, 0} or (placed and there and there <= {23, 0, 1}):
        return local.tz_localize(None).round("D")
    if min(hours) < _MIDNIGHT_SOMEWHERE or max(hours) > 23:
        return written.round("D") if hours == {23, 0} else written.normalize()
    if not _in_utc(stamps):
        # One that moves with summer time, or just misses midnight, is not on the gauge's clock.
        if len(hours) > 1 or hours <= {*_MIDNIGHT_IN_EUROPE}:
            raise _unclear("The daily table has", stamps)
        return written.normalize()
    if placed:
        return local.tz_localize(None).normalize()
    if hours <= {*_MIDNIGHT_IN_EUROPE}:
        return written.ceil("D")
    raise _unclear("The daily table has", stamps)


def require_plain_days(samples: pd.DatetimeIndex, stamps: pd.Index) -> None:
    """Samples may be stamped so too, and would then take the flow of the day before."""
    hours = _steady_hours(samples)
    late = hours and min(hours) > 12 and not any(hour % 0.5 for hour in hours)
    dated = isinstance(stamps, pd.DatetimeIndex) and _steady_hours(stamps) == {0}
    if (late or hours == {23, 0}) and dated and _in_utc(samples) and not is_ignored("days"):
        raise _unclear("The samples have", samples)


def _unclear(whose: str, stamps: pd.DatetimeIndex) -> InputError:
    remedy = "name the local zone with read_table's zone='REGION/CITY' (--zone REGION/CITY)"
    return InputError(
        f"{whose} times such as {stamps.dropna()[0]}, which may be the local midnight that starts "
        f"the next day.",
        f"{remedy if stamps.tz else 'write the dates alone'}. If each row is for "
        f"the date that it shows, pass {how_to_ignore('days')}.",
    )


def _in_utc(times: pd.DatetimeIndex) -> bool:
    zone = Zone.of(times)
    return zone is not None and zone.name in ("UTC", "Etc/UTC")


def _steady_hours(times: pd.DatetimeIndex) -> set[float]:
    """The one time of day, or the two of winter and summer. It is empty if there are others."""
    clock = times.tz_localize(None).dropna()
    hours = np.unique((clock - clock.normalize()) / _HOUR)
    steady = len(hours) == 1 or (len(hours) == 2 and np.ptp(hours) in (1, 23))
    return set(hours.tolist()) if steady else set()


def _are_daily(times: pd.DatetimeIndex) -> bool:
    gaps = np.diff(times.tz_localize(None).dropna().unique().sort_values())
    return len(gaps) > 0 and 23 * _HOUR <= np.median(gaps) <= 25 * _HOUR
