"""Regular grids of times: recognise one, or take the one that the user states."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arguments import require_number
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.io.text.dates import is_dated

UNEVEN = "uneven"
_TOLERANCE = 0.06  # of a step: decimal years are rounded, and months differ in length
_SECONDS = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_ALIASES = {
    "year": "y|ys|ye|a|annual|yearly",
    "quarter": "q|qs|qe|quarterly",
    "month": "m|ms|me|monthly",
    "week": "w|weekly",
    "day": "d|daily",
    "business day": "b",
    "hour": "h|hourly",
    "minute": "min",
    "second": "s",
}

Steps = Int[np.ndarray, " row"]


class Spacing(NamedTuple):
    unit: str  # "month", "business day", "second" or "number"
    size: float

    @property
    def length(self) -> float:
        """A step's mean length, in days where the times are dates."""
        days = {"month": 365.25 / 12, "business day": 7 / 5, "second": 1 / _SECONDS["day"]}
        return self.size * days.get(self.unit, 1)

    def position(self, times: np.ndarray) -> np.ndarray:
        """Times in this grid's unit. A grid of days or longer ignores the time of day."""
        if self.unit == "number":
            return times
        if self.unit == "month":
            return times.astype("datetime64[M]").astype(float)
        if self.unit == "business day":
            days = times.astype("datetime64[D]")
            refuse_rows(~np.is_busday(days), "The date is on a weekend in {rows}; use freq='D'.")
            return np.busday_count(np.datetime64("1970-01-01"), days).astype(float)
        if self.size % _SECONDS["day"] == 0:
            times = times.astype("datetime64[D]")
        return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")

    def after(self, origin: np.ndarray, steps: Steps) -> np.ndarray:
        """The times that lie whole numbers of steps after `origin`."""
        if self.unit == "number":
            return origin + steps * self.size
        if self.unit == "second":
            return origin + np.round(steps * self.size * 1e6).astype("timedelta64[us]")
        count, day = steps * int(self.size), origin.astype("datetime64[D]")
        if self.unit == "business day":
            return np.busday_offset(day, count) + (origin - day)
        month, one = origin.astype("datetime64[M]"), np.timedelta64(1, "M")
        target = month + count * one
        last = (target + one).astype("datetime64[D]") - np.timedelta64(1, "D")
        at_end = day + np.timedelta64(1, "D") == month + one
        return np.where(at_end, last, np.minimum(target + (day - month), last)) + (origin - day)

    def __str__(self) -> str:
        units = {"month": _MONTHS, "second": _SECONDS}.get(self.unit, {self.unit: 1})
        unit = next((name for name, size in units.items() if self.size % size == 0), self.unit)
        count = self.size / units[unit]
        if unit == "number":
            return f"every {count:.6g}"
        return f"every {unit}" if count == 1 else f"every {count:g} {unit}s"


def stated(freq: Any, times: np.ndarray) -> Spacing:
    """The grid that `freq` names."""
    if not is_dated(times):
        number = pd.to_numeric(freq, errors="coerce") if isinstance(freq, str) else freq
        return Spacing("number", require_number("For times that are numbers, freq", number))
    text = str(getattr(freq, "freqstr", freq)).lower()
    found = re.fullmatch(r"([1-9]\d*)? *([a-z ]+?)(?:-[a-z]{3})?", text)
    for unit, aliases in _ALIASES.items():
        if found and re.fullmatch(f"{unit}s?|{aliases}", found[2]):
            count = int(found[1] or 1)
            if unit in _MONTHS:
                return Spacing("month", count * _MONTHS[unit])
            if unit in _SECONDS:
                return Spacing("second", count * _SECONDS[unit])
            return Spacing(unit, count)
    raise InputError(
        f"freq is {freq!r}; give a step such as 'month', 'quarter', '2 weeks', 'D' or '15min', "
        f"or {UNEVEN!r}."
    )


def recognised(times: np.ndarray, follows: np.ndarray) -> Spacing | None:
    """The grid that sorted times lie on, if any. `follows` marks rows after a group's first."""
    units = ["number"]
    if is_dated(times):
        index = pd.DatetimeIndex(times)
        same_day = index.day == np.minimum(index.day.max(), index.days_in_month)
        one_day = index.is_month_end.all() or same_day.all()
        units = ["month", "second"] if one_day else ["second"]
    for unit in units:
        gaps = np.diff(Spacing(unit, 1).position(times))[follows[1:]]
        if not len(gaps):
            return Spacing(unit, 1)
        if gaps.min() <= 0:
            continue
        steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
        size = gaps.sum() / steps.sum()
        whole = unit != "number" or not (gaps % 1).any()
        on_grid = np.abs(gaps / size - steps).max() <= (1e-6 if whole else _TOLERANCE)
        # Any dates lie on the grid of days, so a grid must also be mostly used.
        used = len(gaps) / steps.sum()
        if on_grid and (used >= 0.5 or (used >= 0.05 and np.mean(steps == 1) >= 0.5)):
            return Spacing(unit, float(f"{size:.12g}"))
    return None


def steps_on(spacing: Spacing, times: np.ndarray, origin: np.ndarray) -> Steps:
    """How many steps each time lies after its origin. Calendar steps bin, and others round."""
    position, start = spacing.position(times), spacing.position(origin)
    if spacing.unit == "month" and 12 % spacing.size == 0:
        return (position // spacing.size - start // spacing.size).astype(int)
    if spacing == ("second", _SECONDS["week"]):
        monday, week = 4 * _SECONDS["day"], spacing.size  # 1970 began on a Thursday
        return ((position - monday) // week - (start - monday) // week).astype(int)
    exact = (position - start) / spacing.size
    if spacing.unit == "number":
        refuse_rows(
            np.abs(exact - np.round(exact)) > 0.25,
            f"The time is off the grid ({spacing}) in {{rows}}; correct freq, or pass "
            f"freq={UNEVEN!r}.",
            times,
        )
    return np.floor(exact + 0.5).astype(int)


def steps_in_groups(spacing: Spacing, times: np.ndarray, group: Steps) -> Steps:
    """From each group's first time."""
    return steps_on(spacing, times, pd.Series(times).groupby(group).transform("min").to_numpy())
