"""Time the plain sampler, the trend model and a study on this machine's GPU, and on its CPU.

It needs only jaxcens and a JAX that sees the GPU. All the data are simulated. Send us the file.
"""

import argparse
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
import pandas as pd

import jaxcens as jc
from bench import cases, trend
from jaxcens.run.machine import core_count

SIZES = {"chains": 4096, "sites": 1000, "replicates": 10_000}
SCENARIO = {"n": 200, "beta": 2, "sigma2": 2, "rho": 0.5, "censoring": 0.4}


def jobs(dtype: str, chains: int, sites: int, replicates: int) -> dict[str, Callable[[], float]]:
    """Each returns one of its answers, which the two devices should agree on."""
    series, table = cases.simulated(716, [0.74, 0.16], censoring=0.4), trend.network(sites)
    fit = cases.fitting(series, chains=chains, draws=100, dtype=dtype)

    def studied() -> float:
        found = jc.study(SCENARIO, replicates=replicates, fit={"dtype": dtype}, progress=False)
        return found["coverage"].mean()

    return {
        f"{chains} chains of AR(2): σ²": lambda: fit()["posterior"]["sigma2"].mean().item(),
        f"{sites} trends: their mean": lambda: jc.trend_table(table, **trend.TABLE, dtype=dtype)[
            "percent_a_year"
        ].mean(),
        f"{replicates} replicates: coverage": studied,
    }


def measure(dtype: str, sizes: dict[str, int]) -> dict[str, Any]:
    warnings.simplefilter("ignore", UserWarning)
    found: dict[str, Any] = {}
    for name, job in jobs(dtype, **sizes).items():
        print(f"{jax.default_backend()}: {name}", file=sys.stderr, flush=True)
        try:
            answer, seconds, compiling = cases.warm(job, 1)
            found[name] = {"answer": float(answer), "seconds": seconds, "compiling": compiling}
        except Exception as error:  # as much worth sending back as a time
            found[name] = {"error": f"{type(error).__name__}: {error}"}
    return {"devices": [one.device_kind for one in jax.local_devices()], "jobs": found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("jaxcens_benchmark.json"))
    parser.add_argument("--dtype", default="float32")
    parser.add_argument("--alone", action="store_true", help="only print this device's figures")
    for name, size in SIZES.items():
        parser.add_argument(f"--{name}", type=int, default=size)
    options = parser.parse_args()
    os.environ["JAXCENS_CACHE"] = "off"  # so that compiling can be timed
    sizes = {name: getattr(options, name) for name in SIZES}
    runs = {jax.default_backend(): measure(options.dtype, sizes)}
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
    facts = versions | {"cores": core_count(), "dtype": options.dtype, "runs": runs}
    options.out.write_text(json.dumps(facts, indent=2))
    print(pd.concat({name: pd.DataFrame(one["jobs"]).T for name, one in runs.items()}).to_string())
    print(f"Wrote {options.out}.")


if __name__ == "__main__":
    main()
