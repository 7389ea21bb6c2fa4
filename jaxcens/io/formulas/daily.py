"""The table of each day's flow: which rows are a series' own, and what they give its samples."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError, counted
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.history import covers, daily_means, history_at
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.formulas.parsing import History
from jaxcens.io.tables.day_stamps import days_meant, require_plain_days
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.flows import as_flows, by_day, refuse_codes, require_one_unit, without_codes
from jaxcens.io.tables.samples import Positions
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, read_times
from jaxcens.io.text.zones import on_local_clock


def local_days(rows: Rows, table: pd.DataFrame) -> np.ndarray | None:
    """The times in the samples' table or in the daily one, if they are dates."""
    encoding = rows.design.encoding
    column, zone = str(encoding.time_column), encoding.zones.get(str(encoding.time_column))
    if table is rows.design.columns:
        times = table[column].to_numpy()
    elif (given := times_in(table, column, encoding.time_parts)) is None:
        return None
    else:
        times = as_times(given, zone=zone)
    return on_local_clock(zone, times) if is_dated(times) else None


def flows_by_day(rows: Rows, table: pd.DataFrame, flow: Any) -> pd.Series:
    """In either table."""
    return daily_means(table, flow, local_days(rows, table), rows.design.encoding.words)


def has_history(rows: Rows, days: pd.DataFrame, flow: Any) -> bool:
    return covers(flows_by_day(rows, days, flow), local_days(rows, rows.design.columns))


def histories_of(
    rows: Rows, days: pd.DataFrame, wanted: Mapping[str, History]
) -> dict[str, Float[np.ndarray, " row"]]:
    """For the samples of one series, from its days."""
    local, found = local_days(rows, rows.design.columns), {}
    for name, history in wanted.items():
        flows = flows_by_day(rows, days, history.column)
        if local is None or not covers(flows, local):
            raise InputError(
                f"{name} needs the {history.column} of each sample's day and of the days before; "
                "give a table of those days as daily= (--daily), with the samples' column names."
            )
        values = history_at(history, flows, local)
        found[name], outside = np.nan_to_num(values, nan=np.nanmedian(values)), np.isnan(values)
    if wanted and local is not None and (outside := outside & ~np.isnat(local)).any():
        with rows_labelled(rows.table.index):
            note(
                "days",
                f"The daily table does not reach the samples in {name_rows(outside)}, so they were "
                "given a typical history of flow; add their days to it.",
            )
    return found


def read_days(table: Any, by: Any) -> pd.DataFrame:
    """A site may be called NA, so the columns of `by` keep such labels."""
    days = Source.of(table)
    return days.with_labels([n for n in days.emptied if n.casefold() in str(by).casefold()]).table


class Daily:
    """A column of `by` that the table has picks a series' rows. Series share the rest."""

    def __init__(self, table: pd.DataFrame, by: Iterable[Any]) -> None:
        names = {str(name).casefold(): name for name in table}
        self.table = table
        self._keys = {key: names[key.casefold()] for key in by if key.casefold() in names}
        self._rows = self._split(table, self._keys.values())
        self._given = table  # `check` reads its cells, for the series that it is shown

    @staticmethod
    def _split(table: pd.DataFrame, keys: Iterable[Any]) -> dict[Any, Int[np.ndarray, " row"]]:
        labels = [table[key].astype("str").to_numpy() for key in keys] or [np.zeros(len(table))]
        return table.groupby(labels, sort=False).indices

    def of(self, rows: Rows) -> pd.DataFrame:
        if not self._keys:
            return self.table
        (key,) = self._split(rows.table[:1], self._keys)
        return self.table.take(self._rows.get(key, []))

    def check(self, rows: Rows, flow: Any, alone: bool) -> None:
        """Before any sampling, read the days and their flows, and refuse what cannot be used."""
        encoding = rows.design.encoding
        for name in [*[encoding.time_column] * (not encoding.time_parts), *[flow] * bool(flow)]:
            find_column(str(name), self.table.columns)
        keys = self._split(rows.table, self._keys)
        used = [self._rows[key] for key in keys if key in self._rows]
        if used and not encoding.time_parts:
            self._read_dates(rows, used)
        if used and flow:
            self._read_flows(find_column(flow, self.table.columns), used, encoding.words)
        if not (flow and alone):
            return
        days, columns = self.of(rows), rows.design.columns
        flows = without_codes(days[find_column(flow, days.columns)], encoding.words)
        refuse_codes(f"The table's {flow}", flows, True)
        if flow in columns:
            require_one_unit(flow, *(flows_by_day(rows, t, flow) for t in (columns, days)))

    def _read_dates(self, rows: Rows, used: list[Positions]) -> None:
        """Each gauge may have its own zone."""
        name = find_column(str(rows.design.encoding.time_column), self.table.columns)
        with rows_labelled(self.table.index):
            stamps, samples = read_times(self._given[name]), pd.Index(rows.times())
        if not isinstance(samples, pd.DatetimeIndex):
            return
        require_plain_days(samples, stamps)
        meant = [(own, d) for own in used if (d := days_meant(stamps[own], samples)) is not None]
        if not meant:
            return
        dates = local_days(rows, self.table)
        assert dates is not None
        dates = dates.copy()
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
        self, rows: Rows, flow: Any, series: Iterable[Int[np.ndarray, " row"]]
    ) -> tuple[Rows, list[str]]:
        """Each sample that has no flow takes its day's, as in EGRET. Returns a note of that too."""
        columns, known = rows.design.columns, {}
        flows = floats(columns[flow]) if flow in columns else np.full(len(columns), np.nan)
        flows, lacking, dates = flows.copy(), np.isnan(flows), local_days(rows, columns)
        if not lacking.any():
            return rows, []
        for own in (own for own in series if dates is not None and lacking[own].any()):
            assert dates is not None
            (key,) = self._split(rows.table.take(own[:1]), self._keys)
            if key not in known:
                known[key] = flows_by_day(rows, self.table.take(self._rows.get(key, [])), flow)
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
        shared = ", which serves every series" * (bool(rows.whole.by) and not self._keys)
        note = f"The {flow} of {counted(taken, 'sample')} is from the daily table{shared}."
        return rows.with_columns({flow: flows}), [note] * bool(taken)
