"""Choose the optional moves from the data, so that an easy series pays for none of them.

These choices change how fast the chains mix, never what they converge to.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcens.base.settings import Settings
from jaxcens.core.model.process import bandwidth
from jaxcens.core.model.variables import State
from jaxcens.core.numerics.metropolis import ROUND
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Plan, Tuning, is_bunched, much_is_censored, run_length
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine

_MOST_REFLECTIONS = 16  # more bought nothing on the longest runs that we have
_LOOSE_MEMORY = 0.6  # a correlation between neighbours that leaves room for much noise
_MOST_HELD = 2**23  # values of the latent rows' lagged products: 64 MiB
_MOST_LAGS, _MOST_SUMS = 4, 400  # past these the lagged products cost more than the rows do


def _can_condense(datasets: Sequence[Observations], order: int) -> bool:
    """For the paper's model on a grid."""
    sums = (order + 1) * (order + 2) // 2 * (len(datasets[0].names) + 1)
    held = sums * max(len(data) - data.y.measured.sum() for data in datasets)
    small = order <= _MOST_LAGS and sums <= _MOST_SUMS and held <= _MOST_HELD
    return bool(small) and all(
        not (data.uneven and order)
        and data.age[data.ends].min() + 1 >= 2 * order
        and _sums_keep_their_digits(data, order)
        for data in datasets
    )


def _sums_keep_their_digits(data: Observations, order: int) -> bool:
    """Sums of squares cancel twice the digits that rows do, where values dwarf the innovations."""
    steps = np.abs(np.diff(data.y.lower[data.y.measured], max(order, 1)))
    if not steps.any():
        return False
    ratio = np.ptp(data.y.recorded[~data.y.missing]) / np.median(steps[steps > 0])
    return bool(ratio < np.sqrt(1e-3 / np.finfo(float).eps))


def _has_intervals(data: Observations) -> bool:
    """Replicates that are censored on opposite sides bound their step on both."""
    opposed = data.replicate is not None and data.y.left.any() and data.y.right.any()
    return bool(opposed or data.y.interval.any())


def choose_plan(datasets: Sequence[Observations], settings: Settings, model: Model) -> Plan:
    """A GPU makes every optional move, since compiling again costs it more than they do."""
    gpu, one_sided = not machine.on_cpu(), not any(map(_has_intervals, datasets))
    plan = Plan(one_sided=one_sided, parallel=gpu, carry=gpu, rescale=gpu, holes=gpu)
    if settings.method != "exact":
        return plan._replace(method=settings.method, m=settings.m)
    # A filter skips the missing rows anyway.
    short = model.banded and not model.reach(0)
    sparse = short and any(data.y.missing.mean() > 0.75 for data in datasets)
    plain = not sparse and all(part.in_paper for part in model)
    precise = settings.dtype == "float64"  # in float32, condensed sums cancel near a unit root
    plan = plan._replace(
        integrate_missing=sparse,
        condensed=plain and precise and _can_condense(datasets, settings.order),
        fixed=tuple(name for name, p in model.parameters.items() if p.fixed is not None),
    )
    for part in model:
        plan = part.plan(plan, datasets, settings)
    return plan._replace(tries=plan.tries + -plan.tries % ROUND * gpu)


def _noise_may_be_small(data: Observations, memory: float) -> bool:
    """Only close neighbours or replicates hold it near zero, where it pins the latent values."""
    shown = memory > _LOOSE_MEMORY or data.replicate is not None or not data.estimates_noise
    hidden = (data.y.left | data.y.right).mean() > 0.5 or is_bunched(data)
    return bool((shown or hidden) and not data.y.measured.all())


def choose_tuning(
    datasets: Sequence[Observations], model: Model, start: State, plan: Plan, dtype: str
) -> Tuning:
    """`start` holds each data set's first estimates, which censoring pulls towards zero."""
    rho = np.asarray(start.rho)
    memory = np.abs(rho).sum(1) if start.tau is None else np.exp(-1 / np.asarray(start.tau))
    rows = np.array([data.y.measured.sum() + 1 for data in datasets])
    skipped = plan.integrate_missing or not model.banded  # or missing rows are drawn one by one
    runs = np.array([run_length(~(d.y.measured | d.y.missing & skipped)) for d in datasets])
    wanted = 2.8 * np.sqrt(runs) * memory**2 / (bandwidth(start) + 1)
    if not model.banded:  # noise hides the memory; and beside the filter, many cost little
        wanted = 3 * runs * memory / (bandwidth(start) + 1)
    reflections = int(np.minimum(wanted, _MOST_REFLECTIONS).mean())
    latent_share = np.mean([1 - data.y.measured.mean() for data in datasets])
    near_unit_root = (1 - np.abs(rho.sum(1)) < 2 / np.sqrt(rows)).any() or rows.min() < 50
    exact = plan.method != "gda-msm"
    values: Any = (
        np.bool_(latent_share > 0),
        np.int32(reflections * exact),
        np.bool_(near_unit_root or reflections > 4),
        np.array(exact * min(0.9, 2.5 * latent_share * memory.mean()), dtype),
        np.bool_(any(map(_noise_may_be_small, datasets, memory))),
        np.bool_(much_is_censored(datasets)),
    )
    return Tuning(*values)


def choose_warmup(
    datasets: Sequence[Observations], model: Model, start: State, tuning: Tuning, settings: Settings
) -> int:
    """By default, over twenty times the autocorrelation time that such a series typically has."""
    if settings.warmup is not None:
        return settings.warmup
    measured = min(data.y.measured.mean() for data in datasets)
    sluggish = {parameter.name for parameter in model.present(start) if parameter.sluggish}
    if not model.banded and sluggish <= {"tau", "slow_sd"} and measured > 0.35:
        # A long series has a narrow posterior, for the chains and their proposal to find.
        return 150 if max(map(len, datasets)) < 256 and settings.order < 2 else 250
    return 500 if measured < 0.5 or sluggish or tuning.reflections > 4 else 100


def sampling_cost(data: Observations, settings: Settings) -> float:
    """For each row, as `batches.Need` counts it."""
    sweeps = settings.chains * (settings.draws * settings.thin + (settings.warmup or 100))
    model = model_of(settings, data)
    return sweeps * (10 if data.uneven or model.tails or not model.banded else 1)


def extremes(datasets: Sequence[Observations], settings: Settings) -> list[Observations]:
    """The few that decide the shape and the plan of a batch that holds them all."""

    def sizes(data: Observations) -> tuple[Any, ...]:
        y, latent = data.y, np.bincount(data.step, data.y.measured) == 0
        return (
            len(data),
            len(data.names),
            len(data.starts),
            (~y.measured).sum(),
            (y.left | y.right).mean(),
            max(latent[::2].sum(), latent[1::2].sum()),
            data.step[-1] + 1 < len(data),
            _has_intervals(data),
            len(model_of(settings, data)),
        )

    return [datasets[i] for i in np.unique(np.argmax([sizes(data) for data in datasets], 0))]
