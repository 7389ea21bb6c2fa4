"""From checked observations to the arrays and the plan that the sampler runs on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import RoughFit
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing, padding
from jaxcens.run.choices import choose_plan, choose_tuning, choose_warmup
from jaxcens.run.packing import side_by_side
from jaxcens.run.scaling import Scaling

_CONDENSED_SLOTS, _NOISY_SLOTS = (20, 32, 48, 64, 96, 128, 200), (24, 40, 56, 72, 96, 128, 200)
Vector = Float[np.ndarray, " size"]


class Prepared(NamedTuple):
    """Data sets of one shape. The arrays, but for the tuning, have a leading axis over them."""

    plan: Plan
    stacked: Problem
    start: State
    scalings: list[Scaling]
    warmup: int
    scattered: bool = True  # whether the chains start round `start`, or at it

    def problem(self, index: Any) -> Problem:
        series, prior, layout = packing.pick(self.stacked[:3], index)
        return Problem(series, prior, layout, self.stacked.tuning)

    def watching(self, rows: Any) -> "Prepared":
        """So that each draw keeps the errors beneath the noise, on some rows of each data set."""
        layout = self.stacked.layout._replace(watched=rows)
        return self._replace(stacked=self.stacked._replace(layout=layout))

    def keeping_conditionals(self, weights: Sequence[np.ndarray]) -> "Prepared":
        """So that each draw keeps the normal distributions of β and of `process.weighted_sum`."""
        beta, length = np.asarray(self.start.beta), self.stacked.series.age.shape[-1]
        conditional = np.zeros((*beta.shape, beta.shape[1] + 1), beta.dtype)
        table: Any = np.array([padding.padded(own, length, 0) for own in weights], beta.dtype)
        stacked = self.stacked._replace(layout=self.stacked.layout._replace(weights=table))
        return self._replace(stacked=stacked, start=self.start._replace(conditional=conditional))


def _yule_walker(u: Vector, order: int) -> Vector:
    """The biased autocovariances make this estimate stationary."""
    covariance = np.array([u[lag:] @ u[: len(u) - lag] for lag in range(order + 1)])
    covariance[0] = covariance[0] * (1 + 1e-6) + 1e-12
    lags = np.arange(order)
    return np.linalg.solve(covariance[np.abs(lags[:, None] - lags)], covariance[1:])


def feasible_gls(
    y: Vector, X: Float[np.ndarray, "coef row"], order: int
) -> tuple[Vector, float, Vector]:
    """β, σ² and ρ by Cochrane-Orcutt, for orthonormal predictors and NaN where y is missing."""
    seen = ~np.isnan(y)
    beta = X[:, seen] @ y[seen] / seen.sum()
    u = np.where(seen, y - beta @ X, 0)
    rho = _yule_walker(u, order)
    columns = np.vstack([X, u])
    filtered = columns[:, order:] - sum(
        r * columns[:, order - lag : -lag] for lag, r in enumerate(rho, 1)
    )
    products = filtered @ filtered.T
    # A hundredth of a row keeps a column that the filter wipes out at its first estimate.
    step = np.linalg.solve(products[:-1, :-1] + 0.01 * np.eye(len(X)), products[:-1, -1])
    sigma2 = np.sum((filtered[-1] - step @ filtered[:-1]) ** 2) / seen.sum()
    rho = _yule_walker(u - seen * (step @ X), order)
    return beta + step, float(sigma2) if sigma2 > 1e-12 else 1.0, rho


def starting_state(
    data: Observations, settings: Settings, scaling: Scaling, series: Packed, prior: Hyperparameters
) -> State:
    """In the units of `series` and `prior`, which `scaling` has been applied to."""
    y = data.box_cox.from_logs(data.y.recorded, data.box_cox.power or 0)
    y = (y - scaling.centre) / scaling.scale
    X, free = np.asarray(series.X), data.unpenalised
    beta = np.zeros(len(X))
    offset = data.offset / scaling.scale
    beta[free], sigma2, rho = feasible_gls(y - offset, X[free, : len(y)], settings.order)
    latent = np.where(np.asarray(series.age) < 0, series.lower, beta @ X)
    latent[: len(y)] = np.where(np.isnan(y), latent[: len(y)] + offset, y)
    state = series.model.start(RoughFit(data, prior, y, beta, sigma2, rho))
    rows = {v.name: np.full_like(latent, series.get(v.start, v.start)) for v in series.model.rows}
    return state._replace(latent=latent, **rows)


def _tables(
    datasets: Sequence[Observations], settings: Settings, model: Model, plan: Plan, length: int
) -> dict[str, Any]:
    """The fields of each `Layout` whose size the whole batch decides."""
    latent = [np.bincount(data.step, data.y.measured) == 0 for data in datasets]  # by step
    if plan.method != "exact":
        return {"slots": side_by_side(latent, settings.order, length)}
    colours = model.colours(settings.order)
    each = [packing.by_colour(rows, colours, plan.condensed) for rows in latent]
    needed = max(len(rows) for one in each for rows in one)
    fine = _CONDENSED_SLOTS if plan.condensed else () if model.banded else _NOISY_SLOTS
    slots = padding.slot_count(needed, -(-length // colours), fine, plan.parallel)
    tables = {"slots": [packing.table_of(one, slots, length) for one in each]}
    if plan.integrate_missing:
        masks = [data.y.missing for data in datasets]
        tables["segments"] = side_by_side(masks, settings.order, length)
    if not model.banded:
        rows = [np.flatnonzero(~data.y.measured) for data in datasets]
        size = padding.slot_count(max(map(len, rows)), length, _NOISY_SLOTS, plan.parallel)
        tables["noisy"] = packing.table_of(rows, size, length)
    return tables


def _widened(
    series: Packed, prior: Hyperparameters, start: State, width: int
) -> tuple[Packed, Hyperparameters, State]:
    """With columns of zeros, whose coefficients have a standard normal prior and touch nothing."""
    spare = width - len(series.X)
    if not spare:
        return series, prior, start
    precision = np.pad(prior.beta_precision, (0, spare)) + np.diag(
        np.arange(width) >= width - spare
    )
    prior = prior._replace(
        beta_mean=padding.padded(prior.beta_mean, width, 0),
        beta_precision=precision,
        conjugate_rank=prior.conjugate_rank + spare * (prior.conjugate_rank > 0),
    )
    X = padding.padded(series.X.T, width, 0).T
    return series._replace(X=X), prior, start._replace(beta=padding.padded(start.beta, width, 0))


def prepare(
    datasets: Sequence[Observations], settings: Settings, like: Sequence[Observations] = ()
) -> Prepared:
    """The shapes and the plan suit `like` too, so that several batches share one program."""
    every = [*datasets, *like]
    model, length = model_of(settings, *every), padding.padded_length(max(map(len, every)))
    plan = choose_plan(every, settings, model)
    tables = _tables(every, settings, model, plan, length)
    groups, width = max(len(d.starts) for d in every), max(len(d.names) for d in every)
    replicates = any(packing.shares_steps(data, model) for data in every)
    problems, starts = [], []
    scalings = [Scaling.of(model, data, settings.prior) for data in datasets]
    for place, (data, scaling) in enumerate(zip(datasets, scalings, strict=True)):
        series = scaling.series(packing.pack_series(data, model, length, replicates))
        prior = scaling.prior(data, settings.prior, scaling)
        own = {name: table[place] for name, table in tables.items()}
        layout = packing.pack_layout(data, series, model.reach(settings.order), groups, **own)
        first = starting_state(data, settings, scaling, series, prior)
        series, prior, first = _widened(series, prior, first, width)
        problems.append((series, prior, layout))
        starts.append(first)
    start = packing.stack(starts, settings.dtype)
    tuning = choose_tuning(datasets, model, start, plan, settings.dtype)
    stacked = Problem(*packing.stack(problems, settings.dtype), tuning)
    warmup = choose_warmup(datasets, model, start, tuning, settings)
    return Prepared(plan, stacked, start, scalings, warmup)
