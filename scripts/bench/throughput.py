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
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.core.model import process
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.tunings.compiling import Program, double_precision
from jaxcens.run import machine

Run = tuple[np.ndarray, float, float]  # draws (parameter, chain, draw), seconds, compile seconds


def _arrays(fit: Fitted) -> tuple:
    return fit.data.y.lower, fit.data.y.upper, fit.data.filled_X, fit.settings.order


def _nuts(runs: int, fit: Fitted) -> Run:
    """The run of median speed, on the short series."""
    short, workers = len(fit.data) < 1000 and not fit.data.noisy, machine.worker_count()
    with double_precision():
        chain, compiling = cases.timed(
            lambda: nuts.chains((*_arrays(fit), fit.data.noisy), 4000 if short else 500)
        )

    def run(number: int) -> Run:
        keys = [jax.random.key(number * workers + seed) for seed in range(workers)]
        return *cases.timed_chains(chain, keys), compiling

    each = [run(number) for number in range(runs if short else 1)]
    return sorted(each, key=lambda one: cases.Estimate.of(one[0]).ess / one[1])[len(each) // 2]


def _jags(patience: float, fit: Fitted) -> Run | None:
    """It starts from one of our draws, to need no long burn-in. None if it is too slow to start."""
    if fit.data.noisy:
        return None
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
        return -truncated_normal.quantile(u, mean, 1.0, 0 * u, u + np.inf, True) / 2, None

    def all_draws(seed: jax.Array) -> jax.Array:
        keys = jax.random.split(jax.random.key(seed), sweeps)
        return jax.lax.scan(draw, np.zeros(size, dtype), keys)[0]

    run = functools.partial(Program(all_draws), quick=False)
    return cases.warm(lambda: machine.in_threads(lambda i: np.asarray(run(i)), range(workers)))[1]


def measure(
    data: Path, chains: int, dtype: str, only: str, patience: float, runs: int
) -> pd.DataFrame:
    peers: dict[str, Any] = {"NUTS": functools.partial(_nuts, runs)}
    if shutil.which("jags"):
        peers["JAGS"] = functools.partial(_jags, patience)
    else:
        print("JAGS is not installed, so it is left out.")
    rows: list[dict[str, Any]] = []
    for name, case in cases.compared(data).items():
        if only not in name:
            continue
        repeats = runs if len(case["y"]) < 1000 else 1
        result, *seconds = cases.warm(cases.fitting(case, chains=chains, dtype=dtype), repeats)
        ours, whole = fitted(result), fitted(cases.fitting(case, store="imputed", draws=200)())
        found_by = {"jaxcens": (ours.scalars()[1], *seconds)}
        for peer, run in peers.items():
            if found := run(whole):
                found_by[peer] = found
            else:
                print(f"{peer} has no model of {name}, or no draw in {patience:.0f} s.", flush=True)
        sweeps = ours.settings.draws + (ours.settings.warmup or 0)
        floor = _floor(int((~ours.data.y.measured).sum()), chains, sweeps, dtype)
        rows += _rows(name, found_by)
        rows[-len(found_by)]["times floor"] = seconds[0] / floor
        print(
            pd.DataFrame(rows[-len(found_by) :]).round(2).to_string(), file=sys.stderr, flush=True
        )
    return pd.DataFrame(rows).set_index(["case", "sampler"])


def _rows(case: str, runs: dict[str, Run]) -> list[dict[str, Any]]:
    estimates = {sampler: cases.Estimate.of(run[0]) for sampler, run in runs.items()}
    speeds = {sampler: estimates[sampler].ess / run[1] for sampler, run in runs.items()}
    return [
        {"case": case, "sampler": sampler, "compile s": compiling, "run s": seconds}
        | {"ESS": estimates[sampler].ess, "ESS/s": speeds[sampler]}
        | {"jaxcens ahead": speeds["jaxcens"] / speeds[sampler]}
        | estimates[sampler].against(estimates["jaxcens"])
        for sampler, (_, seconds, compiling) in runs.items()
    ]
