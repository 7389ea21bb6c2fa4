"""Part a series into its background and the other wells, and hold those to the limit."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import rows_labelled
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.tables import selection
from jaxcens.io.tables.expressions import find_column, lookup
from jaxcens.io.tables.overlooked import SITE
from jaxcens.monitoring.record import Record, samples_of
from jaxcens.monitoring.series import SiteSeries

STATUSES = "confirmed", "awaiting retest", "undecided", "cleared", "within", "no limit"
COLUMNS = "status", "limit", "samples", "exceedances", "confirmed_on", "latest", "latest_on"


def column_of_wells(table: pd.DataFrame, well: Any, given: Mapping[str, Any]) -> Any:
    """None if each series is one well's."""
    by = selection.by_columns(given.get("by"), table)
    if well is not None:
        return None if (name := find_column(well, table.columns)) in by else name
    if given.get("group") is not None:
        return given["group"]
    named = rf"(?:monitoring ?)?(?:{SITE})[ _.]?(?:id|name|no|number|code|identifier)?"
    names = [name for name in table if re.fullmatch(named, str(name).casefold()) and name not in by]
    names = [name for name in names if table[name].nunique() > 1]
    if names[1:]:
        raise InputError(
            f"The wells may be in {listed(names)}; name their column as well= (--well)."
        )
    return next(iter(names), None)


def _some(series: SiteSeries, rows: np.ndarray) -> SiteSeries:
    """They keep the intervals that were read with the rest, and so the same unit."""
    read = series.rows.intervals
    assert read is not None
    own = dataclasses.replace(series.rows.take(rows), intervals=read._replace(y=read.y.take(rows)))
    return series._replace(rows=own)


def in_background(rows: Rows, background: Any) -> np.ndarray:
    """Of a whole column's rows. A condition that none meets is refused."""
    with rows_labelled(rows.table.index):
        conditions = selection.conditions_of(background, rows.table)
        return np.asarray(selection.pick_rows(rows.table, conditions, rows.whole.dates).all(0))


class Wellfield(NamedTuple):
    background: SiteSeries
    wells: dict[Any, Record]

    @classmethod
    def of(cls, series: SiteSeries, background: np.ndarray) -> "Wellfield":
        series, inside, wells = (
            series.read(),
            background[series.rows.positions],
            dict[Any, Record](),
        )
        labels = lookup(series.rows.roles.group, series.rows.table)
        labels = np.full(len(inside), "", object) if labels is None else np.asarray(labels, object)
        for well in pd.unique(labels[~inside]):
            samples = samples_of(_some(series, np.flatnonzero(~inside & (labels == well))), None)
            wells |= {well: samples} if samples and len(samples.y) else {}
        return cls(_some(series, np.flatnonzero(inside)), wells)


def days_of(samples: Record) -> np.ndarray:
    if samples.times.dtype.kind == "M":
        return samples.times.astype("datetime64[D]")
    return np.floor(365.25 * samples.years + 1e-6)


def _visits(samples: Record, limit: float) -> Iterator[tuple[Any, bool | None]]:
    """Each day, and whether it is above; None if a detection limit leaves that open.

    Duplicates are not retests, so a day is above if any of its samples is.
    """
    y, days = samples.y, days_of(samples)
    above = (y.lower > limit) | (y.lower == limit) & y.right
    for day in np.unique(days):
        own = days == day
        known = above[own].any() or (y.upper[own] <= limit).any()
        yield samples.times[own][0], bool(above[own].any()) if known else None


def judged(samples: Record, limit: float, needed: int) -> dict[str, Any]:
    """One well's record. An alarm is confirmed by `needed` days in a row above the limit."""
    row = {"limit": limit, "samples": len(samples.y), "latest_on": samples.times[-1]}
    sign = "<" if samples.y.left[-1] else ">" if samples.y.right[-1] else ""
    row["latest"] = f"{sign}{samples.y.recorded[-1]:.6g}"
    if np.isnan(limit):
        return row | {"status": "no limit"}
    run, total, above = 0, 0, None
    for time, above in _visits(samples, limit):
        run, total = run if above is None else (run + 1) * above, total + bool(above)
        if run == needed:
            row.setdefault("confirmed_on", time)
    holds = "confirmed_on" in row, run > 0, above is None, total > 0, True
    return row | {"status": STATUSES[holds.index(True)], "exceedances": total}
