"""From checked observations to the arrays and the plan that the sampler runs on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model.variables import State
from jaxcens.core.sampler.problem import Layout, Plan, Problem
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing
from jaxcens.run.choices import (
    can_condense,
    choose_plan,
    choose_tuning,
    choose_warmup,
    integrates_missing,
)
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


def _slots(datasets: Sequence[Observations], settings: Settings, length: int) -> list[Any]:
    """The steps with no measured row."""
    latent, colours = (
        [np.bincount(data.step, data.y.measured) == 0 for data in datasets],
        settings.order + 1,
    )
    if settings.method != "exact":
        return side_by_side(latent, settings.order, length)
    condensed = can_condense(datasets, settings)
    each = [packing.by_colour(rows, colours, condensed) for rows in latent]
    needed = max(len(rows) for one in each for rows in one)
    fine = _CONDENSED_SLOTS if condensed else _NOISY_SLOTS if datasets[0].noisy else ()
    slots = packing.slot_count(needed, -(-length // colours), fine)
    return [packing.table_of(one, slots, length) for one in each]


def _layouts(datasets: Sequence[Observations], settings: Settings, length: int) -> list[Layout]:
    groups, tables = max(len(data.starts) for data in datasets), {}
    if integrates_missing(datasets, settings):
        masks = [data.y.missing for data in datasets]
        tables["segments"] = side_by_side(masks, settings.order, length)
    if datasets[0].noisy:
        rows = [np.flatnonzero(~data.y.measured) for data in datasets]
        size = packing.slot_count(max(map(len, rows)), length, _NOISY_SLOTS)
        tables["noisy"] = packing.table_of(rows, size, length)
    if settings.slow:
        tables["ends"] = packing.table_of([data.ends for data in datasets], groups, length)
    return [
        packing.pack_layout(datasets[i], length, settings.order, slots, groups)._replace(
            **{name: table[i] for name, table in tables.items()}
        )
        for i, slots in enumerate(_slots(datasets, settings, length))
    ]


def prepare(datasets: Sequence[Observations], settings: Settings) -> Prepared:
    if len({data.box_cox.power and "known" for data in datasets}) > 1:
        raise InputError("These series differ in their use of boxcox; fit each kind apart.")
    length = packing.padded_length(max(map(len, datasets)))
    kinds = {(data.y.unknown_limit.any(), data.step[-1] + 1 < len(data)): data for data in datasets}

    problems, starts, scalings = [], [], []
    for data, layout in zip(datasets, _layouts(datasets, settings, length), strict=True):
        scaling = Scaling.of(data, settings.prior)
        series = scaling.series(packing.pack_series(data, length, settings, [*kinds.values()]))
        prior = scaling.prior(settings.prior, data, scaling)
        if not data.y.unknown_limit.any():
            nothing: Any = np.zeros(2)
            prior = prior._replace(limit_range=nothing)
        problems.append((series, prior, layout))
        starts.append(starting_state(data, series, scaling, settings))
        scalings.append(scaling)
    start = packing.stack(starts, settings.dtype)
    plan = choose_plan(datasets, start, settings)
    tuning = choose_tuning(datasets, start, plan, settings.dtype)
    stacked = Problem(*packing.stack(problems, settings.dtype), tuning)
    warmup = choose_warmup(datasets, start, tuning, settings)
    return Prepared(plan, stacked, start, scalings, warmup)
