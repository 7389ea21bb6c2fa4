"""What the flow did before each day. A rising river carries more than a falling one."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.io.formulas.daily import flows_by_day, local_days
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.text.dates import as_numbers

_HALF_LIVES = {"recent": 10, "past": 120}  # days
_COVERED = 0.9  # of the samples, whose day and the day before must have a flow


def history_names(flow: Any) -> list[str]:
    """The day's change in log flow, and two exponential averages of log flow."""
    return [f"{flow}_{kind}" for kind in ("rise", *_HALF_LIVES)]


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
    flows = flows_by_day(rows, daily, flow)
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
    return rows.with_columns(own_columns), daily.assign(**columns)
