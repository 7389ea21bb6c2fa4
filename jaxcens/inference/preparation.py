"""From checked observations to the arrays and the plan that the sampler runs on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.data.observations import Observations
from jaxcens.data.settings import Settings
from jaxcens.inference import packing
from jaxcens.inference.scaling import Scaling
from jaxcens.inference.start import starting_state
from jaxcens.model.variables import State
from jaxcens.sampler.problem import Plan, Problem


class Prepared(NamedTuple):
    """Data sets of one shape. The arrays have a leading axis over them."""

    plan: Plan
    problem: Problem
    start: State
    scalings: list[Scaling]


def _run_length(rows: np.ndarray) -> float:
    """The length of the run that a typical one of these rows is in, times their share of all."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
    return float(((edges[1::2] - edges[::2]) ** 2.0).sum() / len(rows))


def choose_plan(datasets: Sequence[Observations], settings: Settings) -> Plan:
    """Add moves only where the pattern of latent rows would slow the plain sweep."""
    if settings.method != "exact":
        return Plan(settings.method, settings.m)
    missing = max(data.y.missing.mean() for data in datasets)
    integrate = bool(missing > 0.6)
    run = np.quantile(
        [_run_length(~d.y.measured & ~(d.y.missing & integrate)) for d in datasets], 0.75
    )
    reflections = 0 if run < 16 or settings.order == 0 else 16 if run < 150 else 48
    return Plan(
        reflections=reflections, integrate_missing=integrate, estimate_nu=settings.estimates_nu
    )


def default_warmup(plan: Plan) -> int:
    """At least twenty times the autocorrelation time that such a plan typically has."""
    return 500 if plan.reflections or plan.integrate_missing or plan.estimate_nu else 200


def prepare(datasets: Sequence[Observations], settings: Settings) -> Prepared:
    order = settings.order
    length = packing.padded_length(max(map(len, datasets)))
    colours = order + 1 if settings.method == "exact" else 1
    needed = max(len(rows) for d in datasets for rows in packing.by_colour(~d.y.measured, colours))
    slots = packing.slot_count(needed, -(-length // colours))
    groups = max(len(data.starts) for data in datasets)
    unknown_limit = any(data.y.unknown_limit.any() for data in datasets)

    problems, starts, scalings = [], [], []
    for data in datasets:
        scaling = Scaling.of(data, settings.prior)
        series = scaling.series(packing.pack_series(data, length, settings, unknown_limit))
        prior = scaling.prior(settings.prior, data, scaling)
        if not data.y.unknown_limit.any():
            nothing: Any = np.zeros(2)
            prior = prior._replace(limit_range=nothing)
        layout = packing.pack_layout(data, length, order, colours, slots, groups)
        problems.append(Problem(series, prior, layout))
        starts.append(starting_state(data, series, scaling, settings))
        scalings.append(scaling)
    problem, start = packing.stack(problems, settings.dtype), packing.stack(starts, settings.dtype)
    return Prepared(choose_plan(datasets, settings), problem, start, scalings)
