"""Estimate a period's statistic with its limits; and next year, and the year a standard is met."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.limit_options import Compliance
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import sampled_years
from jaxcens.monitoring.choice import FEWEST_MEASURED
from jaxcens.monitoring.fitter import Answer
from jaxcens.monitoring.level import last_error
from jaxcens.monitoring.limits.period import Period
from jaxcens.monitoring.limits.population import Draws, Population, tail_is_too_long
from jaxcens.monitoring.limits.standing import Bounds
from jaxcens.monitoring.quick_fit import trend_place
from jaxcens.monitoring.shape import change_of

OF_STATISTIC = "estimate", "lower_limit", "upper_limit"
OF_YEAR = "year_at_standard", "year_at_standard_lower", "year_at_standard_upper"
OF_OUTLOOK = "p_below_next_year", "p_exceed_next_year", *OF_YEAR
# Measured samples: up to the first they leave the tails and the correlation to the model, and from
# the second they speak for themselves.
_FEW, _MANY = 35, 50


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


def _widened(own: Draws, model: Draws, weights: Sequence[float]) -> Draws:
    """The samples' draws in order, moved out toward the model's: those below, and those above."""
    own, levels = np.sort(own), (np.arange(len(own)) + 0.5) / len(own)
    beyond = np.quantile(model, levels) - own
    return own + np.where(
        levels < 0.5, weights[0] * beyond.clip(None, 0), weights[1] * beyond.clip(0)
    )


class PeriodEstimates(NamedTuple):
    """The samples describe a period, where enough are measured. The model widens a short one's."""

    model: Population
    own: Period | None
    few: float  # the weight of the model's limits
    suits: dict[int, bool]  # whether its tail does, below and above

    @classmethod
    def of(cls, fit: Fitted, steps: Sequence[bool], textbook: bool) -> "PeriodEstimates":
        """`steps` says of each whether it is real, and so stays in the period as it happened."""
        y, places = fit.data.y, range(len(fit.data.names) - len(steps), len(fit.data.names))
        latest = [at for at, real in zip(places, steps, strict=True) if not real]
        model, measured = Population.of(fit, latest), (y.measured | y.interval).sum()
        if textbook or measured < min(FEWEST_MEASURED, (~y.missing).sum() / 2):
            return cls(model, None, 1, {-1: True, 1: True})
        suits = {sign: not tail_is_too_long(fit, model, sign) for sign in (-1, 1)}
        few = float(np.interp(measured, (_FEW, _MANY), (1, 0)))
        return cls(model, Period.of(fit, model, latest), few, suits)

    def estimate(self, which: str | float) -> float:
        """On the model's scale."""
        if self.own is None:
            return float(np.median(self.model.statistic(which)))
        return self.own.estimate(which)

    def statistic(self, which: str | float) -> tuple[float, Draws]:
        """That, and its draws."""
        draws = self.model.statistic(which)
        if self.own is not None:
            # An upper tail that is too long also lifts the mean, and so its lower limit.
            weights = [self.few * (self.suits[sign] and self.suits[1]) for sign in (-1, 1)]
            draws = _widened(self.own.statistic(which, 1 - min(weights)), draws, weights)
        return self.estimate(which), draws


def complied(fit: Fitted, steps: Sequence[bool], bounds: Bounds, asked: Compliance) -> Answer:
    statistic, confidence, years = asked.statistic, asked.confidence, sampled_years(fit.data)
    places = range(len(fit.data.names) - len(steps), len(fit.data.names))
    found = PeriodEstimates.of(fit, steps, asked.textbook)
    model, suits, (estimate, draws) = found.model, found.suits, found.statistic(statistic)
    ends = model.original(np.array([estimate, *np.quantile(draws, [1 - confidence, confidence])]))
    row: dict[str, Any] = dict(zip(OF_STATISTIC, ends, strict=True))
    for name, sign, bound in zip(("p_below", "p_exceed"), (-1, 1), bounds, strict=True):
        if np.isnan(bound):
            continue
        at = model.scaled(bound)
        row[name] = float((sign * draws > sign * at).mean())
        if np.ptp(years):
            row |= _outlook(fit, model, all(suits.values()), places, statistic, (name, sign, at))
    return {"row": row, "change": change_of(fit) if fit.data.slopes else None}


def _outlook(
    fit: Fitted,
    model: Population,
    suits: bool,
    steps: Sequence[int],
    statistic: str | float,
    bound: tuple[str, int, float],
) -> dict[str, float]:
    """From the model's shape if that `suits`; or else from the samples, moved along the trend."""
    (name, sign, at), fitted = bound, fit.data.X[~fit.data.y.missing]
    trend = [trend_place(fit.data)] if fit.data.slopes else []
    moved, X = [*steps, *trend], model.X.copy()
    X[:, moved] = latest = np.append(np.ones(len(steps)), fitted[:, trend].max(0))
    if suits:
        now, slope = model._replace(X=X), np.asarray(model.states.beta)[:, trend].sum(1)
        above, today = _next_year(fit, now, slope, at), now.statistic(statistic)
    else:
        then = Period.of(fit, model, [])
        slope = then.beta[:, trend].sum(1)
        values = then.values + then.beta[:, moved] @ (latest - fitted[:, moved]).T
        above = then._replace(values=values + slope[:, None] / 2).share_above(at)
        today = then._replace(values=values).statistic(statistic, 1)
    row = {f"{name}_next_year": above if sign > 0 else 1 - above}
    return row | (
        _year_met(sign * (today - at), sign * slope, sampled_years(fit.data)) if trend else {}
    )


def _with_no_detects(limits: np.ndarray, standard: float, asked: Compliance) -> dict[str, Any]:
    """A quantile p is under the k-th lowest limit with confidence 1 - p^k."""
    under = int((limits <= standard).sum())
    row: dict[str, Any] = {"p_exceed_next_year": 0.5 / (under + 1)} if under else {}
    if asked.statistic == "mean":
        reason = "counts cannot bound a mean. They can bound a median (--statistic median)"
        return row | {"reason": f"There are no detects, and {reason}."}
    needed = _needed(asked.statistic, asked.confidence)
    if len(limits) < needed:
        reason = f"counts bound that quantile only from {needed} samples; sample more"
        return row | {"reason": f"There are no detects, and {reason}."}
    row["upper_limit"] = float(np.sort(limits)[needed - 1])
    if not np.isnan(standard):
        row["p_exceed"] = asked.statistic**under
    if row["upper_limit"] > standard:
        row["reason"] = "There are no detects, but the detection limits are above the standard."
    return row


def _all_above_the_range(limits: np.ndarray, asked: Compliance) -> dict[str, Any]:
    """For a mean, the share that is surely above the lowest limit counts; the rest is zero."""
    if asked.statistic == "mean":
        share = (1 - asked.confidence) ** (1 / len(limits))
        row = {"lower_limit": float(share * limits.min())} if limits.min() > 0 else {}
    else:
        needed = _needed(1 - asked.statistic, asked.confidence)
        row = {"lower_limit": float(np.sort(limits)[-needed])} if len(limits) >= needed else {}
    return row | {"reason": "Every value is above the range, so there is no estimate."}


def _needed(share: float, confidence: float) -> int:
    return int(np.ceil(np.log(1 - confidence) / np.log(share) - 1e-9))


def counted_statistic(y: Censored, standard: float, asked: Compliance) -> dict[str, Any]:
    """Where every value is censored on one side."""
    if y.left.all():
        row = _with_no_detects(y.upper, standard, asked)
    else:
        row = _all_above_the_range(y.lower, asked)
    return row | {"model": "counts: nothing measured, taken as independent"}
