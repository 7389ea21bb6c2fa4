"""A fit's account of a period's values: for each draw, a mixture of normals, one for each day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special
import scipy.stats
from jaxtyping import Float, Int

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import note
from jaxcens.base.errors import ConvergenceWarning
from jaxcens.core.model.variables import State
from jaxcens.io.data.observations import sampled_years
from jaxcens.monitoring.limits.model import weights
from jaxcens.monitoring.verdicts import judge_chains
from jaxcens.run.packing import pick

Draws = Float[np.ndarray, " sample"]
ByDay = Float[np.ndarray, "sample day"]
_MOST_DAYS, _HALVINGS, _FEWEST_DRAWS = 48, 20, 200


def _systematic(shares: Float[np.ndarray, " item"], count: int) -> Int[np.ndarray, " drawn"]:
    return np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(count) + 0.5) / count)


class Population(NamedTuple):
    """On the model's scale. The draws are from the posterior under the stated prior."""

    drawn: tuple[Int[np.ndarray, " sample"], Int[np.ndarray, " sample"]]  # chain and draw
    states: State
    X: Float[np.ndarray, "day coef"]
    shares: Float[np.ndarray, " day"]  # of the period
    sd: Draws
    logged: bool

    @classmethod
    def of(cls, fit: Fitted, latest: Sequence[int]) -> "Population":
        """The `latest` columns are steps, which stand as they did last. Refuses failed chains."""
        X, years = fit.data.X[~fit.data.y.missing], sampled_years(fit.data)
        judge_chains(fit, np.asarray(fit.draws.beta) @ X.mean(0), "level")
        chances = weights(fit).ravel()
        effective = 1 / (chances**2).sum()
        if effective < _FEWEST_DRAWS:
            message = f"Only about {effective:.0f} draws suit the prior on the sd."
            note("chains", message, "raise draws.", category=ConvergenceWarning)
        drawn = np.divmod(_systematic(chances, fit.size), fit.accepted.shape[1])
        states = pick(fit.draws, drawn)
        X[:, latest] = 1
        # A sample stands for the time round it, so a busy spell counts for no more than it lasted.
        times, visit, repeats = np.unique(years, return_inverse=True, return_counts=True)
        lasts = np.gradient(times) if len(times) > 1 else np.ones(1)
        days, day = np.unique(X, axis=0, return_inverse=True)
        shares = np.bincount(day.ravel(), (lasts / repeats)[visit]) / lasts.sum()
        sd = np.sqrt(fit.model.variance(states))
        return cls(drawn, states, days, shares, sd, bool(fit.data.y.transform))

    def thinned(self, most: int = _MOST_DAYS) -> "Population":
        """With no more days than that, evenly spread from the lowest level to the highest."""
        if len(self.X) <= most:
            return self
        order = np.argsort(self.X @ np.mean(self.states.beta, 0))
        days = order[_systematic(self.shares[order], most)]
        return self._replace(X=self.X[days], shares=np.full(most, 1 / most))

    @property
    def means(self) -> ByDay:
        return np.asarray(self.states.beta) @ self.X.T

    def scaled(self, value: float) -> float:
        """From the file's units."""
        return value if not self.logged else np.log(value) if value > 0 else -np.inf

    def original(self, values: Float[np.ndarray, " value"]) -> list[float]:
        with np.errstate(over="ignore"):
            return (np.exp(values) if self.logged else values).tolist()

    def statistic(self, which: str | float) -> Draws:
        """The mean in the file's units, or a quantile; either as a value on the model's scale."""
        if which == "mean" and self.logged:
            return scipy.special.logsumexp(self.means, 1, self.shares) + self.sd**2 / 2
        if which == "mean":
            return self.means @ self.shares
        few = self.thinned()
        means, shares = few.means, few.shares
        low, high = (
            end + scipy.special.ndtri(which) * self.sd for end in (means.min(1), means.max(1))
        )
        for _ in range(_HALVINGS * (len(self.X) > 1)):
            middle = (low + high) / 2
            under = (
                scipy.special.ndtr((middle[:, None] - means) / self.sd[:, None]) @ shares < which
            )
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return (low + high) / 2


_SHORT_TAIL, _MISSHAPEN = 0.02, 1e-3  # chances under the model
_DRAWS, _FEWEST, _MOST = 200, 8, 2000


def tail_is_too_long(fit: Fitted, model: Population, sign: int) -> bool:
    """Whether the model expects some sample above the highest; or with -1, below the lowest."""
    y, seen, every = fit.data.y, ~fit.data.y.missing, slice(None, None, len(model.sd) // _DRAWS + 1)
    furthest = (y.upper if sign > 0 else -y.lower)[seen].max()
    means = sign * np.asarray(model.states.beta)[every] @ fit.data.X[seen].T
    within = scipy.special.log_ndtr((furthest - means) / model.sd[every, None]).sum(1)
    return bool(np.exp(within).mean() < _SHORT_TAIL)


def is_misshapen(fit: Fitted, model: Population) -> bool:
    """Shapiro and Wilk's test, with a draw for each censored value. Coarse rounding fails it."""
    y, seen = fit.data.y, ~fit.data.y.missing
    if len(np.unique(y.lower[y.measured])) < max(y.measured.sum() / 2, _FEWEST):
        return False
    assert fit.completed is not None
    residuals = (fit.completed - fit.data.X @ np.mean(model.states.beta, 0))[seen]
    return bool(scipy.stats.shapiro(residuals[-_MOST:]).pvalue < _MISSHAPEN)
