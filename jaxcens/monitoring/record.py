"""What a series' samples say without any model: counts, limits, extremes and exceedances."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import counted, listed
from jaxcens.io.data import transform
from jaxcens.io.data.censored import Censored
from jaxcens.io.tables.standards import Range
from jaxcens.io.text.dates import calendar_years
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.series import SiteSeries

A_DAY = 1 / 366  # so that the same date a year before is outside the last year, leap or not


class Record(NamedTuple):
    """The rows that have a result, in order of time, in the units of the file."""

    y: Censored
    times: np.ndarray
    years: np.ndarray
    unit: str
    title: str  # what was measured, and in what
    rows: np.ndarray  # their positions in the user's table, in no order
    places: np.ndarray  # of each among its series' rows
    allowed: Range

    @property
    def recent(self) -> np.ndarray:
        """Marks the year up to the last sample."""
        return self.years > self.years.max(initial=-np.inf) - 1 + A_DAY


def in_units(y: Censored) -> Censored:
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
        places = choice.data.source
    elif rows.intervals is None:
        return None
    else:
        y, unit = rows.intervals.y, rows.intervals.unit
        times = rows.times
        places = np.arange(len(y))
    kept = np.flatnonzero(~y.missing & ~pd.isna(times))
    kept = kept[np.argsort(times[kept], kind="stable")]
    years = calendar_years(times[kept], rows.roles.time_unit)
    title = str(series.analytes[0])
    if unit and unit.casefold() not in title.casefold():
        title += f" ({unit})"
    allowed = series.allowed or Range(*np.full((2, len(rows.table)), np.nan))
    behind = usable(series, choice), places[kept], allowed.take(places[kept])
    return Record(in_units(y.take(kept)), times[kept], years, unit, title, *behind)


def usable(series: SiteSeries, choice: Choice | None) -> np.ndarray:
    """The positions in the user's table of the rows that have all that the model needs."""
    rows, columns = series.rows, series.rows.table
    assert rows.intervals is not None
    whole = ~rows.intervals.y.missing & np.isfinite(rows.times)
    if choice is not None and series.column.flow in choice.encoding.fitted:
        whole &= columns[series.column.flow].to_numpy(float, na_value=np.nan) > 0
    return series.source_rows[whole]


def typical(standards: np.ndarray, samples: Record, linear: bool) -> float:
    """One figure for a standard that may vary: its level in the last year that has one, or NaN."""
    known = ~np.isnan(standards)
    if not known.any():
        return np.nan
    recent = standards[known & (samples.years > samples.years[known][-1] - 1 + A_DAY)]
    if np.ptp(recent) == 0:
        return float(recent[0])
    return float(recent.mean() if linear or recent.min() <= 0 else np.exp(np.log(recent).mean()))


def standard_of(series: SiteSeries) -> float:
    samples = None if series.allowed is None else samples_of(series, None)
    return np.nan if samples is None else typical(samples.allowed.standard, samples, series.linear)


def varies(standards: np.ndarray) -> bool:
    return len(np.unique(standards[~np.isnan(standards)])) > 1


def are_above(y: Censored, limit: Any) -> np.ndarray:
    """The rows that surely are. For those that are surely below, negate both."""
    return (y.lower > limit) | (y.lower == limit) & y.right


def _standing(samples: Record) -> dict[str, Any]:
    """Each is held to its own. A non-detect whose limit is above that may lie on either side."""
    y, standards, recent = samples.y, samples.allowed.standard, samples.recent
    above, detected = are_above(y, standards), np.flatnonzero(~y.left)
    unsure, lacking = ~above & (y.upper > standards), np.isnan(standards)
    whose = "their own" if varies(standards) else "the"
    words = f"{above.sum() or 'none'} of {counted(len(y), 'sample')} above {whose} standard"
    if above.any():
        words += f", {'including' if above[detected[-1]] else 'but not'} the latest detected"
    if unsure.any():
        words += f"; for {unsure.sum()}, the limit leaves it open"
    if lacking.any():
        words += f"; for {lacking.sum()}, there is no standard"
    counts = {"above_standard": int(above.sum()), "undecided": int((unsure | lacking).sum())}
    counts |= {"samples_last_year": int(recent.sum()), "above_last_year": int(above[recent].sum())}
    return {**counts, "standing": words}


def describe(series: SiteSeries, samples: Record | None, standard: float) -> dict[str, Any]:
    if samples is None:
        return {"samples": len(series.rows.table)}
    y, times, unit = samples.y, samples.times, samples.unit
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
        found |= {} if np.isnan(standard) else {"standard": standard, **_standing(samples)}
    if len(detected):
        found["highest_detected"] = values[detected].max()
        found["latest_detected"] = values[detected[-1]]
        found["latest_detected_on"] = times[detected[-1]]
    return found
