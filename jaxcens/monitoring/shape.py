"""Notice that a straight line does not describe a record, and find when it bent or stepped.

The tests are on one completed series, beside the model's other terms. Errors that wander also
look like a bend, so the Bayes factor averages over their time scale and their noise.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.text.dates import calendar_years

Points = Float[np.ndarray, " point"]
Columns = Float[np.ndarray, "*errors point column"]
_FACTOR, _LEVEL = 5.0, 1e-3  # together, they doubt 1 to 5% of straight records
_SPARE, _MOST = 10, 64  # points beyond the terms, at least; and in all, by averaging
_PLACES, _EDGE = 24, 4  # where a change is tried, and the points that it leaves on each side
_CLEAR, _BORNE_OUT, _TURNED = 2.5, 1, -2  # t of the line; of it beside a step; and since a bend
_LOG_TAU = np.array([-1.5, 0, 1.5, 3, 4.5])  # over the median gap
_SHARES = np.array([0.1, 0.4, 0.7, 0.95])[:, None, None]  # of the variance that is noise


class Change(NamedTuple):
    kind: str  # "steps" or "bends"
    year: float
    misleads: bool = False  # the line has a clear direction, which the course does not bear out


def _left_by(
    terms: Columns, columns: Columns
) -> tuple[Columns, Float[np.ndarray, "*errors change"]]:
    """The residuals of the changes and, last, of the values; and the share that each explains."""
    rest = columns - terms @ np.linalg.solve(terms.mT @ terms, terms.mT @ columns)
    squares, products = (rest**2).sum(-2), (rest[..., -1:].mT @ rest[..., :-1])[..., 0, :]
    return rest, products**2 / (squares[..., :-1] + 1e-9) / squares[..., -1:]


def _bayes_factors(
    years: Points, terms: Columns, columns: Columns, gap: float
) -> Float[np.ndarray, " change"]:
    """For each change against none. τ has the model's prior, round the samples' median `gap`."""
    (size, count), both = terms.shape, np.hstack([terms, columns])
    lags, whitened, log_weight = np.abs(years[:, None] - years), [], []
    for tau in np.median(np.diff(years)) * np.exp(_LOG_TAU):
        for covariance in (1 - _SHARES) * np.exp(-lags / tau) + _SHARES * np.eye(size):
            root = scipy.linalg.lapack.dpotrf(covariance, lower=1)[0]
            whitened.append(scipy.linalg.blas.dtrsm(1, root, both, lower=1))
            log_weight.append(-(np.log(tau / gap) ** 2) / 8 - np.log(root.diagonal()).sum())
    terms, columns = np.split(np.array(whitened), [count], -1)
    (rest, explained), spare = _left_by(terms, columns), size - count
    misfit = np.linalg.slogdet(terms.mT @ terms)[1] + spare * np.log((rest[..., -1] ** 2).sum(1))
    # Zellner's prior on a change's size, with the information of one point.
    gain = (spare - 1) * np.log1p(size) - spare * np.log1p(size * (1 - explained))
    return scipy.special.softmax(log_weight - misfit / 2) @ np.exp(gain / 2)


def _leaves_independent_errors(terms: Columns, columns: Columns) -> bool:
    """Whether a change is clear by least squares, and leaves no correlation to doubt that by."""
    rest, explained = _left_by(terms, columns)
    basis = np.linalg.qr(np.column_stack([terms, rest[:, explained.argmax()]]))[0]
    e, spare = rest[:, -1] - basis @ (basis.T @ rest[:, -1]), len(terms) - basis.shape[1]

    def lagged(x: np.ndarray) -> float:
        return ((x[1:] * x[:-1]).sum() + (x[2:] * x[:-2]).sum()) / 2

    correlation = lagged(e) / (e @ e) + lagged(basis) / spare  # with the fit's bias taken out
    p = scipy.special.betainc(spare / 2, 0.5, max(1 - explained.max(), 0))
    return bool(p < _LEVEL and correlation < -0.05 and spare >= 40)  # fewer hide correlation


def _t_of(X: Columns, values: Points) -> float:
    """Of the first column, by least squares."""
    others = scipy.linalg.orth(X[:, 1:], 1e-6)
    rest, (explained,) = _left_by(others, np.column_stack([X[:, 0], values]))
    spare = len(X) - others.shape[1] - 1
    return float(
        np.sign(rest[:, 0] @ values) * np.sqrt(spare * explained / (1 - explained + 1e-12))
    )


def change_in(years: Points, X: Columns, values: Points, gap: float) -> Change | None:
    """X holds the straight line, and any other terms."""
    terms, size = scipy.linalg.orth(X, 1e-6), len(years)
    if size < terms.shape[1] + _SPARE:
        return None
    edge = max(_EDGE, size // 10)
    after = np.unique(np.linspace(edge, size - edge, _PLACES).astype(int))
    places = (years[after - 1] + years[after]) / 2
    since = years[:, None] - places
    columns = np.column_stack([since > 0, since.clip(0), values])
    factors = _bayes_factors(years, terms, columns, gap)
    steps, bends = np.split(factors, 2)
    if factors.mean() < _FACTOR and not _leaves_independent_errors(terms, columns):
        return None
    stepped = steps.sum() > 3 * bends.sum()  # a bend is the commoner
    place = steps.argmax() if stepped else bends.argmax()
    change = columns[:, place if stepped else len(places) + place]
    straight = np.ptp(np.diff(X, axis=0) / np.diff(years)[:, None], axis=0) < 1e-2
    others = np.column_stack([np.ones(size), X[:, ~straight]])
    line = _t_of(np.column_stack([years, others]), values)
    # Since a bend, the slope is the first coefficient, if the hinge is the years before it.
    hinge = change if stepped else change - since[:, place]
    left = np.sign(line) * _t_of(np.column_stack([years, hinge, others]), values)
    misleads = abs(line) > _CLEAR and left < (_BORNE_OUT if stepped else _TURNED)
    return Change("steps" if stepped else "bends", float(places[place]), bool(misleads))


def change_of(fit: Fitted) -> Change | None:
    assert fit.completed is not None
    data, seen = fit.data, ~fit.data.y.missing & ~fit.outlying
    years = calendar_years(np.asarray(data.time)[seen], data.time_unit)
    visit = np.unique(years, return_inverse=True)[1]
    point = visit * min(visit.max() + 1, _MOST) // (visit.max() + 1)
    rows = np.column_stack([years, data.X[seen], fit.completed[seen]])
    means = np.array([np.bincount(point, column) for column in rows.T]) / np.bincount(point)
    gap = float(np.nanmedian(data.gaps)) / data.year_length
    return change_in(means[0], means[1:-1].T, means[-1], gap)
