"""Time the plain sampler, the trend model and a study on this machine's GPU, and on its CPU.

It needs only jaxcens and a JAX that sees the GPU; with NumPyro it times NUTS too. All the data are
simulated.
"""

import argparse
import contextlib
import functools
import importlib.util
import json
import os
import platform
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxcens as jc
from bench import cases, trend
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.core.tunings.compiling import double_precision
from jaxcens.run import machine

SIZES = {"chains": 4096, "sites": 500, "replicates": 4000}
SCENARIO = {"n": 200, "beta": 2, "sigma2": 2, "rho": 0.5, "censoring": 0.4}
DRAWS = 500

Figures = dict[str, float]  # with one of the job's answers, which the devices should agree on


def of_draws(draws: np.ndarray, seconds: float, compiling: float) -> Figures:
    """The answer is σ²'s mean."""
    found = cases.Estimate.of(draws.astype(float))
    times = {"seconds": seconds, "compiling": compiling, "ESS a second": found.ess / seconds}
    return {"answer": found.mean[1]} | times


def gibbs(series: cases.Case, chains: int, dtype: str) -> Figures:
    result, *times = cases.warm(cases.fitting(series, chains=chains, draws=DRAWS, dtype=dtype), 1)
    return of_draws(fitted(result).scalars()[1], *times)


def numpyro(series: cases.Case, chains: int) -> Figures:
    """As suits NUTS: vectorised float32 chains on a GPU, or else a long one on each core."""
    from bench import nuts

    arrays = series["y"].lower, series["y"].upper, np.ones((len(series["X"]), 1)), series["order"]
    on_cpu, keys = machine.on_cpu(), jax.random.split(jax.random.key(0), machine.worker_count())
    shape = (8 * DRAWS, 1) if on_cpu else (DRAWS, chains)
    with double_precision() if on_cpu else contextlib.nullcontext():
        run, compiling = cases.timed(lambda: nuts.chains(arrays, *shape))
    return of_draws(*cases.timed_chains(run, keys), compiling)


def mean_of(column: str, table: Callable[[], pd.DataFrame]) -> Figures:
    found, seconds, compiling = cases.warm(table, 1)
    return {"answer": found[column].mean(), "seconds": seconds, "compiling": compiling}


def jobs(chains: int, sites: int, replicates: int) -> dict[str, Callable[[], Figures]]:
    series = cases.simulated(716, [0.74, 0.16], censoring=0.4)
    trends = functools.partial(jc.trend_table, trend.network(sites), **trend.TABLE)
    study = functools.partial(jc.study, SCENARIO, replicates=replicates, progress=False)
    found = {
        f"{chains} chains of AR(2), float64": lambda: gibbs(series, chains, "float64"),
        f"{chains} chains of AR(2), float32": lambda: gibbs(series, chains, "float32"),
        f"{sites} trends": lambda: mean_of("percent_a_year", trends),
        f"{replicates} replicates": lambda: mean_of("coverage", study),
    }
    if importlib.util.find_spec("numpyro"):
        found["NUTS on the AR(2)"] = lambda: numpyro(series, -(-chains // 4))
    return found


def measure(sizes: dict[str, int]) -> dict[str, Any]:
    warnings.simplefilter("ignore", UserWarning)
    found: dict[str, Any] = {}
    for name, job in jobs(**sizes).items():
        try:
            found[name] = job()
        except Exception as error:  # the other jobs' times are still wanted
            found[name] = {"error": f"{type(error).__name__}: {error}"}
        print(f"{jax.default_backend()}: {name}: {found[name]}", file=sys.stderr, flush=True)
    return {"devices": [one.device_kind for one in jax.local_devices()], "jobs": found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("jaxcens_benchmark.json"))
    parser.add_argument("--alone", action="store_true", help="only print this device's figures")
    for name, size in SIZES.items():
        parser.add_argument(f"--{name}", type=int, default=size)
    options = parser.parse_args()
    os.environ["JAXCENS_CACHE"] = "off"  # so that compiling can be timed
    runs = {jax.default_backend(): measure({name: getattr(options, name) for name in SIZES})}
    if options.alone:
        print(json.dumps(runs))
        return
    if "cpu" in runs:
        print("JAX sees no GPU, so these are the CPU's figures.")
    else:
        again = [sys.executable, *sys.argv, "--alone"]
        runs |= json.loads(
            subprocess.check_output(again, env=os.environ | {"JAX_PLATFORMS": "cpu"})
        )
    versions = {"jaxcens": jc.__version__, "jax": jax.__version__, "os": platform.platform()}
    facts = versions | {"cores": machine.core_count(), "runs": runs}
    options.out.write_text(json.dumps(facts, indent=2))
    print(pd.concat({name: pd.DataFrame(one["jobs"]).T for name, one in runs.items()}).to_string())
    print(f"Wrote {options.out}.")


if __name__ == "__main__":
    main()
