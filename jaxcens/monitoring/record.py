"""What a series' samples say without any model: counts, limits, extremes and exceedances."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import counted, listed
from jaxcens.base.rows import rows_labelled
from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.dates import calendar_years
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.series import SiteSeries


class Record(NamedTuple):
    """The rows that have a result, in order of time, in the units of the file."""

    y: Censored
    times: np.ndarray
    years: np.ndarray
    unit: str
    title: str  # what was measured, and in what
    rows: np.ndarray  # their positions in the user's table, in no order


def _in_units(y: Censored) -> Censored:
    """Undoing a logarithm leaves rounding errors, which would put 0.3 above a standard of 0.3."""
    ends = []
    for end in (y.lower, y.upper):
        values = np.where(np.isinf(end), end, transform.undo(y.transform, end))
        ends.append([float(f"{value:.13g}") for value in values] if y.transform else values)
    return Censored(*ends)


def samples_of(series: SiteSeries, choice: Choice | None) -> Record | None:
    """As fitted, or else as read."""
    rows = series.rows
    if choice is not None:
        y, times, unit = choice.written or choice.data.y, np.asarray(choice.data.time), choice.unit
    elif rows.intervals is None:
        return None
    else:
        y, unit = rows.intervals.y, rows.intervals.unit
        times = rows.design.columns[rows.design.encoding.time_column].to_numpy()
    kept = np.flatnonzero(~y.missing & ~pd.isna(times))
    kept = kept[np.argsort(times[kept], kind="stable")]
    years = calendar_years(times[kept], rows.roles.time_unit)
    title = str(series.analytes[0])
    title += f" ({unit})" * bool(unit and unit.casefold() not in title.casefold())
    return Record(_in_units(y.take(kept)), times[kept], years, unit, title, usable(series, choice))


def usable(series: SiteSeries, choice: Choice | None) -> np.ndarray:
    """The positions in the user's table of the rows that have all that the model needs."""
    rows, columns = series.rows, series.rows.design.columns
    assert rows.intervals is not None
    whole = ~rows.intervals.y.missing & columns[rows.design.encoding.time_column].notna().to_numpy()
    if choice is not None and series.column.flow in choice.encoding.fitted:
        whole &= columns[series.column.flow].to_numpy(float, na_value=np.nan) > 0
    return series.source_rows[whole]


def standard_of(series: SiteSeries) -> float:
    """The latest, where a column gives it; NaN where there is none."""
    rows = series.rows
    if series.standard is None or not len(rows.table):
        return np.nan
    with rows_labelled(rows.table.index):
        stated = np.ravel(read_limit("standard", series.standard, rows.table)).astype(float)
    if len(stated) == len(rows.table):
        times = rows.design.columns[rows.design.encoding.time_column].to_numpy()
        stated = stated[np.argsort(times, kind="stable")]
    latest = float(next(iter(stated[~np.isnan(stated)][::-1]), np.nan))
    return latest if series.base is None else series.base**latest


def _standing(y: Censored, years: np.ndarray, standard: float) -> dict[str, Any]:
    """A non-detect whose limit is above the standard may lie on either side of it."""
    above = (y.lower > standard) | (y.lower == standard) & y.right
    unsure, detected = ~above & (y.upper > standard), np.flatnonzero(~y.left)
    words = f"{above.sum() or 'none'} of {counted(len(y), 'sample')} above the standard"
    if above.any():
        words += f", {'including' if above[detected[-1]] else 'but not'} the latest detected"
    if unsure.any():
        words += f"; for {unsure.sum()}, the limit leaves it open"
    counts = {"above_standard": int(above.sum()), "undecided": int(unsure.sum())}
    recent = years > years[-1] - 1
    counts |= {"samples_last_year": int(recent.sum()), "above_last_year": int(above[recent].sum())}
    return {"standard": standard, **counts, "standing": words}


def describe(series: SiteSeries, samples: Record | None, standard: float) -> dict[str, Any]:
    if samples is None:
        return {"samples": len(series.rows.table)}
    y, times, years, unit, *_ = samples
    values, detected = y.recorded, np.flatnonzero(~y.left)
    limits = np.unique(values[y.left | y.right])
    found = {
        "samples": len(y),
        "censored": int((~y.measured).sum()),
        "limits": listed(dict.fromkeys(f"{limit:.6g}" for limit in limits), 4),
        "unit": unit or None,
    }
    if len(y):
        found |= {"first": times[0], "last": times[-1]}
        found |= {} if np.isnan(standard) else _standing(y, years, standard)
    if len(detected):
        found["highest_detected"] = values[detected].max()
        found["latest_detected"] = values[detected[-1]]
        found["latest_detected_on"] = times[detected[-1]]
    return found
