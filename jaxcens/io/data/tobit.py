"""A quick censored regression with independent normal errors, for checks that precede a fit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

ByRow = Float[np.ndarray, " row"]
Matrix = Float[np.ndarray, "row column"]
Vector = Float[np.ndarray, " parameter"]
_STEPS, _HALVINGS, _SETTLED = 50, 20, 1e-4  # of Newton's method; and its last gain
_RIDGE = 1e-4  # keeps a coefficient finite where only limits bear on it


def log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Of the standard normal between two bounds, accurate in both tails."""
    flip = low > 0
    near, far = np.where(flip, -low, high), np.where(flip, -high, low)
    top = special.log_ndtr(near)
    return top + np.log(np.maximum(-np.expm1(special.log_ndtr(far) - top), 1e-300))


class Tobit(NamedTuple):
    log_likelihood: float
    parameters: Vector  # of the mean, and then of the log sd
    curvature: Float[np.ndarray, "parameter parameter"]
    scores: Float[np.ndarray, "row parameter"]
    mean: ByRow
    sd: ByRow
    errors: ByRow  # in sds; a censored row has its expected one

    @property
    def covariance(self) -> Float[np.ndarray, "parameter parameter"]:
        sizes = np.sqrt(np.abs(self.curvature.diagonal())) + 1e-100
        values, axes = np.linalg.eigh(self.curvature / sizes / sizes[:, None])
        return (axes / (np.abs(values) + 1e-10) @ axes.T) / sizes / sizes[:, None]

    def error(self, place: int) -> float:
        return float(np.sqrt(self.covariance[place, place]))

    def inflation(self, place: int) -> float:
        """How much the correlation of neighbouring rows adds to one parameter's variance."""
        pulls = self.scores @ self.covariance[place]
        lagged = np.clip(pulls[1:] @ pulls[:-1] / (pulls @ pulls + 1e-300), 0, 0.9)
        return float((1 + lagged) / (1 - lagged))


def _at(parameters: Vector, lower: ByRow, upper: ByRow, X: Matrix, Z: Matrix) -> Tobit:
    count, rows = X.shape[1], lower < upper
    mean, sd = X @ parameters[:count], np.exp(np.clip(Z @ parameters[count:], -100, 100))
    low, high = ((end[rows] - mean[rows]) / sd[rows] for end in (lower, upper))
    z, mass = np.where(rows, 0, lower - mean) / sd, log_mass(low, high)
    moments = z ** np.arange(1, 5)[:, None]
    ends = np.clip([low, high], -1e3, 1e3)
    edges = np.exp(np.minimum(-(ends**2) / 2 - mass, 10)) / np.sqrt(2 * np.pi)
    a, b, c, d = (edges[0] * ends[0] ** k - edges[1] * ends[1] ** k for k in range(4))
    moments[:, rows] = a, 1 + b, 2 * a + c, 3 + 3 * b + d
    first, second, third, fourth = moments
    # Louis's identity: the information of whole values, less that of what is hidden.
    of_mean, mixed = (1 - second + first**2) / sd**2, (2 * first - third + first * second) / sd
    of_sd = 2 * second - fourth + second**2
    cross = X.T * mixed @ Z
    curvature = np.block([[X.T * of_mean @ X, cross], [cross.T, Z.T * of_sd @ Z]])
    scores = np.hstack([X * (first / sd)[:, None], Z * (second - 1)[:, None]])
    value = mass.sum() - z @ z / 2 - np.log(sd[~rows]).sum()
    return Tobit(float(value), parameters, curvature, scores, mean, sd, first)


def tobit(
    lower: ByRow, upper: ByRow, X: Matrix, Z: Matrix | None = None, start: Vector | None = None
) -> Tobit:
    """The maximum likelihood. The log sd is a constant, plus any columns of Z.

    `start` may leave out the coefficients of those.
    """
    ends = np.where(np.isinf([lower, upper]), [upper, lower], [lower, upper])
    Z = np.column_stack([np.ones(len(X)), *([] if Z is None else [Z])])
    if start is None:
        middle = ends.mean(0)
        beta = np.linalg.lstsq(X, middle)[0]
        start = np.append(beta, np.log((middle - X @ beta).std() + 1e-3 * middle.std() + 1e-300))
    size = np.exp(start[X.shape[1]])
    units = np.append(size / (np.abs(X).max(0) + 1e-300), 1 / np.abs(Z).max(0))
    found = _at(np.append(start, np.zeros(len(units) - len(start))), lower, upper, X, Z)
    for _ in range(_STEPS):
        sizes, axes = np.linalg.eigh(found.curvature * np.outer(units, units))
        slope = found.scores.sum(0)
        step = units * (axes @ (axes.T @ (units * slope) / (np.abs(sizes) + _RIDGE)))
        if step @ slope < _SETTLED:
            break
        trials = (found.parameters + step / 2**k for k in range(_HALVINGS))
        tried = (_at(trial, lower, upper, X, Z) for trial in trials)
        better = next((t for t in tried if t.log_likelihood > found.log_likelihood), None)
        if not (better):
            break
        found = better
    return found
