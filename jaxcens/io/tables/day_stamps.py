"""Which day a row of a daily table is for, where its date has a time of day.

A database writes a local midnight in UTC, which east of Greenwich is on the day before.
"""

import numpy as np
import pandas as pd

from jaxcens.base.doubts import how_to_ignore, is_ignored, note
from jaxcens.base.errors import InputError
from jaxcens.io.text.zones import Zone

_HOUR = pd.Timedelta(hours=1)
_MIDNIGHT_SOMEWHERE = 11  # from this hour in UTC, it is tomorrow in New Zealand
_MIDNIGHT_IN_EUROPE = 22, 23


def days_meant(stamps: pd.Index, samples: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The dates alone, or None if the samples' clock puts each stamp on its day as it is."""
    if not isinstance(stamps, pd.DatetimeIndex) or is_ignored("days") or not _are_daily(stamps):
        return None
    hours, theirs = _steady_hours(stamps), _steady_hours(samples)
    if not hours or (hours & theirs and str(stamps.tz) == str(samples.tz)):  # stamped alike
        return None
    zone = Zone.of(samples)
    placed = stamps.tz is not None and zone is not None and zone.name != "UTC"
    local = stamps.tz_convert(zone.name) if zone and placed else stamps
    if (days := _days(stamps, local, placed)).equals(local.tz_localize(None).normalize()):
        return None
    first = np.argmax(stamps.notna())
    note(
        "days",
        f"The daily table's times were taken to start its days, so {stamps[first]} stands for "
        f"{days[first]:%Y-%m-%d}; if that is wrong, write the dates alone.",
    )
    return days


def _days(stamps: pd.DatetimeIndex, local: pd.DatetimeIndex, placed: bool) -> pd.DatetimeIndex:
    """`local` is on the samples' clock, if that is `placed` in a zone."""
    hours, there = _steady_hours(stamps), _steady_hours(local)
    written = stamps.tz_localize(None)
    if there == {23, 0} or (placed and there and there <= {23, 0, 1}):
        return local.tz_localize(None).round("D")
    if min(hours) < _MIDNIGHT_SOMEWHERE or max(hours) > 23:
        return written.round("D") if hours == {23, 0} else written.normalize()
    if not _in_utc(stamps):
        # One that moves with summer time, or just misses midnight, is not on the gauge's clock.
        if len(hours) > 1 or hours <= {*_MIDNIGHT_IN_EUROPE}:
            raise _unclear("The daily table has", stamps)
        return written.normalize()
    if placed:
        return local.tz_localize(None).normalize()
    if hours <= {*_MIDNIGHT_IN_EUROPE}:
        return written.ceil("D")
    raise _unclear("The daily table has", stamps)


def require_plain_days(samples: pd.DatetimeIndex, stamps: pd.Index) -> None:
    """Samples may be stamped so too, and would then take the flow of the day before."""
    hours = _steady_hours(samples)
    late = hours and min(hours) > 12 and not any(hour % 0.5 for hour in hours)
    dated = isinstance(stamps, pd.DatetimeIndex) and _steady_hours(stamps) == {0}
    if (late or hours == {23, 0}) and dated and _in_utc(samples) and not is_ignored("days"):
        raise _unclear("The samples have", samples)


def _unclear(whose: str, stamps: pd.DatetimeIndex) -> InputError:
    remedy = "name the local zone with read_table's zone='REGION/CITY' (--zone REGION/CITY)"
    return InputError(
        f"{whose} times such as {stamps.dropna()[0]}, which may be the local midnight that starts "
        f"the next day; {remedy if stamps.tz else 'write the dates alone'}. If each row is for "
        f"the date that it shows, pass {how_to_ignore('days')}."
    )


def _in_utc(times: pd.DatetimeIndex) -> bool:
    zone = Zone.of(times)
    return zone is not None and zone.name in ("UTC", "Etc/UTC")


def _steady_hours(times: pd.DatetimeIndex) -> set[float]:
    """The one time of day, or the two of winter and summer. It is empty if there are others."""
    clock = times.tz_localize(None).dropna()
    hours = np.unique((clock - clock.normalize()) / _HOUR)
    steady = len(hours) == 1 or (len(hours) == 2 and np.ptp(hours) in (1, 23))
    return set(hours.tolist()) if steady else set()


def _are_daily(times: pd.DatetimeIndex) -> bool:
    gaps = np.diff(times.tz_localize(None).dropna().unique().sort_values())
    return len(gaps) > 0 and 23 * _HOUR <= np.median(gaps) <= 25 * _HOUR
