"""The table of each day's flow: which of its rows are a series' own, and the samples' flows."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arrays import floats
from jaxcens.base.errors import InputError, counted
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.flows import by_day, refuse_codes, require_one_unit, without_codes
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_numbers, as_times, is_dated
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
    """The mean flow of each day that has one, in either table. It is empty without dates."""
    if (days := local_days(rows, table)) is None:
        return pd.Series([], dtype=float)
    given = table[find_column(flow, table.columns)]
    flows = floats(without_codes(given, rows.design.encoding.words))
    return by_day(days, np.where(np.isfinite(flows) & (flows >= 0), flows, np.nan)).dropna()


class Daily:
    """A column of `by` that the table has picks a series' rows. Series share the rest."""

    def __init__(self, table: pd.DataFrame, by: Iterable[Any]) -> None:
        names = {str(name).casefold(): name for name in table}
        self.table = table
        self._keys = {key: names[key.casefold()] for key in by if key.casefold() in names}
        self._rows = self._split(table, self._keys.values())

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
        """Before any sampling, refuse a lack of columns, or a lone series' wrong flows."""
        encoding = rows.design.encoding
        for name in [*[encoding.time_column] * (not encoding.time_parts), *[flow] * bool(flow)]:
            find_column(str(name), self.table.columns)
        if not (flow and alone):
            return
        days, columns = self.of(rows), rows.design.columns
        flows = without_codes(days[find_column(flow, days.columns)], encoding.words)
        refuse_codes(f"The table's {flow}", flows, True)
        if flow in columns:
            require_one_unit(flow, *(flows_by_day(rows, t, flow) for t in (columns, days)))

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
