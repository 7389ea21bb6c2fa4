"""A series' straight model with independent errors, by which it is checked before a fit."""

from typing import NamedTuple

import numpy as np

from jaxcens.io.data.observations import Observations, sampled_years
from jaxcens.io.data.tobit import ByRow, Matrix, Tobit, tobit

_WILD = 3.0  # sds, beyond which a value counts only as being that far out


class QuickFit(NamedTuple):
    """On the rows that have a result."""

    data: Observations
    years: ByRow
    lower: ByRow
    upper: ByRow
    X: Matrix
    fit: Tobit

    @classmethod
    def of(cls, data: Observations) -> "QuickFit":
        seen = ~data.y.missing
        lower, upper, X = data.y.lower[seen], data.y.upper[seen], data.X[seen]
        X = np.column_stack([X, data.group[seen, None] == np.unique(data.group[seen])[1:]])
        fit = tobit(lower, upper, X)
        spread = (
            min(1.48 * np.median(np.abs(fit.errors)), 1) if (lower == upper).mean() > 0.7 else 1
        )
        low, high = (fit.mean + sign * _WILD * max(spread, 0.3) * fit.sd for sign in (-1, 1))
        above = lower > high
        below = upper < low
        if above.any() or below.any():
            lower = np.select([above, below], [high, -np.inf], lower)
            upper = np.select([above, below], [np.inf, low], upper)
            fit = tobit(lower, upper, X, start=fit.parameters)
        return cls(data, sampled_years(data), lower, upper, X, fit)

    @property
    def trend(self) -> int:
        """Its place among the coefficients."""
        return trend_place(self.data)

    @property
    def apart(self) -> ByRow:
        """How far each value, or the nearer end of its interval, lies from the fit."""
        y, mean = self.data.y, self.fit.mean
        return np.maximum(y.lower[~y.missing] - mean, mean - y.upper[~y.missing]).clip(0)

    @property
    def censored(self) -> float:
        return float(np.isinf(self.upper - self.lower).mean())

    @property
    def exact(self) -> bool:
        """Whether it leaves no errors to judge by, as when the values are all one."""
        return bool(self.fit.sd[0] < 1e-9 * np.abs(self.fit.mean).max() + 1e-40)

    def with_terms(self, X: Matrix) -> Tobit:
        return tobit(self.lower, self.upper, X)

    def with_spread(self, by: ByRow) -> Tobit:
        return tobit(self.lower, self.upper, self.X, by[:, None], self.fit.parameters)


def trend_place(data: Observations) -> int:
    assert data.slopes is not None
    (slope,) = data.slopes.values()
    return int(np.abs(slope).argmax())
