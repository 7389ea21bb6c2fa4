"""Hold a series to its standards: its literal status, and whether it complies.

Nothing here depends on how the statistic was estimated.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError
from jaxcens.base.limit_options import Compliance
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.data.censored import Censored
from jaxcens.monitoring import record
from jaxcens.monitoring.record import Record
from jaxcens.monitoring.series import SiteSeries

_FEWEST = 3  # samples, that can show a failure without a model
VARYING = (
    "Where the standard varies, each sample is held to its own. `standard` and `minimum` are then "
    "those of the last year, and the figures are of the samples as rescaled to them."
)


class Bounds(NamedTuple):
    """One figure for each end of a series' range. An open end is NaN."""

    minimum: float = np.nan
    standard: float = np.nan

    @classmethod
    def of(cls, samples: Record | None, linear: bool) -> "Bounds":
        ends = () if samples is None else samples.allowed
        return cls(*(record.typical(end, samples, linear) for end in ends if samples))


def _rescaled(y: Censored, own: np.ndarray, usual: np.ndarray, linear: bool) -> Censored:
    """Straight on the model's scale, it takes each row's `own` ends to the `usual` ones."""
    forward, back = (np.asarray, np.asarray) if linear else (np.log, np.exp)
    own, usual = forward(own), forward(usual)
    stretch = np.ptp(usual) / np.ptp(own, axis=0) if len(usual) > 1 else 1
    ends = []
    for end in (y.lower, y.upper):
        movable = np.isfinite(end) & (linear | (end > 0))
        moved = back(usual[0] + stretch * (forward(np.where(movable, end, 1)) - own[0]))
        ends.append(np.where(np.isnan(moved), np.nan, np.where(movable, moved, end)))
    return Censored(*ends)


def on_one_standard(series: SiteSeries) -> SiteSeries:
    """Each value stands to one standard as it stood to its own. Itself, if none varies."""
    samples, read = record.samples_of(series, None), series.rows.intervals
    if series.allowed is None or samples is None or read is None:
        return series
    if not any(map(record.varies, samples.allowed)):
        return series
    usual = np.array(Bounds.of(samples, series.linear))
    ends = np.flatnonzero(~np.isnan(usual) & (series.linear | (usual > 0)))
    own = np.array(series.allowed)[ends]
    if not series.linear and (not len(ends) or (own <= 0).any()):
        raise InputError(
            "The standard varies, and reaches zero.", "pass scale='linear' (--scale linear)."
        )
    lacking = np.isnan(own).any(0) & ~read.y.missing
    if lacking.any():
        with rows_labelled(series.rows.table.index):
            doubt(
                "limits",
                f"The standard varies, and there is none in {name_rows(lacking)}.",
                "fill it in, or leave those rows out (where=, --where).",
            )
    y = _rescaled(read.y, own, usual[ends], series.linear)
    return series._replace(rows=dataclasses.replace(series.rows, intervals=read._replace(y=y)))


def _status(lower: float, upper: float, bounds: Bounds) -> str:
    """A limit that is NaN says nothing. A value at a bound meets it."""
    if lower > bounds.standard:
        return "above"
    if upper < bounds.minimum:
        return "below"
    over, under = lower >= bounds.minimum, upper <= bounds.standard
    if np.isnan(bounds.minimum):
        return "below" if under else "undecided"
    if np.isnan(bounds.standard):
        return "above" if over else "undecided"
    return "within" if over and under else "undecided"


def _clearly_over(excess: np.ndarray, share: float | None, confidence: float) -> bool:
    """Student's test of a mean; or a sign test, where that `share` of values may be over."""
    count, over = len(excess), int((excess > 0).sum())
    if count < _FEWEST or over == count:
        return count >= _FEWEST
    if share is not None:
        return bool(scipy.special.bdtrc(over - 1, count, share) < 1 - confidence)
    margin = scipy.special.stdtrit(count - 1, confidence) * excess.std(ddof=1) / np.sqrt(count)
    return bool(excess.mean() > margin)


def _last_year(samples: Record, bounds: Bounds, asked: Compliance) -> str:
    """Whether its own samples comply. A censored one counts as whatever proves least."""
    y = samples.y.take(np.flatnonzero(samples.recent))
    lower = np.where(y.left & (y.upper > 0), 0, y.lower)
    ends = np.clip([lower, y.upper], -1e100, 1e100)
    verdicts = {"yes"}
    for sign, bound in zip((-1, 1), bounds, strict=True):
        least, most = np.sort(sign * (ends - bound), axis=0)
        least[(y.right if sign > 0 else y.left) & (least == 0)] = 1e-100  # >10 is past 10
        if asked.statistic == "mean":
            share, statistic = None, most.mean()
        else:
            share = 1 - asked.statistic if sign > 0 else asked.statistic
            statistic = np.quantile(most, 1 - share)
        if statistic > 1e-12 * abs(bound):
            verdicts.add("no" if _clearly_over(least, share, asked.confidence) else "undecided")
    return next(verdict for verdict in ("no", "undecided", "yes") if verdict in verdicts)


def _by_every_sample(y: Censored, bounds: Bounds) -> str:
    """Where they all fail, so does any statistic of them."""
    if len(y) >= _FEWEST and record.are_above(y, bounds.standard).all():
        return "above"
    if len(y) >= _FEWEST and record.are_above(-y, -bounds.minimum).all():
        return "below"
    return "undecided"


def counts_of(samples: Record | None, bounds: Bounds) -> dict[str, Any]:
    """Against the minimum. `record.describe` gives those against the standard."""
    if samples is None or np.isnan(bounds.minimum):
        return {}
    below = record.are_above(-samples.y, -samples.allowed.minimum)
    return {"minimum": bounds.minimum, "below_minimum": int(below.sum())}


def held(
    estimated: Mapping[str, Any], samples: Record, bounds: Bounds, asked: Compliance
) -> dict[str, Any]:
    """`estimated` may have the statistic's limits. `samples` are on one standard."""
    if np.isnan(bounds).all():
        return {}
    lower, upper = (estimated.get(f"{end}_limit", np.nan) for end in ("lower", "upper"))
    status = _status(lower, upper, bounds)
    if status == "undecided" and "estimate" not in estimated:
        status = _by_every_sample(samples.y, bounds)
    failed = {"above": bounds.standard, "below": bounds.minimum}.get(status, np.nan)
    last_year = _last_year(samples, bounds, asked)
    if not np.isnan(failed) or last_year == "no":
        complies = "no"
    else:
        complies = "undecided" if status == "undecided" else last_year
    row = {"status": status, "complies": complies}
    if np.isnan(failed) and complies != "yes" and (status != "undecided" or complies == "no"):
        how = "do not comply" if complies == "no" else "do not show that it complies"
        said = f"The samples of its last year {how}; for that year alone, pass last=1 (--last 1)."
        row["reason"] = f"{estimated.get('reason', '')} {said}".strip()
    return row
