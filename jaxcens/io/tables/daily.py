"""The table of each day's flow: which rows are a series' own, and what they give its samples."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arrays import floats
from jaxcens.base.errors import InputError, counted
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.day_stamps import days_meant, require_plain_days
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.flows import as_flows, by_day, refuse_codes, require_one_unit, without_codes
from jaxcens.io.tables.names import has_column
from jaxcens.io.tables.roles import columns_named
from jaxcens.io.tables.series import Positions, Series
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, read_times
from jaxcens.io.text.zones import on_local_clock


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
