"""The series that the benchmark fits, as arguments of `fit`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxcens as jc

Case = dict[str, Any]


def simulated(n: int, rho: Any, predictors: int = 0, **observed: Any) -> Case:
    X = np.random.default_rng(0).normal(size=(n, predictors))
    beta = np.full(predictors + 1, 0.3)
    y = jc.simulate(n, beta=beta, sigma2=1, rho=rho, X=X, replicates=None, **observed).y
    return {"y": y, "X": X, "order": np.size(rho)}


def compared(data: Path) -> dict[str, Case]:
    cloud, phosphorus = jc.load_cloud_ceiling(data), jc.load_phosphorus(data)
    ceiling = jc.censor(cloud.y, cloud.cc, side="right")
    jfk = jc.read_table(data / "jfk_visibility.csv")
    visibility = jc.censor(jfk.visib, limit=10, side="right")
    return {
        "cloud AR(1)": {"y": ceiling, "order": 1},
        "cloud AR(2)": {"y": ceiling, "order": 2},
        "phosphorus": {
            "y": jc.censor(phosphorus.lP, phosphorus.cc),
            "X": phosphorus.lQ,
            "order": 1,
        },
        "JFK visibility": {"y": visibility, "time": jfk.time_hour, "order": 1},
        "T = 10,000, k = 10, p = 3": simulated(10_000, [0.5, 0.2, -0.1], 10, censoring=0.3),
    }


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def warm(call: Callable[[], Any], repeats: int = 3) -> tuple[Any, float, float]:
    """The result, the median seconds of warm calls, and what the first call took beyond that."""
    result, first = timed(call)
    seconds = float(np.median([timed(call)[1] for _ in range(repeats)]))
    return result, seconds, max(first - seconds, 0)


def fitting(case: Case, **options: Any) -> Callable[[], Any]:
    return lambda: jc.fit(**case, **{"store": (), "progress": False} | options)
