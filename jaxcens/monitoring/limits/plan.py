"""The plan of testing: how a limit is used, over what period, and in how many rounds a year."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import InputError
from jaxcens.base.periods import A_YEAR
from jaxcens.io.tables.selection import period_of
from jaxcens.io.text.dates import calendar_years, is_dated
from jaxcens.monitoring.record import A_DAY, Record
from jaxcens.monitoring.series import SiteSeries

COVERED = CONFIDENCE = 0.95  # of the tolerance limit
_RECENT = 3  # years, since a programme changes


class Testing(NamedTuple):
    """How one limit is used."""

    samples: int  # that must all be outside it
    events: int  # in a year
    sharing: float  # the tests in a round that use it
    comparisons: int  # in the whole site
    rate: float  # for the whole site
    gap: float | None  # in years, from a sample to its retest
    tails: str = "upper"

    @property
    def allowed(self) -> float:
        """One tail's share of the site's false alarms. Other limits fail independently of it."""
        share = self.sharing / self.comparisons / (2 if self.tails == "both" else 1)
        return float(-np.expm1(np.log1p(-self.rate) * share))

    def false_alarm(self, one_fails: Float[np.ndarray, " sample"]) -> float:
        """From each draw's chance that one test fails."""
        passes = np.log1p(-np.minimum(one_fails, 1 - 1e-16)) * self.events * self.sharing
        return float(-np.expm1(passes).mean())


def _year_of(since: Any, series: SiteSeries) -> float:
    rows = series.rows
    if is_dated(rows.times):
        try:
            return float(calendar_years(period_of(str(since), rows.selection.dates)[0])[0])
        except InputError as error:
            raise InputError(f"since: {error}") from None
    try:
        return float(since) / A_YEAR[rows.roles.time_unit or "years"]
    except (TypeError, ValueError):
        raise InputError(f"since is {since!r}, but the times are numbers; give one.") from None


def start_of(since: Any, last: Any, series: Collection[SiteSeries]) -> float:
    """In years. By default the period is the year up to the file's last sample."""
    latest = max(one.column.latest for one in series)
    if isinstance(last, tuple) and len(last) == 1:
        (last,) = last
    if isinstance(last, tuple) or (last is not None and since is not None):
        raise InputError("Wells are judged over one period; give since= (--since), or one last=.")
    if since is None:
        return latest - (last or 1) + A_DAY
    start = _year_of(since, next(iter(series)))
    if start > latest:
        raise InputError(f"since is {since}, which is after the last sample; give an earlier one.")
    return start


def days_of(samples: Record) -> np.ndarray:
    if samples.times.dtype.kind == "M":
        return samples.times.astype("datetime64[D]")
    return np.floor(365.25 * samples.years + 1e-6)


def rounds_a_year(wells: Iterable[Record]) -> int | None:
    """From the usual gap, which a retest hardly moves; None if no well has two days.

    Where only one season is sampled, a year holds fewer rounds than its gaps suggest.
    """
    gaps, most = [], [0.0]
    for samples in wells:
        years = samples.years[np.unique(days_of(samples), return_index=True)[1]]
        years = years[years > years.max(initial=0) - _RECENT]
        gaps += np.diff(years).tolist()
        if len(years) and np.ptp(years) > 1 - 2 * A_DAY:
            most.append((np.searchsorted(years, years + 1 - A_DAY) - np.arange(len(years))).max())
    if not gaps:
        return None
    rounds = round(1 / np.quantile(gaps, 0.5, method="higher"))
    return int(max(min(rounds, max(most) or np.ceil(1 / np.mean(gaps))), 1))
