"""Whether a series' values differ between labels, beyond what its model explains."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

ByRow = Float[np.ndarray, " row"]
Matrix = Float[np.ndarray, "row column"]
_SPARE = 4  # degrees of freedom; fewer show nothing
_STEPS = 40  # of EM
_SCREEN = 0.02  # a chance above this with the limits as values is not worth a censored fit


class Difference(NamedTuple):
    chance: float = 1.0  # of one as large, were there none
    share: float = 0.0  # of the variance that the model leaves
    size: float = 0.0  # in standard deviations


def basis(X: Matrix) -> Matrix:
    """Orthonormal columns that span those of X, whose entries are at most about 1."""
    U, singular, _ = np.linalg.svd(X, full_matrices=False)
    return U[:, singular > 1e-8]


def _log_likelihood(y: ByRow, side: ByRow, Q: Matrix) -> tuple[float, ByRow]:
    """The maximum for a censored regression, with the values that it fills in."""
    rows, filled, variance = side != 0, y.copy(), 0.0
    for _ in range(_STEPS):
        mean = Q @ (Q.T @ filled)
        sd = np.sqrt((np.sum((filled - mean) ** 2) + variance) / len(y)) + 1e-12
        z = np.clip(side[rows] * (mean - y)[rows] / sd, -30, 30)
        log_mass = special.log_ndtr(z)
        hazard = np.exp(-(z**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
        filled[rows] = mean[rows] + side[rows] * sd * hazard
        variance = sd**2 * np.sum(1 - hazard * (hazard + z))
    errors = (y - mean)[~rows] / sd
    return log_mass.sum() - errors @ errors / 2 - len(errors) * np.log(sd), filled


def difference(y: ByRow, side: ByRow, model: Matrix, labels: Matrix) -> Difference:
    """An F test of adding `labels` to the orthonormal `model`, for rows in order of time.

    `side` is -1 where y is a left limit, 1 where it is a right one, and else 0.
    """
    added = basis(labels - model @ (model.T @ labels))
    count, spare = added.shape[1], len(y) - model.shape[1] - added.shape[1]
    if not count or spare < _SPARE or (side == 0).sum() < _SPARE:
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

    found = tested(y + side * y.std() / 2)
    if found.chance > _SCREEN or not side.any():
        return found
    # A limit that changes with the label is no difference in the values.
    without, _ = _log_likelihood(y, side, model)
    with_labels, filled = _log_likelihood(y, side, np.hstack([model, added]))
    return tested(filled, np.expm1(np.clip(2 * (with_labels - without) / len(y), 0, 50)))
