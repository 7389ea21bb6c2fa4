"""`pool=`: each well's trend, drawn toward those of the same analyte at the other wells.

It needs no new fit. The wells' true slopes θ are drawn given each one's own estimate b:

    b_i = θ_i + l_i f + s_i e_i     f is the weather that they share, and e_i is Student-t
    θ_i = μ + ω t_i + z_i w         t_i is Student-t(4); z_i is normal at a rare well, and else 0

μ is flat, and ω is half-Cauchy. The rare term, of the fixed size w, lets one leaking well stand
apart however alike the others are. Each Student-t is a normal with a gamma precision. θ is
integrated out of every step, so the chains do not slow down as ω nears zero.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxcens.base.errors import InputError, warn_of_idle
from jaxcens.io.data.observations import sampled_years
from jaxcens.io.data.piles import piles_in
from jaxcens.io.data.tobit import log_mass
from jaxcens.io.tables.names import find_column
from jaxcens.monitoring.choice import FEWEST_MEASURED
from jaxcens.monitoring.pipeline import SeriesResult
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.trends.regions import TRENDS
from jaxcens.monitoring.trends.shared_errors import Site, shared_loadings
from jaxcens.monitoring.trends.significance import Slopes

Draws = Float[np.ndarray, " draw"]
ByWell = Float[np.ndarray, " well"]
ByChain = Float[np.ndarray, "chain well"]
FREEDOM, RARE = 4, 0.05
_CHAINS, _WARMUP, _DRAWS = 50, 40, 80
_PROPOSED = 0.3  # the chance of proposing that a well is rare


class OwnSlopes(NamedTuple):
    b: ByWell
    s: ByWell
    freedom: ByWell
    loadings: Float[np.ndarray, "well factor"]
    omega_scale: float
    rare_sd: float


class _Wells(NamedTuple):
    """By chain and well, the variances of t_i, of z_i w and of s_i e_i."""

    usual: ByChain
    rare: ByChain
    own: ByChain

    @classmethod
    def draw(cls, random: np.random.Generator, given: OwnSlopes, rare: float) -> "_Wells":
        shape = _CHAINS, len(given.b)
        return cls(
            FREEDOM / random.chisquare(FREEDOM, shape),
            given.rare_sd**2 * (random.random(shape) < rare),
            given.s**2 * given.freedom / random.chisquare(given.freedom, shape),
        )

    def between(self, omega: ByChain) -> ByChain:
        return omega**2 * self.usual + self.rare

    def log_density(self, omega: ByChain, residuals: ByChain) -> ByChain:
        variance = self.between(omega) + self.own
        return -(np.log(variance) + residuals**2 / variance) / 2


def _draw_means(random: np.random.Generator, given: OwnSlopes, variance: ByChain) -> ByChain:
    """μ and then f, by chain."""
    X = np.column_stack([np.ones(len(given.b)), given.loadings])
    weighted = X.T / variance[:, None]
    precision = weighted @ X + np.diag(np.arange(X.shape[1]) > 0)
    noise = np.linalg.cholesky(precision) @ random.normal(size=(_CHAINS, X.shape[1], 1))
    return np.linalg.solve(precision, weighted @ given.b[:, None] + noise)[..., 0]


def _draw_wells(
    random: np.random.Generator, given: OwnSlopes, wells: _Wells, omega: ByChain, residuals: ByChain
) -> _Wells:
    """Metropolis-Hastings, proposing from the prior with rare wells made commoner."""
    new, odds = _Wells.draw(random, given, _PROPOSED), RARE / (1 - RARE) * (1 / _PROPOSED - 1)
    after, before = (
        w.log_density(omega, residuals) + np.log(odds) * (w.rare > 0) for w in (new, wells)
    )
    return _Wells(*np.where(random.exponential(size=after.shape) > before - after, new, wells))


def _draw_omega(
    random: np.random.Generator, given: OwnSlopes, wells: _Wells, omega: ByChain, residuals: ByChain
) -> ByChain:
    """Metropolis on its logarithm, with steps of many lengths."""
    reach = 2 * len(given.b) ** (-random.random(omega.shape) / 2)
    both = np.array([omega * np.exp(reach * random.normal(size=omega.shape)), omega])
    prior = np.log(both / (given.omega_scale**2 + both**2))
    after, before = prior + wells.log_density(both, residuals).sum(-1, keepdims=True)
    return np.where(random.exponential(size=omega.shape) > before - after, *both)


def draw_slopes(
    random: np.random.Generator, given: OwnSlopes
) -> tuple[Float[np.ndarray, "draw well"], Draws]:
    """Draws of θ at these wells, and at one more that has no estimate."""
    apart = np.median(np.abs(given.b - np.median(given.b)))
    omega = np.full((_CHAINS, 1), max(apart - np.median(given.s) / 2, given.s.min() / 2))
    wells, kept, new = _Wells.draw(random, given, RARE), [], []
    for sweep in range(_WARMUP + _DRAWS):
        means = _draw_means(random, given, wells.between(omega) + wells.own)
        mu = means[:, :1]
        residuals = given.b - mu - means[:, 1:] @ given.loadings.T
        wells = _draw_wells(random, given, wells, omega, residuals)
        omega = _draw_omega(random, given, wells, omega, residuals)
        if sweep >= _WARMUP:
            share = 1 / (1 + wells.own / wells.between(omega))
            noise = np.sqrt(share * wells.own) * random.normal(size=share.shape)
            kept.append(mu + share * residuals + noise)
            rare = given.rare_sd * random.normal(size=mu.shape) * (random.random(mu.shape) < RARE)
            new.append(mu + omega * random.standard_t(FREEDOM, mu.shape) + rare)
    return np.concatenate(kept), np.ravel(new)


COLUMNS = (*(f"pooled_{name}" for name in (*TRENDS, "lower", "upper", "p_increase")), "borrowed")
_FACTORS, _MOST_SHARED = 4, 0.9  # of the shared weather; and its share of a slope's variance
_USUAL_YEARS, _RARE_YEARS = 5, 1.5  # in which two wells drift apart by one sd of their samples


def with_wells(by: Any, pool: Any) -> list[Any]:
    """Each well is a series, whether or not `by` says so."""
    if not isinstance(pool, str):
        raise InputError(f"pool is {pool!r}; name the column of wells, as in pool='well'.")
    names = [by] if isinstance(by, str) else list(by or ())
    return names if pool.casefold() in (str(n).casefold() for n in names) else [pool, *names]


def pools_of(series: Mapping[str, SiteSeries], pool: str) -> list[list[str]]:
    """The labels of the series that differ only in their well."""
    column, pools = (
        find_column(pool, next(iter(series.values())).column.rows.selection.by),
        defaultdict(list),
    )
    for label, one in series.items():
        pools[tuple(value for name, value in one.key.items() if name != column)].append(label)
    if len(pools) == len(series):
        warn_of_idle("pool", f"no two series differ only in {column}")
    return list(pools.values())


def _scatter(site: Site) -> float:
    """The sd of its samples round a line, with the season and the flow left in."""
    years, values = sampled_years(site.data), site.data.y.recorded[~site.data.y.missing]
    line = np.polynomial.Polynomial.fit(years, values, 1)
    errors = np.array(site.errors["residuals"].split(), float)
    return float(max((values - line(years)).std(), errors.std()))


def _estimates(slopes: Slopes, scales: np.ndarray, sites: Sequence[Site], sd: float) -> OwnSlopes:
    directions, sizes, _ = np.linalg.svd(shared_loadings(sites) / scales[:, None], False)
    loadings = (directions * sizes)[:, :_FACTORS]
    loadings /= np.sqrt(np.maximum((loadings**2).sum(1) / _MOST_SHARED, 1))[:, None]
    own, priors = np.sqrt(1 - (loadings**2).sum(1)), (sd / _USUAL_YEARS, sd / _RARE_YEARS)
    return OwnSlopes(
        slopes.median, scales * own, slopes.freedom, scales[:, None] * loadings, *priors
    )


def _can_borrow(well: SeriesResult) -> bool:
    """Not if its samples cannot be trusted, nor if they are plenty and all censored."""
    if well.samples is None or not len(well.samples.y) or piles_in(well.samples.y):
        return False
    y = well.samples.y
    hidden = (y.left | y.right).all() and len(y) >= FEWEST_MEASURED
    return not hidden and (well.series.linear or bool((y.upper > 0).all()))


def _borrowed(random: np.random.Generator, well: SeriesResult, prior: Draws, sd: float) -> Draws:
    """Its neighbours' slopes, weighed by its own few samples as if they had its neighbours' sd."""
    assert well.samples is not None
    y = well.samples.y if well.series.linear else well.samples.y.log()
    years = well.samples.years - well.samples.years.mean()
    # Samples within a quarter of a year of each other count together as about one.
    weights = 1 / np.exp(-4 * np.abs(years[:, None] - years)).sum(1)
    slopes = np.quantile(prior, special.ndtr(np.linspace(-3.7, 3.7, 61)))
    levels = np.linspace(y.recorded.min() - 4 * sd, y.recorded.max() + 4 * sd, 61)
    means = levels[:, None, None] + slopes[:, None] * years
    pad = 1e-3 * y.measured
    each = log_mass((y.lower - means) / sd - pad, (y.upper - means) / sd + pad)
    log_likelihood = special.logsumexp(each @ weights, 0)
    return random.choice(
        prior, len(prior), p=special.softmax(np.interp(prior, slopes, log_likelihood))
    )


def _columns(slope: Draws, linear: bool) -> dict[str, Any]:
    ends = np.quantile(slope, [0.5, 0.025, 0.975])
    values = [*(ends if linear else 100 * np.expm1(ends)), (slope > 0).mean()]
    names = (f"pooled_{name}" for name in (TRENDS[linear], "lower", "upper", "p_increase"))
    return dict(zip(names, map(float, values), strict=True))


def pool(wells: Sequence[SeriesResult], sites: Mapping[str, Site], seed: int) -> None:
    """Add to each well's row. `sites` has those with an answer; under two have nothing to lend."""
    answered = [well for well in wells if well.label in sites]
    if len(answered) < 2:
        own = (*TRENDS, "lower", "upper", "p_increase")
        for well in answered:
            well.row |= {f"pooled_{name}": well.row[name] for name in own if name in well.row}
        return
    lenders = [sites[well.label] for well in answered]
    random, sd = np.random.default_rng(seed), float(np.median(list(map(_scatter, lenders))))
    slopes = Slopes.of([well.row for well in answered])
    scales = slopes.scale_toward(float(np.median(slopes.median)))
    draws, new = draw_slopes(random, _estimates(slopes, scales, lenders, sd))
    each = zip(answered, draws.T, *slopes[:3], scales, strict=True)
    for well, slope, median, below, above, scale in each:
        # Its posterior was taken as symmetric, with the scale of the side toward the others.
        slope = median + (slope - median) * np.where(slope < median, below, above) / scale
        well.row |= _columns(slope, well.series.linear)
    for well in wells:
        if well.label not in sites and _can_borrow(well):
            well.row |= _columns(_borrowed(random, well, new, sd), well.series.linear)
            well.row["borrowed"] = True
