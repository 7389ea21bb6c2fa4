"""Prediction and tolerance limits from background, with retests (Unified Guidance, chapter 19)."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.monitoring.fitter import Answer
from jaxcens.monitoring.limits.plan import CONFIDENCE, COVERED, Testing
from jaxcens.monitoring.limits.population import Population, is_misshapen, tail_is_too_long

LIMITS = "prediction_limit", "tolerance_limit", "lower_prediction_limit"
_NODES, _MOST_DAYS = 24, 16


def _one_fails(
    fit: Fitted, values: Population, testing: Testing, sign: int
) -> Callable[[float], Float[np.ndarray, " sample"]]:
    """From a limit, the chance that a sample and all its retests are above it; or with
    the `sign` -1, below it.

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
        above = scipy.special.ndtr(sign * (centres - limit) / own)
        return above**testing.samples @ (chances / chances.sum()) @ few.shares

    return fails


def _prediction_limit(fit: Fitted, values: Population, testing: Testing, sign: int) -> float:
    """On the model's scale."""
    fails, centre = _one_fails(fit, values, testing, sign), float(np.median(values.means))
    width = sign * float(np.median(values.sd))

    def excess(sds: float) -> float:
        """On scales that make it nearly straight."""
        rate = testing.false_alarm(fails(centre + width * np.sinh(sds)))
        return float(
            scipy.special.ndtri(np.clip(rate, 1e-300, 1 - 1e-16))
            - scipy.special.ndtri(testing.allowed)
        )

    return float(centre + width * np.sinh(scipy.optimize.brentq(excess, -4, 12, xtol=1e-4)))


def limited(fit: Fitted, steps: Sequence[bool], testing: Testing) -> Answer:
    count = len(fit.data.names)
    values = Population.of(fit, range(count - len(steps), count))
    limits = {"tolerance_limit": np.quantile(values.statistic(COVERED), CONFIDENCE)}
    if testing.tails != "lower":
        limits["prediction_limit"] = _prediction_limit(fit, values, testing, 1)
    if testing.tails != "upper":
        limits["lower_prediction_limit"] = _prediction_limit(fit, values, testing, -1)
    row = dict(zip(limits, values.original(np.array([*limits.values()])), strict=True))
    signs = {"upper": [1], "lower": [-1], "both": [-1, 1]}[testing.tails]
    belied = is_misshapen(fit, values) or any(tail_is_too_long(fit, values, s) for s in signs)
    return {"row": row, "belied": belied}
