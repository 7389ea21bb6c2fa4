"""Notice that a straight line does not describe a record, and find when it bent or stepped.

The tests are on one completed series, with the season and flow taken out. Errors that wander also
look like a bend, so the Bayes factor averages over their time scale and their noise.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float

from jaxcens.results.fitted import Fitted
from jaxcens.text.dates import calendar_years

Points = Float[np.ndarray, " point"]
Columns = Float[np.ndarray, "*errors point column"]  # a line's two, each change, and the values
_FACTOR, _LEVEL = 4.0, 1e-3  # together, they doubt 1 to 5% of straight records
_FEWEST, _MOST = 12, 64  # points; a longer record is averaged down
_PLACES, _EDGE = 24, 4  # where a change is tried, and the points that it leaves on each side
_LOG_TAU = np.array([-1.5, 0, 1.5, 3, 4.5])  # over the median gap
_SHARES = np.array([0.1, 0.4, 0.7, 0.95])[:, None, None]  # of the variance that is noise


class Change(NamedTuple):
    kind: str  # "steps" or "bends"
    year: float


def _adjusted(fit: Fitted) -> tuple[Points, Points]:
    """The years, and the values on the log scale without the season and flow."""
    assert fit.completed is not None and fit.data.slopes
    data, seen = fit.data, ~fit.data.y.missing
    (trend,) = fit.data.slopes.values()
    values = fit.completed[seen] - data.X[seen] @ (np.mean(fit.draws.beta, (0, 1)) * (trend == 0))
    years = calendar_years(np.asarray(data.time)[seen])
    visit = np.unique(years, return_inverse=True)[1]
    point = visit * min(visit.max() + 1, _MOST) // (visit.max() + 1)
    counts = np.bincount(point)
    return np.bincount(point, years) / counts, np.bincount(point, values) / counts


def _without_line(columns: Columns) -> tuple[Columns, Float[np.ndarray, "*errors change"]]:
    """What the line leaves of the other columns, and the share that each change explains."""
    line, rest = np.split(columns, [2], -1)
    rest = rest - line @ np.linalg.solve(line.mT @ line, line.mT @ rest)
    squares, products = (rest**2).sum(-2), (rest[..., -1:].mT @ rest[..., :-1])[..., 0, :]
    return rest, products**2 / squares[..., :-1] / squares[..., -1:]


def _bayes_factors(years: Points, columns: Columns, gap: float) -> Float[np.ndarray, " change"]:
    """For each change against none. τ has the model's prior, round the samples' median `gap`."""
    size, lags, whitened, log_weight = len(years), np.abs(years[:, None] - years), [], []
    for tau in np.median(np.diff(years)) * np.exp(_LOG_TAU):
        for covariance in (1 - _SHARES) * np.exp(-lags / tau) + _SHARES * np.eye(size):
            root = scipy.linalg.lapack.dpotrf(covariance, lower=1)[0]
            whitened.append(scipy.linalg.blas.dtrsm(1, root, columns, lower=1))
            log_weight.append(-(np.log(tau / gap) ** 2) / 8 - np.log(root.diagonal()).sum())
    line, (rest, explained) = np.array(whitened)[..., :2], _without_line(np.array(whitened))
    misfit = np.linalg.slogdet(line.mT @ line)[1] + (size - 2) * np.log((rest[..., -1] ** 2).sum(1))
    # Zellner's prior on a change's size, with the information of one point.
    gain = (size - 3) * np.log1p(size) - (size - 2) * np.log1p(size * (1 - explained))
    return scipy.special.softmax(log_weight - misfit / 2) @ np.exp(gain / 2)


def _leaves_independent_errors(columns: Columns) -> bool:
    """Whether a change is clear by least squares, and leaves no correlation to doubt that by."""
    (rest, explained), size = _without_line(columns), len(columns)
    change, share = rest[:, explained.argmax()], explained.max()
    e = rest[:, -1] - change * (change @ rest[:, -1]) / (change @ change)
    correlation = (e[1:] @ e[:-1] + e[2:] @ e[:-2]) / (2 * e @ e)  # -3 / size, if independent
    p = scipy.special.betainc((size - 3) / 2, 0.5, max(1 - share, 0))
    return bool(p < _LEVEL and correlation < -3 / size)


def change_in(years: Points, values: Points, gap: float) -> Change | None:
    if (size := len(years)) < _FEWEST:
        return None
    edge = max(_EDGE, size // 10)
    after = np.unique(np.linspace(edge, size - edge, _PLACES).astype(int))
    places = (years[after - 1] + years[after]) / 2
    since = years[:, None] - places
    columns = np.column_stack([years**0, years - years.mean(), since > 0, since.clip(0), values])
    steps, bends = np.split(factors := _bayes_factors(years, columns, gap), 2)
    if factors.mean() < _FACTOR and not _leaves_independent_errors(columns):
        return None
    if steps.sum() > 3 * bends.sum():  # a bend is the commoner
        return Change("steps", float(places[steps.argmax()]))
    return Change("bends", float(places[bends.argmax()]))


def change_of(fit: Fitted) -> Change | None:
    return change_in(*_adjusted(fit), float(np.nanmedian(fit.data.gaps)) / 365.25)
