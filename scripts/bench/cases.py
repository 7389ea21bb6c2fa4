"""The series that the benchmark fits, as arguments of `fit`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcens as jc
from jaxcens.analysis.results import convergence
from jaxcens.run import machine

Case = dict[str, Any]
_MOST_Z, _LEAST_ESS = 4, 20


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
        "T = 520, half noise": simulated(520, 0.9, 1, noise_sd=2.3, censoring=0.3)
        | {"noise": True},
    }


class Estimate(NamedTuple):
    """A sampler's posterior means, their Monte Carlo variances, and its least bulk or tail ESS."""

    mean: np.ndarray
    variance: np.ndarray
    ess: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Estimate":
        found = convergence.diagnose(draws, tail=True)
        least = min(found["ess_bulk"].min(), found["ess_tail"].min())
        return cls(draws.mean((1, 2)), draws.var((1, 2)) / found["ess_bulk"], least)

    def against(self, other: "Estimate") -> dict[str, Any]:
        z = np.abs((self.mean - other.mean) / np.sqrt(self.variance + other.variance)).max()
        verdict = "too few draws" if self.ess < _LEAST_ESS else "yes" if z < _MOST_Z else "NO"
        return {"largest z": z, "means agree": verdict}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def timed_chains(run: Callable[[Any], Any], keys: Any) -> tuple[np.ndarray, float]:
    """A peer's draws by parameter, chain and draw, with a thread for each key; and the seconds."""
    found, seconds = timed(lambda: machine.in_threads(lambda key: np.asarray(run(key)), keys))
    return np.moveaxis(np.concatenate(found), 2, 0), seconds


def warm(call: Callable[[], Any], repeats: int = 3) -> tuple[Any, float, float]:
    """The result, the median seconds of warm calls, and what the first call took beyond that."""
    result, first = timed(call)
    seconds = float(np.median([timed(call)[1] for _ in range(repeats)]))
    return result, seconds, max(first - seconds, 0)


def fitting(case: Case, **options: Any) -> Callable[[], Any]:
    return lambda: jc.fit(**case, **{"store": (), "progress": False} | options)
