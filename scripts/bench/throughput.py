"""Effective draws a second, against NUTS and JAGS on the same cores."""

import functools
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from bench import cases, jags, nuts
from jaxcens.engine import machine
from jaxcens.model import process, truncated_normal
from jaxcens.results import convergence
from jaxcens.results.arviz_io import fitted
from jaxcens.results.fitted import Fitted
from jaxcens.sampler.driver import COMPILER_OPTIONS

Run = tuple[np.ndarray, float, float]  # draws (parameter, chain, draw), seconds, compile seconds
_MOST_Z, _LEAST_ESS = 4, 20


def _arrays(fit: Fitted) -> tuple:
    return fit.data.y.lower, fit.data.y.upper, fit.data.filled_X, fit.settings.order


def _nuts(fit: Fitted) -> Run:
    with jax.enable_x64(True):
        draws = 4000 if len(fit.data) < 1000 else 500
        chain, compiling = cases.timed(lambda: nuts.chain(_arrays(fit), draws))

    def run() -> list[np.ndarray]:
        seeds = range(machine.worker_count())
        return machine.in_threads(lambda seed: np.asarray(chain(jax.random.key(seed))), seeds)

    found, seconds = cases.timed(run)
    return np.moveaxis(found, 2, 0), seconds, compiling


def _jags(patience: float, fit: Fitted) -> Run | None:
    """It starts from one of our draws, to need no long burn-in. None if it is too slow to start."""
    state = jax.tree.map(lambda draws: draws[0, -1], fit.draws)
    start = {
        "beta": state.beta,
        "precision": 1 / state.sigma2,
        "unit": (1 + np.asarray(process.partial_autocorrelations(state.rho))) / 2,
        "w": np.where(fit.data.y.measured, np.nan, fit.augmented()),
    }
    draws, cores = min(20_000, 10**7 // fit.data.X.size), machine.core_count()
    draws = max(draws, 300)

    def run(count: int, limit: float | None = None) -> list[tuple[np.ndarray, float]]:
        with ThreadPoolExecutor(cores) as pool:
            return list(
                pool.map(lambda i: jags.chain(_arrays(fit), start, count, i, limit), range(cores))
            )

    try:
        compiling = max(seconds for _, seconds in run(1, patience))
    except subprocess.TimeoutExpired:
        return None
    found, seconds = zip(*run(draws), strict=True)
    return np.moveaxis(found, 2, 0), max(seconds) - compiling, compiling


def _floor(latent: int, chains: int, sweeps: int, dtype: str) -> float:
    """Seconds for the run's truncated normal draws, and nothing else."""
    workers = machine.worker_count()
    size = latent * chains // workers

    def draw(mean: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        u = jax.random.uniform(key, (size,), dtype, 1e-7)
        return -truncated_normal.quantile(u, mean, 1.0, 0 * u, u + np.inf) / 2, None

    def all_draws(key: jax.Array) -> jax.Array:
        return jax.lax.scan(draw, np.zeros(size, dtype), jax.random.split(key, sweeps))[0]

    run = jax.jit(all_draws, compiler_options=COMPILER_OPTIONS)
    return cases.warm(
        lambda: machine.in_threads(lambda i: np.asarray(run(jax.random.key(i))), range(workers))
    )[1]


def measure(data: Path, chains: int, dtype: str, only: str, patience: float) -> pd.DataFrame:
    peers: dict[str, Any] = {"NUTS": _nuts}
    if shutil.which("jags"):
        peers["JAGS"] = functools.partial(_jags, patience)
    else:
        print("JAGS is not installed, so it is left out.")
    rows: list[dict[str, Any]] = []
    for name, case in cases.compared(data).items():
        if only not in name:
            continue
        jax.clear_caches()
        repeats = 7 if len(case["y"]) < 1000 else 1
        result, *seconds = cases.warm(cases.fitting(case, chains=chains, dtype=dtype), repeats)
        ours, whole = fitted(result), fitted(cases.fitting(case, store="imputed", draws=200)())
        runs = {"jaxcens": (ours.scalars()[1], *seconds)}
        for peer, run in peers.items():
            if found := run(whole):
                runs[peer] = found
            else:
                print(f"{peer} made no draw on {name} within {patience:.0f} s.", flush=True)
        sweeps = ours.settings.draws + (ours.settings.warmup or 0)
        floor = _floor(int((~ours.data.y.measured).sum()), chains, sweeps, dtype)
        rows += _rows(name, runs)
        rows[-len(runs)]["times floor"] = seconds[0] / floor
        print(pd.DataFrame(rows[-len(runs) :]).round(2).to_string(), file=sys.stderr, flush=True)
    return pd.DataFrame(rows).set_index(["case", "sampler"])


def _rows(case: str, runs: dict[str, Run]) -> list[dict[str, Any]]:
    rows, first = [], None
    for sampler, (draws, seconds, compiling) in runs.items():
        ess, mean = convergence.diagnose(draws)["ess_bulk"], draws.mean((1, 2))
        variance, speed = draws.var((1, 2)) / ess, ess.min() / seconds
        first = first or (mean, variance, speed)
        z = np.abs((mean - first[0]) / np.sqrt(variance + first[1])).max()
        verdict = "too few draws" if ess.min() < _LEAST_ESS else "yes" if z < _MOST_Z else "NO"
        rows.append(
            {"case": case, "sampler": sampler, "compile s": compiling, "run s": seconds}
            | {"ESS": ess.min(), "ESS/s": speed, "jaxcens ahead": first[2] / speed}
            | {"largest z": z, "means agree": verdict}
        )
    return rows
