"""A series against its standard: a statistic with its limits, next year, and the year it is met."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.limit_options import Compliance
from jaxcens.io.data.observations import sampled_years
from jaxcens.monitoring.level import last_error
from jaxcens.monitoring.limits.population import Population
from jaxcens.monitoring.quick_fit import trend_place
from jaxcens.monitoring.record import Record
from jaxcens.monitoring.shape import change_of
from jaxcens.monitoring.store import Answer

OF_STATISTIC = "estimate", "lower_limit", "upper_limit"
OF_YEAR = "year_at_standard", "year_at_standard_lower", "year_at_standard_upper"


def _status(lower: float, upper: float, standard: float) -> str:
    return "above" if lower > standard else "below" if upper <= standard else "undecided"


def _next_year(
    fit: Fitted, now: Population, slope: Float[np.ndarray, " sample"], at: float
) -> float:
    """The chance that one sample, on any day of the year after the last, is above `at`."""
    ahead = np.random.default_rng(0).random(len(slope))
    means, variance = now.means + (slope * ahead)[:, None], now.sd**2
    if now.states.tau is not None:
        kept = np.exp(-ahead * fit.data.year_length / now.states.tau)
        means += (kept * last_error(fit)[now.drawn])[:, None]
        variance = variance - kept**2 * now.states.sigma2
    return float(
        (scipy.special.ndtr((means - at) / np.sqrt(variance)[:, None]) @ now.shares).mean()
    )


def _year_met(
    over: Float[np.ndarray, " sample"], slope: Float[np.ndarray, " sample"], years: np.ndarray
) -> dict[str, float]:
    """From how far the statistic is over the standard at the last sample. inf is never."""
    with np.errstate(divide="ignore"):
        year = np.where(slope < 0, years.max() - over / slope, np.copysign(np.inf, over))
    median, lower, upper = np.quantile(year, [0.5, 0.025, 0.975], method="nearest").tolist()
    if np.median(slope) >= 0 or median < years.min():  # it rises, or was never above
        return {}
    return dict(zip(OF_YEAR, (median, max(lower, years.min()), upper), strict=True))


def complied(
    fit: Fitted,
    steps: Sequence[bool],
    standard: float,
    statistic: str | float,
    confidence: float,
) -> Answer:
    """`steps` says of each whether it is real, and so stays in the period as it happened."""
    places = range(len(fit.data.names) - len(steps), len(fit.data.names))
    period = Population.of(fit, [at for at, real in zip(places, steps, strict=True) if not real])
    draws = period.statistic(statistic)
    ends = period.original(np.quantile(draws, [0.5, 1 - confidence, confidence]))
    row: dict[str, Any] = dict(zip(OF_STATISTIC, ends, strict=True))
    if not np.isnan(standard):
        at, X, slope = period.scaled(standard), period.X.copy(), np.zeros(len(draws))
        X[:, places] = 1
        if fit.data.slopes:
            place = trend_place(fit.data)
            X[:, place] = fit.data.X[~fit.data.y.missing, place].max()
            slope = np.asarray(period.states.beta)[:, place]
        now = period._replace(X=X)
        row |= {
            "p_exceed": float((draws > at).mean()),
            "status": _status(ends[1], ends[2], standard),
        }
        row["p_exceed_next_year"] = _next_year(fit, now, slope, at)
        if fit.data.slopes:
            row |= _year_met(now.statistic(statistic) - at, slope, sampled_years(fit.data))
    return {"row": row, "change": change_of(fit) if fit.data.slopes else None}


def counted_compliance(samples: Record, standard: float, asked: Compliance) -> dict[str, Any]:
    """With no detects. A quantile p is under the k-th lowest limit with confidence 1 - p^k."""
    limits, row = np.sort(samples.y.upper), dict[str, Any]()
    under = int((limits <= standard).sum())
    if not np.isnan(standard):
        row["status"] = "undecided"
        row |= {"p_exceed_next_year": 0.5 / (under + 1)} if under else {}
    if asked.statistic == "mean":
        reason = "counts cannot bound a mean. They can bound a median (--statistic median)"
        return row | {"reason": f"There are no detects, and {reason}."}
    needed = int(np.ceil(np.log(1 - asked.confidence) / np.log(asked.statistic) - 1e-9))
    if len(limits) < needed:
        reason = f"counts bound that quantile only from {needed} samples; sample more"
        return row | {"reason": f"There are no detects, and {reason}."}
    upper = float(limits[needed - 1])
    row |= {"upper_limit": upper, "model": "counts: no detects, taken as independent"}
    if not np.isnan(standard):
        row |= {"p_exceed": asked.statistic**under, "status": _status(-np.inf, upper, standard)}
    if upper > standard:
        row["reason"] = "There are no detects, but the detection limits are above the standard."
    return row
