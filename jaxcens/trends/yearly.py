"""One series' annual figures, for the table of trends."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.formulas.expressions import find_column
from jaxcens.formulas.observing import Rows
from jaxcens.prediction import support
from jaxcens.prediction.annual_means import annual_figures, check_years, days_to_average
from jaxcens.prediction.calendar import year_of
from jaxcens.results.fitted import Fitted
from jaxcens.text.dates import as_times, is_dated
from jaxcens.trends.choice import quoted

_YEARLY = "mean", "normalised_mean", "load", "normalised_load"
_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}


def yearly(fit: Fitted, daily: pd.DataFrame, flow: Any, start_month: int) -> pd.DataFrame:
    """Means and loads, plain and flow-normalised, for the years that were sampled."""
    load = quoted(flow) if flow else None
    days = days_to_average(fit, daily, start_month, load, flow=flow)
    sampled = year_of(np.asarray(days.support.times), start_month)
    marks = days.marks.loc[sampled.min() : sampled.max()]
    if marks.empty:
        raise InputError(
            f"The daily table runs from {days.year[0]} to {days.year[-1]}, and the samples from "
            f"{sampled.min()} to {sampled.max()}; give the days of the years that were sampled."
        )

    def figures(normalise: Any, **multipliers: Any) -> dict[str, pd.DataFrame]:
        return annual_figures(fit, days, marks.index, normalise, multipliers)

    found = figures(None, mean=None, **({"load": load} if flow else {}))
    if flow:
        adjusts = {"normalised_mean": None} if flow in days.encoding.fitted else {}
        found |= figures(flow, **adjusts, normalised_load=load)
    check_years(fit, days, marks.index, load, flow or None)
    names = [name for name in _YEARLY if name in found]
    columns = {name + end: found[name][part] for name in names for end, part in _ENDS.items()}
    return pd.DataFrame(columns).join(marks)


def check_daily(rows: Rows, daily: pd.DataFrame, flow: Any) -> None:
    """Refuse one series' daily flows before any sampling, if they are coded or in another unit."""
    if not flow:
        return
    encoding, columns = rows.design.encoding, rows.design.columns
    flows = support.without_codes(daily[find_column(flow, daily.columns)], encoding.words)
    support.refuse_codes(f"The table's {flow}", flows, True)
    time = str(encoding.time_column)
    if encoding.time_parts or not is_dated(sampled := columns[time].to_numpy()):
        return
    zone = encoding.zones.get(time)
    days = as_times(daily[find_column(time, daily.columns)], zone=zone)
    if is_dated(days):
        both = (sampled, columns[flow]), (days, flows)
        each = (support.by_day(support.on_local_clock(zone, t), support.floats(q)) for t, q in both)
        support.require_one_unit(flow, *each)


def own_days(daily: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """A column of `by` that the daily table has picks its rows; the others share them."""
    names = {str(name).casefold(): name for name in daily}
    for key in rows.by:
        if (name := names.get(str(key).casefold())) is not None:
            daily = daily[daily[name].astype("str") == str(rows.table[key].iloc[0])]
    return daily
