"""Effective draws a second on one core, against the textbook sampler in C."""

import concurrent.futures
import ctypes
import multiprocessing
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench import cases
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.analysis.results.fitted import Fitted

_CASES = ("cloud AR(2)", "phosphorus", "T = 10,000, k = 10, p = 3")
_FLAGS = ("-O3", "-march=native", "-ffast-math")
_FAR = 1e308  # for infinity, which -ffast-math rules out


def library(folder: str, name: str) -> ctypes.CDLL:
    source, built = Path(__file__).with_name(name), Path(folder) / "peer.o"
    compiler, linked = os.environ.get("CC", "cc"), built.with_suffix(".so")
    # Linking with -ffast-math would change how this whole process treats tiny numbers.
    subprocess.run([compiler, *_FLAGS, "-fPIC", "-c", source, "-o", built], check=True)
    subprocess.run([compiler, "-shared", built, "-o", linked, "-lm"], check=True)
    return ctypes.CDLL(str(linked))


def _chains(library: ctypes.CDLL, fit: Fitted, seed: int) -> np.ndarray:
    """As many chains, sweeps and discarded sweeps as our fit had: (parameter, chain, draw)."""
    data, settings = fit.data, fit.settings
    (rows, coefs), warmup = data.X.shape, settings.warmup or 0
    bounds = (np.clip(bound, -_FAR, _FAR) for bound in (data.y.lower, data.y.upper))
    arrays = [np.ascontiguousarray(array) for array in (data.filled_X.T, *bounds)]
    draws = np.empty((settings.chains, warmup + settings.draws, coefs + 1 + settings.order))
    for chain, out in enumerate(draws):
        pointers = (array.ctypes for array in arrays)
        stream = ctypes.c_uint64(seed * settings.chains + chain)
        library.chain(rows, coefs, settings.order, *pointers, len(out), stream, out.ctypes)
    return np.moveaxis(draws[:, warmup:], 2, 0)


def _pinned(work: Callable[..., Any], *arguments: Any) -> Any:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before XLA starts its threads
    warnings.simplefilter("ignore", UserWarning)
    return work(*arguments)


def on_one_core(work: Callable[..., Any], *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_pinned, work, *arguments).result()


def _compare(data: Path, chains: int, runs: int) -> dict[str, dict[str, float | str]]:
    table, compared = {}, cases.compared(data)
    with tempfile.TemporaryDirectory() as folder:
        peer = library(folder, "gibbs.c")
        for name in _CASES:
            cases.fitting(compared[name], chains=chains, draws=4)()
            speeds = []
            for seed in range(runs if len(compared[name]["y"]) < 1000 else 1):
                result, seconds = cases.timed(
                    cases.fitting(compared[name], chains=chains, seed=seed)
                )
                fit = fitted(result)
                ours = cases.Estimate.of(fit.scalars()[1])
                draws, c_seconds = cases.timed(lambda f=fit, s=seed: _chains(peer, f, s))
                theirs = cases.Estimate.of(draws)
                speeds.append([ours.ess / seconds, theirs.ess / c_seconds])
            ours_speed, c_speed = np.array(speeds).T
            table[name] = {
                "jaxcens ESS/s": np.median(ours_speed),
                "C ESS/s": np.median(c_speed),
                "times C": np.median(ours_speed / c_speed),
                **theirs.against(ours),
            }
    return table


def measure(data: Path, chains: int, runs: int) -> pd.DataFrame:
    return pd.DataFrame.from_dict(on_one_core(_compare, data, chains, runs), "index")
