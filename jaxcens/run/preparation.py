"""From checked observations to the arrays and the plan that the sampler runs on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.settings import Settings
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Series, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing, padding
from jaxcens.run.choices import choose_plan, choose_tuning, choose_warmup
from jaxcens.run.scaling import Scaling
from jaxcens.run.segments import side_by_side
from jaxcens.run.starting_point import starting_state

_CONDENSED_SLOTS, _NOISY_SLOTS = (20, 32, 48, 64, 96, 128, 200), (24, 40, 56, 72, 96, 128, 200)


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

    def keeping_laws(self, weights: Sequence[np.ndarray]) -> "Prepared":
        """So that each draw keeps two normal laws: β's, and that of `bridges.weighted_sum`."""
        beta, length = np.asarray(self.start.beta), self.stacked.series.age.shape[-1]
        law = np.zeros((*beta.shape, beta.shape[1] + 1), beta.dtype)
        table: Any = np.array([padding.padded(own, length, 0) for own in weights], beta.dtype)
        stacked = self.stacked._replace(layout=self.stacked.layout._replace(weights=table))
        return self._replace(stacked=stacked, start=self.start._replace(law=law))


def _tables(
    datasets: Sequence[Observations], settings: Settings, model: Model, plan: Plan, length: int
) -> dict[str, Any]:
    """The fields of each `Layout` whose size the whole batch decides."""
    latent = [np.bincount(data.step, data.y.measured) == 0 for data in datasets]  # by step
    if plan.method != "exact":
        return {"slots": side_by_side(latent, settings.order, length)}
    each = [packing.by_colour(rows, settings.order + 1, plan.condensed) for rows in latent]
    needed = max(len(rows) for one in each for rows in one)
    fine = _CONDENSED_SLOTS if plan.condensed else () if model.banded else _NOISY_SLOTS
    slots = padding.slot_count(needed, -(-length // (settings.order + 1)), fine)
    tables = {"slots": [packing.table_of(one, slots, length) for one in each]}
    if plan.integrate_missing:
        masks = [data.y.missing for data in datasets]
        tables["segments"] = side_by_side(masks, settings.order, length)
    if not model.banded:
        rows = [np.flatnonzero(~data.y.measured) for data in datasets]
        size = padding.slot_count(max(map(len, rows)), length, _NOISY_SLOTS)
        tables["noisy"] = packing.table_of(rows, size, length)
    return tables


def _widened(
    series: Series, prior: Hyperparameters, start: State, width: int
) -> tuple[Series, Hyperparameters, State]:
    """With columns of zeros, whose coefficients have a standard normal prior and touch nothing."""
    if not (spare := width - len(series.X)):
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
        layout = packing.pack_layout(data, series, settings.order, groups, **own)
        first = starting_state(data, settings, scaling, series, prior)
        series, prior, first = _widened(series, prior, first, width)
        problems.append((series, prior, layout))
        starts.append(first)
    start = packing.stack(starts, settings.dtype)
    tuning = choose_tuning(datasets, model, start, plan, settings.dtype)
    stacked = Problem(*packing.stack(problems, settings.dtype), tuning)
    warmup = choose_warmup(datasets, model, start, tuning, settings)
    return Prepared(plan, stacked, start, scalings, warmup)
