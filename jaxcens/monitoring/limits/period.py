"""A period as its own samples describe it, by ranks and by Rubin's (1981) Bayesian bootstrap.

Real concentrations are often not log-normal. So the model only says where the censored values lie.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float, Int

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.data.observations import Observations, sampled_years
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring.limits.population import Draws, Population
from jaxcens.monitoring.undated import is_survey

ByRow = Float[np.ndarray, " row"]
_MOST_VALUES, _DRAWS = 2 * 10**6, (400, 4000)
_FILLED = 0.8  # of the months or quarters, for each of them to count the same
_EVEN = 0.3  # the sd of their visits over the mean, under which each visit counts the same
_TAIL = 3, 15  # the fewest and most extreme samples whose spacing gives the tail beyond them
_STORMY = 0.5, 0.8  # that tail's scale in logs, over which a mean comes to allow for a missed storm


def _shares(data: Observations, visit: Int[np.ndarray, " row"]) -> ByRow:
    """Each month, quarter or year counts once, so a busy spell counts only as long as it lasted."""
    times, of_visit = np.asarray(data.time)[~data.y.missing], 1 / np.bincount(visit)[visit]
    months = times.astype("M8[M]").astype(int) if is_dated(times) else 12 * sampled_years(data)
    for length in (1, 3, 12):
        periods, period = np.unique((months + 1e-6) // length, return_inverse=True)
        if len(periods) >= _FILLED * (np.ptp(periods) + 1):
            break
    visits = np.bincount(period, of_visit)
    shares = of_visit if visits.std() < _EVEN * visits.mean() else of_visit / visits[period]
    return shares / shares.sum()


class Period(NamedTuple):
    """Each draw has its own censored values, on the model's scale."""

    values: Float[np.ndarray, "sample row"]
    beta: Float[np.ndarray, "sample coef"]
    shares: ByRow
    visit: Int[np.ndarray, " row"]  # duplicates share one
    logged: bool

    @classmethod
    def of(cls, fit: Fitted, model: Population, latest: Sequence[int]) -> "Period":
        """The `latest` columns are steps, which stand as they did last."""
        y, seen, years = fit.data.y, ~fit.data.y.missing, sampled_years(fit.data)
        X, lower, upper = fit.data.X[seen], y.lower[seen], y.upper[seen]
        random = np.random.default_rng(0)
        some = random.integers(len(model.sd), size=np.clip(_MOST_VALUES // len(X), *_DRAWS))
        beta, sd, hidden = np.asarray(model.states.beta)[some], model.sd[some, None], lower < upper
        values, mean = np.tile(lower, (len(some), 1)), beta @ X[hidden].T
        flip = np.where(np.isinf(upper[hidden]), -1, 1)  # so that the mass is in the accurate tail
        low, high = (scipy.special.ndtr(flip * (e[hidden] - mean) / sd) for e in (lower, upper))
        z = scipy.special.ndtri((low + (high - low) * random.random(low.shape)).clip(1e-300, 1))
        values[:, hidden] = (mean + flip * sd * z).clip(lower[hidden], upper[hidden])
        values += beta[:, latest] @ (1 - X[:, latest].T)
        visit = np.arange(len(X)) if is_survey(years) else np.unique(years, return_inverse=True)[1]
        return cls(values, beta, _shares(fit.data, visit), visit, model.logged)

    @property
    def levels(self) -> Draws:
        """Evenly spread from 0 to 1, one for each draw."""
        return (np.arange(len(self.values)) + 0.5) / len(self.values)

    @property
    def worth(self) -> float:
        """Kish's: as many visits of equal shares would be as precise."""
        return float(1 / (np.bincount(self.visit, self.shares) ** 2).sum())

    def _mean(self, shares: Float[np.ndarray, "*sample row"]) -> Draws:
        if self.logged:
            return scipy.special.logsumexp(self.values, 1, shares)
        return (self.values * shares).sum(1)

    def _at(self, places: Draws) -> Draws:
        """Hazen's quantiles, at one place from 0 to 1 for each draw."""
        order = np.argsort(self.values)
        values, shares = np.take_along_axis(self.values, order, 1), self.shares[order]
        middles, each = shares.cumsum(1) - shares / 2, np.arange(len(values))
        above = (middles < places[:, None]).sum(1).clip(1, values.shape[1] - 1)
        (left, low), (right, high) = (
            (middles[each, k], values[each, k]) for k in (above - 1, above)
        )
        way = ((places - left) / (right - left)).clip(0, 1)
        if self.logged:
            return scipy.special.logsumexp([low, high], 0, [1 - way, way])
        return low + way * (high - low)

    def estimate(self, which: str | float) -> float:
        """The plain statistic."""
        if isinstance(which, str):
            return float(np.median(self._mean(self.shares)))
        return float(np.median(self._at(np.full(len(self.values), which))))

    def _tail(self, sign: int) -> Draws:
        """The scale of an exponential tail, from the most extreme samples on that side."""
        ordered = np.sort(sign * self.values)[:, -1 - np.clip(int(self.worth) // 4, *_TAIL) :]
        return (ordered[:, 1:] - ordered[:, :1]).mean(1)

    def _bootstrapped_mean(self) -> Draws:
        """A long tail hides storms, so its upper draws allow for one more sample like the top."""
        random, size = np.random.default_rng(1), (len(self.values), self.visit.max() + 1)
        shares = self.shares * random.exponential(size=size)[:, self.visit]
        means = self._mean(shares / shares.sum(1, keepdims=True))
        missed = np.interp(np.median(self._tail(1)), _STORMY, (0, 1))
        if not (self.logged and missed):
            return means
        share = random.beta(missed, self.worth, len(means))
        lifted = scipy.special.logsumexp([means, self.values.max(1)], 0, [1 - share, share])
        return np.where(self.levels < 0.5, np.sort(means), np.sort(lifted))

    def statistic(self, which: str | float, tails: float) -> Draws:
        """`tails` is the weight of those beyond the extreme samples."""
        if isinstance(which, str):
            return self._bootstrapped_mean()
        count, levels = self.worth, self.levels
        ranks = np.linspace(1, count, max(round(count), 2))
        under = scipy.special.betainc(count + 1 - ranks, ranks, 1 - which)  # the quantile is, each
        found = self._at((np.interp(levels, under, ranks) - 0.5) / count)
        for sign, share, chances in ((1, 1 - which, 1 - levels), (-1, which, levels)):
            beyond = -np.expm1(np.log(chances) / count)  # the share that is past the last sample
            found += sign * tails * self._tail(sign) * np.log(beyond / share).clip(0)
        return found

    def share_above(self, value: float) -> float:
        """With Jeffreys's prior, since the next sample may pass them all."""
        return float(
            (((self.values > value) @ self.shares).mean() * self.worth + 0.5) / (self.worth + 1)
        )
