"""Prediction and tolerance limits from background, with retests (Unified Guidance, chapter 19)."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.monitoring.limits.population import Population
from jaxcens.monitoring.record import Record
from jaxcens.monitoring.store import Answer

LIMITS = "prediction_limit", "tolerance_limit"
COVERED = CONFIDENCE = 0.95  # of the tolerance limit
_NODES, _MOST_DAYS = 24, 16


class Testing(NamedTuple):
    """How one limit is used."""

    samples: int  # that must all be above it
    events: int
    sharing: float  # the tests in a round that use it
    comparisons: int  # in the whole site
    rate: float  # for the whole site
    gap: float | None  # in years, from a sample to its retest

    @property
    def allowed(self) -> float:
        """Its share of the site's false alarms. Other limits fail independently of it."""
        return float(-np.expm1(np.log1p(-self.rate) * self.sharing / self.comparisons))

    def false_alarm(self, one_fails: Float[np.ndarray, " sample"]) -> float:
        """From each draw's chance that one test fails."""
        passes = np.log1p(-np.minimum(one_fails, 1 - 1e-16)) * self.events * self.sharing
        return float(-np.expm1(passes).mean())


def _one_fails(
    fit: Fitted, values: Population, testing: Testing
) -> Callable[[float], Float[np.ndarray, " sample"]]:
    """From a limit, the chance that a sample and all its retests are above it.

    They share a part of their error, which is exact for one retest. More take a mean correlation.
    """
    sd, shared, nodes, chances = values.sd[:, None, None], np.zeros(1), np.zeros(1), np.ones(1)
    if values.states.tau is not None and testing.samples > 1:
        gap = (
            np.nanmedian(fit.data.gaps)
            if testing.gap is None
            else testing.gap * fit.data.year_length
        )
        lags = np.array([j - i for j in range(testing.samples) for i in range(j)])
        shared = fit.model.correlation(values.states, gap * lags[:, None]).mean(0)[:, None, None]
        nodes, chances = scipy.special.roots_hermitenorm(_NODES)
    few = values.thinned(_MOST_DAYS)
    centres, own = few.means[..., None] + sd * np.sqrt(shared) * nodes, sd * np.sqrt(1 - shared)

    def fails(limit: float) -> Float[np.ndarray, " sample"]:
        above = scipy.special.ndtr((centres - limit) / own)
        return above**testing.samples @ (chances / chances.sum()) @ few.shares

    return fails


def limited(fit: Fitted, steps: Sequence[bool], testing: Testing) -> Answer:
    count = len(fit.data.names)
    values = Population.of(fit, range(count - len(steps), count))
    fails, centre = _one_fails(fit, values, testing), float(np.median(values.means))
    width = float(np.median(values.sd))

    def excess(sds: float) -> float:
        """On scales that make it nearly straight."""
        rate = testing.false_alarm(fails(centre + width * np.sinh(sds)))
        return float(
            scipy.special.ndtri(np.clip(rate, 1e-300, 1 - 1e-16))
            - scipy.special.ndtri(testing.allowed)
        )

    prediction = centre + width * np.sinh(scipy.optimize.brentq(excess, -4, 12, xtol=1e-4))
    tolerance = np.quantile(values.statistic(COVERED), CONFIDENCE)
    return {
        "row": dict(zip(LIMITS, values.original(np.array([prediction, tolerance])), strict=True))
    }


def counted_limits(samples: Record, testing: Testing) -> dict[str, Any]:
    """With no detects. The share of values above the highest of n samples is Beta(1, n)."""
    count, highest = len(samples.y), float(samples.y.upper.max())
    row: dict[str, Any] = {"model": "counts: no detects, taken as independent"}
    above = -np.expm1(np.log((np.arange(10**5) + 0.5) / 10**5) / count)
    lacking = []
    if testing.false_alarm(above**testing.samples) <= testing.allowed:
        row["prediction_limit"] = highest
    else:
        lacking.append("a prediction limit at that rate")
    if 1 - COVERED**count >= CONFIDENCE:
        row["tolerance_limit"] = highest
    else:
        lacking.append("a tolerance limit")
    if lacking:
        row["reason"] = (
            f"There are no detects, and {count} samples are too few for {' or '.join(lacking)}."
        )
    if "prediction_limit" not in row:
        row["reason"] += " The Guidance's rule is then that two detects in a row confirm an alarm."
    return row
