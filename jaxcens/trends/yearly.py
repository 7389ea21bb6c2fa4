"""One series' annual figures, for the table of trends."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.formulas.observing import Rows
from jaxcens.prediction.annual_means import annual_figures
from jaxcens.prediction.calendar import year_of
from jaxcens.results.fitted import Fitted
from jaxcens.trends.choice import quoted

_YEARLY = "mean", "normalised_mean", "load", "normalised_load"
_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}


def yearly(fit: Fitted, daily: pd.DataFrame, flow: Any, start_month: int) -> pd.DataFrame:
    """Means and loads, plain and flow-normalised, for the years that were sampled."""
    assert fit.encoding is not None

    def figures(normalise: Any, **multipliers: Any) -> dict[str, pd.DataFrame]:
        return annual_figures(fit, daily, normalise, multipliers, start_month)

    load = quoted(flow)
    if flow in fit.encoding.fitted:  # then a load has its mean's days and predictions
        found = figures(None, mean=None, load=load)
        found |= figures(flow, normalised_mean=None, normalised_load=load)
    else:
        found = figures(None, mean=None)
        found |= figures(None, load=load) | figures(flow, normalised_load=load) if flow else {}
    names = [name for name in _YEARLY if name in found]
    columns = {name + end: found[name][part] for name in names for end, part in _ENDS.items()}
    columns["partial"] = found[names[-1]]["partial"]
    sampled = year_of(np.asarray(fit.data.time)[~fit.data.y.missing], start_month)
    return pd.DataFrame(columns).loc[sampled.min() : sampled.max()]


def own_days(daily: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """A column of `by` that the daily table has picks its rows; the others share them."""
    names = {str(name).casefold(): name for name in daily}
    for key in rows.by:
        if (name := names.get(str(key).casefold())) is not None:
            daily = daily[daily[name].astype("str") == str(rows.table[key].iloc[0])]
    return daily
