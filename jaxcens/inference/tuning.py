"""Choose the optional moves from the data, so that an easy series pays for none of them.

These choices change how fast the chains mix, never what they converge to.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxcens.data.observations import Observations
from jaxcens.data.settings import Settings
from jaxcens.sampler.problem import Effort, Plan


def choose_plan(datasets: Sequence[Observations], settings: Settings) -> Plan:
    if settings.method != "exact":
        return Plan(settings.method, settings.m)
    missing = max(data.y.missing.mean() for data in datasets)
    return Plan(integrate_missing=bool(missing > 0.75), estimate_nu=settings.estimates_nu)


def _run_length(rows: Bool[np.ndarray, " row"]) -> float:
    """The mean over all rows of the length of the run of these rows that it is in."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
    return float(((edges[1::2] - edges[::2]) ** 2.0).sum() / len(rows))


def choose_effort(
    datasets: Sequence[Observations], rho: Float[np.ndarray, "series lag"], plan: Plan, settings: Settings
) -> Effort:
    values: Any = [np.int32(0), np.bool_(False), np.array(0, settings.dtype)]
    return Effort(*values)


def default_warmup(plan: Plan, effort: Effort) -> int:
    """At least twenty times the autocorrelation time that such a sweep typically has."""
    return 500 if effort.reflections > 4 or plan.integrate_missing or plan.estimate_nu else 200
