"""Choose the optional moves from the data, so that an easy series pays for none of them.

These choices change how fast the chains mix, never what they converge to.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import present
from jaxcens.core.model.process import bandwidth
from jaxcens.core.model.variables import State
from jaxcens.core.sampler.problem import Plan, Tuning
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine
from jaxcens.run.packing import padded_length

_MOST_REFLECTIONS = 16  # more bought nothing on the longest runs that we have
_ROWS_A_PROGRAM = 2e8  # rows times sweeps that take as long as compiling does
_MOST_HELD = 2**23  # values of the latent rows' lagged products: 64 MiB
_MOST_LAGS, _MOST_SUMS = 4, 400  # past these the lagged products cost more than the rows do


def integrates_missing(datasets: Sequence[Observations], settings: Settings) -> bool:
    plain = settings.method == "exact" and not datasets[0].noisy  # the filter skips them anyway
    return plain and any(data.y.missing.mean() > 0.75 for data in datasets)


def can_condense(datasets: Sequence[Observations], settings: Settings) -> bool:
    """For Gaussian errors on a grid."""
    order = settings.order
    plain = settings.method == "exact" and settings.innovations == "normal" and not settings.pooled
    sums = (order + 1) * (order + 2) // 2 * (len(datasets[0].names) + 1)
    if (
        not plain
        or datasets[0].noisy
        or datasets[0].smooths
        or any(data.box_cox.power != 0 for data in datasets)
        or order > _MOST_LAGS
        or sums > _MOST_SUMS
    ):
        return False
    held = sums * max(len(data) - data.y.measured.sum() for data in datasets)
    if held > _MOST_HELD or integrates_missing(datasets, settings):
        return False
    return all(
        not ((data.uneven and order) or data.y.unknown_limit.any())
        and data.age[data.ends].min() + 1 >= 2 * order
        and _sums_keep_their_digits(data, settings)
        for data in datasets
    )


def _sums_keep_their_digits(data: Observations, settings: Settings) -> bool:
    """Sums of squares cancel twice the digits that rows do, where values dwarf the innovations."""
    steps = np.abs(np.diff(data.y.lower[data.y.measured], max(settings.order, 1)))
    if not steps.any():
        return False
    ratio = np.ptp(data.y.recorded[~data.y.missing]) / np.median(steps[steps > 0])
    return bool(ratio < np.sqrt(1e-3 / np.finfo(settings.dtype).eps))


def _has_intervals(data: Observations) -> bool:
    """Replicates that are censored on opposite sides bound their step on both."""
    opposed = data.replicate is not None and data.y.left.any() and data.y.right.any()
    return bool(opposed or data.y.interval.any())


def choose_plan(datasets: Sequence[Observations], start: State, settings: Settings) -> Plan:
    one_sided = not any(map(_has_intervals, datasets))
    if settings.method != "exact":
        return Plan(settings.method, settings.m, one_sided=one_sided)
    fixed = tuple(p.name for p in present(start) if p.fixed(settings) is not None)
    censored = [(data.y.left | data.y.right).mean() for data in datasets]
    return Plan(
        integrate_missing=integrates_missing(datasets, settings),
        condensed=can_condense(datasets, settings),
        fixed=fixed,
        carry=any(data.smooths and _run_length(~data.y.measured) > 2 for data in datasets),
        one_sided=one_sided,
        rescale=bool(datasets[0].noisy and (np.mean(censored) > 0.4 or max(censored) > 0.6)),
        tries=_tries(datasets, settings),
        parallel=not machine.on_cpu(),
    )


def _tries(datasets: Sequence[Observations], settings: Settings) -> int:
    """Proposals for the errors' parameters. ρ needs more than τ, and a lone series affords more."""
    fewest = Plan().tries
    if settings.slow:
        return 4 * fewest
    if not datasets[0].noisy or not machine.on_cpu() or (datasets[0].uneven and len(datasets) > 1):
        return fewest
    return 2 * fewest * min(max(settings.order, 1), 3)


def _run_length(rows: Bool[np.ndarray, " row"]) -> float:
    """The mean over all rows of the length of the run of these rows that it is in."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
    return float(((edges[1::2] - edges[::2]) ** 2.0).sum() / len(rows))


def choose_tuning(datasets: Sequence[Observations], start: State, plan: Plan, dtype: str) -> Tuning:
    """`start` holds each data set's first estimates, which censoring pulls towards zero."""
    rho = np.asarray(start.rho)
    memory = np.abs(rho).sum(1) if start.tau is None else np.exp(-1 / np.asarray(start.tau))
    rows = np.array([data.y.measured.sum() + 1 for data in datasets])
    runs = np.array([_run_length(_slow_rows(data, plan)) for data in datasets])
    wanted = 2.8 * np.sqrt(runs) * memory**2 / (bandwidth(start) + 1)
    if datasets[0].noisy:  # it hides the memory; and beside the filter, many cost little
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
    )
    return Tuning(*values)


def _slow_rows(data: Observations, plan: Plan) -> Bool[np.ndarray, " row"]:
    """The latent rows that are drawn one at a time."""
    return ~(data.y.measured | data.y.missing & (plan.integrate_missing or data.noisy))


def choose_warmup(
    datasets: Sequence[Observations], start: State, tuning: Tuning, settings: Settings
) -> int:
    """By default, over twenty times the autocorrelation time that such a series typically has."""
    if settings.warmup is not None:
        return settings.warmup
    measured, noisy = min(data.y.measured.mean() for data in datasets), datasets[0].noisy
    slow = {parameter.name for parameter in present(start) if parameter.slow}
    if noisy and slow <= {"tau"} and measured > 0.35:
        # A long series has a narrow posterior, for the chains and their proposal to find.
        return 150 if max(map(len, datasets)) < 256 and settings.order < 2 else 250
    return 500 if measured < 0.5 or slow or tuning.reflections > 4 else 100


def by_length(datasets: Sequence[Observations], settings: Settings) -> list[list[int]]:
    """Part the series wherever padding the shorter ones would cost more than compiling again."""
    sweeps = settings.chains * (settings.draws * settings.thin + (settings.warmup or 100))
    dear = datasets[0].noisy or datasets[0].uneven or settings.innovations == "t"
    affordable = _ROWS_A_PROGRAM / (sweeps * (10 if dear else 1))
    order = sorted(range(len(datasets)), key=lambda index: len(datasets[index]))
    lengths = np.array([padded_length(len(datasets[index])) for index in order])
    batches: list[list[int]] = []
    while order:
        saved = np.arange(1, len(order) + 1) * (lengths[len(order) - 1] - lengths[: len(order)])
        cut = int(saved.argmax()) + 1 if saved.max() > affordable else 0
        order, batches = order[:cut], [*batches, sorted(order[cut:])]
    return batches


def extremes(datasets: Sequence[Observations]) -> list[Observations]:
    """The few that decide the shape and the plan of a batch that holds them all."""

    def sizes(data: Observations) -> tuple[Any, ...]:
        y, latent = data.y, np.bincount(data.step, data.y.measured) == 0
        return (
            *(len(data), len(data.starts), (~y.measured).sum(), (y.left | y.right).mean()),
            max(latent[::2].sum(), latent[1::2].sum()),
            *(data.step[-1] + 1 < len(data), _has_intervals(data), y.unknown_limit.any()),
        )

    return [datasets[i] for i in np.unique(np.argmax([sizes(data) for data in datasets], 0))]
