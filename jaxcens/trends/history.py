"""What the flow did before each day. A rising river carries more than a falling one."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.formulas.expressions import find_column
from jaxcens.formulas.observing import Rows
from jaxcens.prediction import support
from jaxcens.prediction.future_rows import times_in
from jaxcens.text.dates import as_numbers, as_times, is_dated

_HALF_LIVES = {"recent": 10, "past": 120}  # days
_COVERED = 0.9  # of the samples, whose day and the day before must have a flow


def history_names(flow: Any) -> list[str]:
    """The day's change in log flow, and two exponential averages of log flow."""
    return [f"{flow}_{kind}" for kind in ("rise", *_HALF_LIVES)]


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
    return support.on_local_clock(zone, times) if is_dated(times) else None


def _history(flows: pd.Series) -> pd.DataFrame:
    """From flows by day. A dry day counts as the lowest flow, and a gap is crossed by a line."""
    logs = np.log(flows.clip(lower=flows[flows > 0].min()))
    logs = logs.reindex(np.arange(flows.index[0], flows.index[-1] + 1)).interpolate()
    means = [logs.ewm(halflife=days).mean() for days in _HALF_LIVES.values()]
    return pd.concat([logs.diff().fillna(0), *means], axis=1)


def with_history(rows: Rows, daily: pd.DataFrame, flow: Any) -> tuple[Rows, pd.DataFrame]:
    """Both tables with those columns, or as they were if the days do not cover the samples."""
    sampled, days = local_days(rows, rows.design.columns), local_days(rows, daily)
    if sampled is None or days is None or {*history_names(flow)} & {*map(str, rows.design.columns)}:
        return rows, daily
    given = support.without_codes(
        daily[find_column(flow, daily.columns)], rows.design.encoding.words
    )
    flows = support.by_day(days, support.floats(given))
    flows = flows[np.isfinite(flows) & (flows >= 0)]
    sampled, days = np.floor(as_numbers(sampled)), np.floor(as_numbers(days))
    known = np.isin(sampled, flows.index) & np.isin(sampled - 1, flows.index)
    if known.mean() < _COVERED or flows[flows > 0].nunique() < 3:
        return rows, daily
    history = _history(flows).set_axis(history_names(flow), axis=1)
    own = history.reindex(sampled)
    own = own.fillna(own.median())
    # No sample says what a faster rise or a longer drought does.
    every = history.reindex(days).fillna(own.median()).clip(own.min(), own.max(), axis=1)
    own_columns, columns = ({k: v.to_numpy() for k, v in t.items()} for t in (own, every))
    design = rows.design._replace(columns=rows.design.columns.assign(**own_columns))
    rows = dataclasses.replace(rows, table=rows.table.assign(**own_columns), design=design)
    return rows, daily.assign(**columns)
