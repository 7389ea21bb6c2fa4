"""Limits that need no model, for a background that is mostly non-detects.

They are the Unified Guidance's: an order statistic (chapter 19), or with nothing quantified, the
double quantification rule (chapter 6).
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError
from jaxcens.base.rows import rows_labelled
from jaxcens.io.data.censored import Censored
from jaxcens.io.tables.series import Series
from jaxcens.io.tables.standards import read_standard
from jaxcens.monitoring.limits.plan import CONFIDENCE, COVERED, Testing

_NODES = 4000
_MARGIN = 4  # correlated samples raise about that many times the false alarms of independent ones
DOUBLE = "double quantification: nothing in the background is quantified"


def quantitation_limits(rows: Series) -> Float[np.ndarray, " row"]:
    """In the series' unit; NaN where none is given."""
    option = rows.roles.quantitation_limit
    if option is None:
        return np.full(len(rows.table), np.nan)
    with rows_labelled(rows.table.index):
        return read_standard("quantitation_limit", option, rows).standard


class Detects(NamedTuple):
    """What a background's samples can say by their order alone."""

    y: Censored
    quantified: Bool[np.ndarray, " sample"]
    reporting: float  # the limit that is now in use, or -inf if most recent samples are detects
    latest: float  # the year of the last sample

    @classmethod
    def of(cls, rows: Series) -> "Detects | None":
        """None if enough is measured for a model."""
        assert rows.intervals is not None
        years = rows.years
        kept = np.flatnonzero(~rows.intervals.y.missing & np.isfinite(years))
        y, own, years = rows.intervals.y.take(kept), quantitation_limits(rows)[kept], years[kept]
        hidden = y.left | (y.lower < own)
        if not len(y) or hidden.mean() <= 0.5:
            return None
        limits, recent = np.fmax(y.upper, own), years > years.max() - 1
        reporting = -np.inf
        if hidden[recent].mean() >= 0.5:
            reporting = min(limits[hidden & recent].min(), np.median(limits[hidden]))
        found = cls(y, ~hidden & (y.lower >= reporting), float(reporting), float(years.max()))
        return found if 2 * found.quantified.sum() < found.count(found.highest) else None

    @property
    def highest(self) -> float:
        return float(self.y.lower[self.quantified].max(initial=self.reporting))

    def count(self, limit: float) -> int:
        """An old non-detect whose own limit is higher says nothing of this one."""
        return int((~self.y.left | (self.y.upper <= max(limit, self.reporting))).sum())

    def rank(self, limit: float) -> int:
        """From the top. Ties count as lower, which is cautious."""
        return int((~self.y.left & (self.y.upper > max(limit, self.reporting))).sum()) + 1


@functools.lru_cache(maxsize=256)
def _shares_above(rank: int, count: int) -> Float[np.ndarray, " node"]:
    """Evenly spread values of the share of a population that is above that order statistic."""
    return scipy.special.betaincinv(rank, count + 1 - rank, (np.arange(_NODES) + 0.5) / _NODES)


def false_alarm(rank: int, count: int, testing: Testing) -> float:
    return testing.false_alarm(_shares_above(rank, count) ** testing.samples)


def _note_rate(count: int, chance: float, testing: Testing) -> None:
    rate = -np.expm1(np.log1p(-chance) * testing.comparisons / testing.sharing)
    more = f"1-of-{testing.samples + 1}"
    retest = f", or pass retest={more!r} (--retest {more})" if testing.samples < 4 else ""
    note(
        "comparisons",
        f"The highest of {count} background samples is the limit, and with so few, the chance of a "
        f"false alarm is {rate:.0%} and not {testing.rate:.0%}.",
        f"Sample more{retest}.",
    )


def _with_nothing_quantified(detects: Detects, testing: Testing) -> dict[str, Any]:
    count = detects.count(detects.reporting)
    row: dict[str, Any] = {"model": DOUBLE}
    if false_alarm(1, count, testing) <= testing.allowed:
        row["prediction_limit"] = detects.reporting
    else:
        row["reason"] = (
            f"There are no detects, and {count} samples are too few for a prediction limit at that "
            "rate. Two quantified results in a row still confirm an alarm."
        )
    return row


def ranked_limits(detects: Detects, testing: Testing, textbook: bool) -> dict[str, Any]:
    """The prediction limit is the lowest detect that keeps the rate, or else the highest."""
    if testing.tails == "lower":
        raise InputError("Most of the background is non-detect, so it has no lower limit.")
    testing, y, count = testing._replace(tails="upper"), detects.y, detects.count(detects.highest)
    row: dict[str, Any] = {}
    if 1 - COVERED**count >= CONFIDENCE and not y.right.any():
        row["tolerance_limit"] = detects.highest
    if not detects.quantified.any():
        return row | _with_nothing_quantified(detects, testing)
    values = np.unique(y.upper[detects.quantified & ~y.right])[::-1]
    if not len(values):
        raise InputError("Its detects are all above the range, and give no limit; measure them.")

    def chance(limit: float) -> float:
        return false_alarm(detects.rank(limit), detects.count(limit), testing)

    limit = values[0]
    if chance(limit) > testing.allowed:
        _note_rate(count, chance(limit), testing)
    for lower in values[1:]:
        if chance(lower) > testing.allowed / (1 if textbook else _MARGIN):
            break
        limit = lower
    place = f"{detects.rank(limit)} from the top of {detects.count(limit)}"
    model = f"ranks: number {place} samples, taken as independent"
    return row | {"prediction_limit": float(limit), "model": model}


def limits_of_any_shape(y: Censored, testing: Testing) -> dict[str, Any]:
    """For a background whose samples contradict the model's shape."""
    one_tail, row = testing._replace(tails="upper"), dict[str, Any]()
    if testing.tails == "both":
        one_tail = one_tail._replace(rate=-np.expm1(np.log1p(-testing.rate) / 2))
    if testing.tails != "upper":
        lowest = ranked_limits(Detects(-y, ~y.right, -np.inf, np.nan), one_tail, False)
        row = {"lower_prediction_limit": -lowest["prediction_limit"]}
    if testing.tails != "lower":
        row |= ranked_limits(Detects(y, ~y.left, -np.inf, np.nan), one_tail, False)
    return row | {"model": "ranks, since the samples contradict the model's shape"}
