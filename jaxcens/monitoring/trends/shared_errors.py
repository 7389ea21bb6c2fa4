"""How much of their errors neighbouring sites share, and what that does to their trends.

Each site is fitted alone, and its trend is nearly a weighted sum of its errors. Those errors are
its own plus a regional process, which has a share of their variance, a time scale and a part that
is uncorrelated in time. The sites' residuals, summed month by month, give the posterior of those
three on a grid. Each point of the grid gives the covariances of the sites' trends, and so a normal
distribution for their mean. A region's interval is from the mixture of these.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.data.observations import Observations, sampled_years

ByPeriod = Float[np.ndarray, " period"]
Square = Float[np.ndarray, "period period"]
Grid = Float[np.ndarray, " point"]
_LAGS = np.append(0, np.geomspace(0.01, 30, 20))  # years, at which a site's correlation is kept
_MONTH, _MOST_PERIODS = 1 / 12, 240
_TAUS, _TAU_MEDIAN, _TAU_LOG_SD = np.geomspace(0.04, 6, 9), 0.5, 1.5  # years
_UNCORRELATED = (0, 0.1, 0.4, 0.75, 0.95)  # parts of the regional variance
# Shares above 1 are for a slow process, which hides some of itself in the trends. Such a process
# also takes less than its share from the sites' own quick variation.
_SHARES, _TAKEN = np.reshape(np.meshgrid(np.geomspace(0.004, 2.5, 32), [0, 0.5, 1]), (2, -1))
_UNSHARED = 0.5  # the prior chance that the sites share nothing


def errors_of(fit: Fitted, slope_sd: float, per_slope: float) -> dict[str, Any]:
    """What a region needs of one site. `per_slope` takes its slope to the units of the table."""
    data, states = fit.data, fit.thinned(100)
    residuals = (fit.completed - data.X @ np.mean(states.beta, 0))[~data.y.missing]
    lags = _LAGS[:, None] * data.year_length
    correlation = fit.model.correlation(states, lags)
    bound = 5 * np.median(np.abs(residuals))  # so that an outlier counts as it does in the fit
    return {
        "sd": slope_sd * per_slope,
        "per_slope": per_slope,
        "correlation": correlation.mean(1).round(4).tolist(),
        "residuals": " ".join(f"{value:.3g}" for value in residuals.clip(-bound, bound)),
    }


class Site(NamedTuple):
    data: Observations
    errors: Mapping[str, Any]  # from `errors_of`

    @property
    def information(self) -> float:
        """How much of a shared shift its imputed values show: Fisher's, for a censored normal."""
        y = self.data.y
        p = np.clip((y.left | y.right).sum() / (~y.missing).sum(), 1e-6, 0.999)
        z = scipy.special.ndtri(p)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return float(1 - p + z * density + density**2 / p)


class _Sums(NamedTuple):
    """Over the sites, by period. Each site's residuals are in units of its errors' sd."""

    residuals: ByPeriod
    own: Square  # their covariance if nothing is shared
    loading: Square  # takes the regional process to them
    weights: Float[np.ndarray, "site period"]  # take it to each site's slope


def _sums(sites: Sequence[Site], start: float, width: float, count: int) -> _Sums:
    total, weights = np.zeros(count), np.zeros((len(sites), count))
    own, loading = np.zeros((2, count, count))
    for site, weight in zip(sites, weights, strict=True):
        assert site.data.slopes is not None
        years, X = sampled_years(site.data), site.data.X[~site.data.y.missing]
        periods, within = np.unique(((years - start) / width).astype(int), return_inverse=True)
        sizes, block = np.bincount(within), np.ix_(periods, periods)
        rows = np.column_stack([years, np.array(site.errors["residuals"].split(), float), X])
        times, residuals, *columns = (np.bincount(within, column) / sizes for column in rows.T)
        correlation = np.interp(np.abs(times[:, None] - times), _LAGS, site.errors["correlation"])
        nearby = np.interp(width / 3, _LAGS, site.errors["correlation"])
        np.fill_diagonal(correlation, nearby + (1 - nearby) / sizes)
        basis = scipy.linalg.orth(np.transpose(columns), 1e-6)
        unfitted, sd = np.eye(len(periods)) - basis @ basis.T, rows[:, 1].std()
        if len(periods) > basis.shape[1] + 2:
            left, covariance = unfitted @ residuals, unfitted @ correlation @ unfitted
            sd = np.sqrt(left @ left / covariance.trace())
            total[periods] += left / sd
            own[block] += covariance
            loading[block] += site.information * unfitted
        (slope,) = site.data.slopes.values()
        weight[periods] = np.bincount(within, slope @ np.linalg.pinv(X)) * sd
    return _Sums(total, own, loading, weights)


class _Sharing(NamedTuple):
    weights: Float[np.ndarray, "site period"]
    correlations: list[Square]  # that the regional process may have
    unshared: float  # the chance that there is none
    chances: Float[np.ndarray, "correlation share"]


def _sharing(sites: Sequence[Site], most_periods: int) -> _Sharing:
    years = np.concatenate([sampled_years(site.data) for site in sites])
    start, end = years.min(), years.max()
    width = _MONTH * np.ceil((end - start) / _MONTH / most_periods)
    start = np.floor(start)
    times = width * np.arange(int((end - start) / width) + 1)
    sums = _sums(sites, start, width, len(times))
    sizes, directions = np.linalg.eigh(sums.own)
    # The sites' own terms leave next to nothing in some directions.
    kept = sizes > max(1e-9, 0.01 * np.median(sizes[sizes > 1e-9 * sizes.max()].tolist() or 0))
    whiten = (directions[:, kept] / np.sqrt(sizes[kept])).T
    residuals, loading = whiten @ sums.residuals, whiten @ sums.loading
    log_likelihood, prior, correlations = [[-residuals @ residuals / 2]], [[0.0]], []
    for tau, part in itertools.product(_TAUS, _UNCORRELATED):
        lasting = np.exp(-np.abs(times[:, None] - times) / tau)
        regional = (1 - part) * lasting + part * np.eye(len(times))
        correlations.append(regional)
        gains, axes = np.linalg.eigh(loading @ regional @ loading.T)
        spread = np.maximum(1 - _TAKEN * _SHARES, 0.1)[:, None] + _SHARES[:, None] * gains
        log_likelihood.append(-(np.log(spread) + (residuals @ axes) ** 2 / spread).sum(1) / 2)
        density = np.exp(-((np.log(tau / _TAU_MEDIAN) / _TAU_LOG_SD) ** 2) / 2)
        prior.append(density * _SHARES / (1 + _SHARES**4))  # flat in the share, up to about 1
    weights = np.concatenate(prior)
    weights[0] = weights.sum() * _UNSHARED / (1 - _UNSHARED)
    chances = scipy.special.softmax(np.concatenate(log_likelihood) + np.log(weights))
    return _Sharing(sums.weights, correlations, chances[0], chances[1:].reshape(-1, len(_SHARES)))


def variances_of_mean(sites: Sequence[Site]) -> tuple[Grid, Grid]:
    """The variances that the mean of the sites' trends may have, and the chance of each."""
    independent = sum(site.errors["sd"] ** 2 for site in sites)
    if len(sites) == 1:
        return np.array([independent]), np.ones(1)
    found = _sharing(sites, _MOST_PERIODS)
    weights = found.weights * [[site.errors["per_slope"]] for site in sites]
    pairs = np.outer(weights.sum(0), weights.sum(0)) - weights.T @ weights  # of different sites
    added = np.outer([(regional * pairs).sum() for regional in found.correlations], _SHARES)
    variances = np.maximum(independent + np.append(0, added), independent / 4)
    return variances / len(sites) ** 2, np.append(found.unshared, found.chances)


def shared_loadings(sites: Sequence[Site]) -> Float[np.ndarray, "site factor"]:
    """L, for which L Lᵀ is the expected covariance that the regional process gives their slopes."""
    found = _sharing(sites, _MOST_PERIODS // 4)
    sizes, axes = np.linalg.eigh(np.tensordot(found.chances @ _SHARES, found.correlations, 1))
    return found.weights @ axes * np.sqrt(sizes.clip(0))
