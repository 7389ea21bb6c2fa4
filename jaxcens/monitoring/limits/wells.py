"""Hold one well's samples to the limits of its background."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxcens.base.errors import as_argument, warn
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.data.censored import Censored
from jaxcens.io.tables.expressions import columns_in
from jaxcens.monitoring.limits.plan import days_of
from jaxcens.monitoring.limits.ranks import Detects, quantitation_limits
from jaxcens.monitoring.limits.wellfield import UNNAMED
from jaxcens.monitoring.record import Record, are_above, samples_of
from jaxcens.monitoring.series import SiteSeries

Mask = Bool[np.ndarray, " row"]
COLUMNS = (
    *("status", "limit", "lower_limit", "samples", "exceedances", "confirmed_on"),
    *("latest", "latest_on", "reason"),
)
_ESTIMATED = re.compile(r"(?<![a-z])(?:j|e(?![+-]?\d)|est|estimated?)(?![a-z])", re.IGNORECASE)


class Rule(NamedTuple):
    """What a well is held to. A side with no limit is NaN."""

    lower: float
    upper: float
    needed: int  # days in a row, to confirm an alarm
    detects: Detects | None = None  # of the background, if the rule is double quantification

    @property
    def exists(self) -> bool:
        return not (np.isnan(self.lower) and np.isnan(self.upper))


class Sides(NamedTuple):
    """For each row of a well. A limit may leave it neither."""

    outside: Mask
    inside: Mask
    why: str = "A detection limit leaves its latest sample open; retest it with a lower one."


def _against_limits(y: Censored, rule: Rule) -> Sides:
    outside = are_above(y, rule.upper) | are_above(-y, -rule.lower)
    lower = np.where(y.left & (y.upper > 0), 0, y.lower)
    return Sides(outside, ~(y.upper > rule.upper) & ~(lower < rule.lower) & ~y.missing)


def _are_estimates(well: SiteSeries) -> Mask:
    table = well.rows.table
    names = [well.column.name, *columns_in(well.rows.roles.flag, table.columns)]
    cells = table[[name for name in names if name in table]].to_numpy(object)
    return np.array([bool(_ESTIMATED.search(" ".join(map(str, row)))) for row in cells], bool)


def _quantified(well: SiteSeries, y: Censored, background: Detects) -> Sides:
    """A result counts if it is at or above its reporting limit."""
    rows, stated = well.rows, quantitation_limits(well.rows)
    years = rows.years
    recent = y.left & (years > np.nanmax(years, initial=-np.inf) - 2)
    unstated = np.isnan(stated) & ~y.left
    own = np.where(unstated, y.upper[recent].min(initial=background.reporting), stated)
    reached, estimated = ~y.left & (y.lower >= own), unstated & _are_estimates(well)
    # The background's limit may have fallen since, and a plain number be quantified after all.
    since_then = unstated & ~estimated & (years > background.latest + 1) & ~recent.any()
    unsure = np.where(reached, estimated, since_then)
    found = Sides(reached & ~unsure, ~reached & ~unsure & (y.upper <= background.reporting))
    if not unsure.any():
        return found
    remedy = "give the reporting limits as quantitation_limit= (--quantitation-limit)"
    return found._replace(why=f"It is not known whether its results are quantified; {remedy}.")


def _followed(samples: Record, sides: Sides, needed: int, start: float) -> dict[str, Any]:
    """A run of days may begin before the period. Duplicates from one day are no retests."""
    days, row = days_of(samples), dict[str, Any]()
    run, total, latest_known, reached = 0, 0, True, None
    for day in np.unique(days):
        own = np.flatnonzero(days == day)
        outside, inside = (side[samples.places[own]].any() for side in sides[:2])
        latest_known = outside or inside
        run = run + 1 if outside else 0 if inside else run
        if outside and run == needed:
            reached = samples.times[own[0]]
        if samples.years[own[-1]] >= start:
            total += int(outside)
            if run >= needed:
                row.setdefault("confirmed_on", reached)
    if row:
        status = "confirmed"
    elif run:
        status = "awaiting retest"
    elif not latest_known:
        status, row["reason"] = "undecided", sides.why
    else:
        status = "cleared" if total else "within"
    return row | {"status": status, "exceedances": total}


def _with_undated(row: dict[str, Any], well: SiteSeries, undated: Mask, inside: Mask) -> None:
    """One that is outside the limit may be the retest that confirms an alarm."""
    table, time = well.rows.table, well.rows.roles.time
    if (undated & ~inside).any() and row["status"] in ("cleared", "within", "no result"):
        row["status"] = "undecided"
    with rows_labelled(table.index):
        named = name_rows(undated, table[well.column.name])
    row["reason"] = f"There is no {time} in {named}, so it cannot be placed; fill it in."
    warn(row["reason"])


def _judged(well: SiteSeries, rule: Rule, start: float, no_limit: str) -> dict[str, Any]:
    row: dict[str, Any] = {"limit": rule.upper, "lower_limit": rule.lower, "reason": ""}
    samples, read = samples_of(well, None), well.rows.intervals
    if samples is not None:
        row["samples"] = int((samples.years >= start).sum())
    if samples is not None and len(samples.y):
        y = samples.y
        sign = "<" if y.left[-1] else ">" if y.right[-1] else ""
        row |= {"latest": f"{sign}{y.recorded[-1]:.6g}", "latest_on": samples.times[-1]}
    if not rule.exists or samples is None or read is None:
        return row | {"status": "no limit", "reason": no_limit}
    if rule.detects is None:
        sides = _against_limits(read.y, rule)
    else:
        sides = _quantified(well, read.y, rule.detects)
    if row["samples"]:
        row |= _followed(samples, sides, rule.needed, start)
    elif len(samples.y):
        since = as_argument("since", str(samples.times[-1])[:10].removesuffix(".0"))
        was = ", and its last was outside the limit" if sides.outside[samples.places[-1]] else ""
        said = f"It has no sample in the period{was}; to judge it, pass {since}."
        row |= {"status": "no result", "reason": said}
    else:
        row |= {"status": "no result", "reason": "None of its rows has a result."}
    undated = ~read.y.missing & ~np.isin(np.arange(len(read.y)), samples.places)
    if undated.any():
        _with_undated(row, well, undated, sides.inside)
    return row


def judge(
    wells: Mapping[Any, SiteSeries], rule: Rule, start: float, no_limit: str
) -> dict[Any, dict[str, Any]]:
    """Over the years from `start`. `no_limit` is the reason, if the rule has none."""
    rows = {name: _judged(well, rule, start, no_limit) for name, well in wells.items()}
    stray = rows.get(UNNAMED, {})
    if "exceedances" in stray:
        table = wells[UNNAMED].rows.table
        with rows_labelled(table.index):
            named = name_rows(np.arange(len(table)), table[wells[UNNAMED].column.name])
        reason = f"There is no well in {named}; fill it in."
        warn(reason)
        stray |= {"status": "undecided", "reason": reason, "confirmed_on": None}
        for row in rows.values():  # it may be the retest of any of them
            if stray["exceedances"] and row["status"] == "cleared":
                row |= {"status": "undecided", "reason": reason}
    return rows
