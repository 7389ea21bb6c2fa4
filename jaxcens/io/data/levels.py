"""Whether a series' values differ between labels, beyond what its model explains."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxcens.io.data.tobit import tobit

ByRow = Float[np.ndarray, " row"]
Matrix = Float[np.ndarray, "row column"]
_SPARE = 4  # degrees of freedom; fewer show nothing
_SCREEN = 0.02  # a chance above this with the limits as values is not worth a censored fit


class Difference(NamedTuple):
    chance: float = 1.0  # of one as large, were there none
    share: float = 0.0  # of the variance that the model leaves
    size: float = 0.0  # in standard deviations


def basis(X: Matrix) -> Matrix:
    """Orthonormal columns that span those of X, whose entries are at most about 1."""
    U, singular, _ = np.linalg.svd(X, full_matrices=False)
    return U[:, singular > 1e-8]


def difference(y: ByRow, past: ByRow, model: Matrix, labels: Matrix) -> Difference:
    """An F test of adding `labels` to the orthonormal `model`, for rows in order of time.

    `past` is -1 where y is a left limit, 1 where it is a right one, and else 0.
    """
    added = basis(labels - model @ (model.T @ labels))
    count, spare = added.shape[1], len(y) - model.shape[1] - added.shape[1]
    if not count or spare < _SPARE or (past == 0).sum() < _SPARE:
        return Difference()

    def tested(values: ByRow, ratio: float | None = None) -> Difference:
        effect = added @ (added.T @ values)
        errors = values - model @ (model.T @ values) - effect
        between, within = effect @ effect + 1e-24, errors @ errors + 1e-20
        ratio = between / within if ratio is None else ratio
        # Labels that come in runs also pick up the slow swings of correlated errors.
        slow = errors[1:] @ errors[:-1] / within
        slow += (1 + abs(slow)) * (len(y) - spare) / len(y)  # the fit took this much out
        both = min(max(slow, 0), 0.9) * max(effect[1:] @ effect[:-1] / between, 0)
        chance = special.fdtrc(count, spare, ratio * spare / count * (1 - both) / (1 + both))
        return Difference(chance, ratio / (1 + ratio), np.ptp(effect) / np.sqrt(within / spare))

    found = tested(y + past * y.std() / 2)
    if found.chance > _SCREEN or not past.any():
        return found
    # A limit that changes with the label is no difference in the values.
    lower, upper = np.where(past < 0, -np.inf, y), np.where(past > 0, np.inf, y)
    without, fit = (tobit(lower, upper, X) for X in (model, np.hstack([model, added])))
    gain = 2 * (fit.log_likelihood - without.log_likelihood) / len(y)
    return tested(fit.mean + fit.sd * fit.errors, np.expm1(np.clip(gain, 0, 50)))
