"""Times are fitted without a zone. A `Zone` says how to put it back."""

import functools
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError


class Zone(NamedTuple):
    name: str  # such as "Europe/Berlin" or "+02:00"
    local: bool  # whether the fitted times are on its clock, or else in UTC

    @classmethod
    def of(cls, times: pd.DatetimeIndex) -> "Zone | None":
        """UTC, except that samples taken at one local time of day stay whole days apart."""
        if times.tz is None or times.isna().all():
            return None
        name = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
        if (not name or name.startswith("/")) and times.tz.utcoffset(None) is None:
            name = _same_clock(times)
        times = times.tz_convert(name) if name else times
        offset = f"{times.max():%z}"
        name = name or ("UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}")
        return cls(name, at_one_time_of_day(times.tz_localize(None)))

    def remove(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Times that state no zone are taken to be in this one."""
        zoned = self._localised(times) if times.tz is None else times
        on_clock = zoned.tz_convert(self.name if self.local else "UTC")
        return on_clock.tz_localize(None).to_numpy("datetime64[us]")

    def restore(self, times: np.ndarray) -> pd.DatetimeIndex:
        index = pd.DatetimeIndex(times)
        zoned = self._localised(index) if self.local else index.tz_localize("UTC")
        return zoned.tz_convert(self.name)

    def _localised(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        first = np.ones(len(times), bool)  # of an hour that comes twice
        return times.tz_localize(self.name, ambiguous=first, nonexistent="shift_forward")


@functools.cache
def _known_zones() -> list[str]:
    return sorted(zoneinfo.available_timezones())


def require_zone(name: str) -> None:
    if name not in _known_zones():
        raise InputError(f"zone is {name!r}; give a region and a city, as in 'Europe/Berlin'.")


def _same_clock(times: pd.DatetimeIndex) -> str | None:
    """A name for a zone of dateutil's that states none, so that its daylight saving is saved."""
    path = str(getattr(times.tz, "_filename", "")).rpartition("zoneinfo/")[2]
    if path in _known_zones():
        return path
    utc, year = times.tz_convert("UTC"), pd.Timedelta(days=366)
    moments = pd.date_range(utc.min() - year, utc.max() + year, freq="5D").to_pydatetime()
    offsets = {moment: moment.astimezone(times.tz).utcoffset() for moment in moments}

    def agrees(name: str) -> bool:
        zone = zoneinfo.ZoneInfo(name)
        return all(when.astimezone(zone).utcoffset() == own for when, own in offsets.items())

    return next(filter(agrees, _known_zones()), None) if len(set(offsets.values())) > 1 else None


def at_one_time_of_day(local: pd.DatetimeIndex) -> bool:
    return (local - local.normalize()).dropna().nunique() == 1


def on_local_clock(zone: Zone | None, times: np.ndarray) -> np.ndarray:
    return zone.restore(times).tz_localize(None).to_numpy("datetime64[us]") if zone else times
