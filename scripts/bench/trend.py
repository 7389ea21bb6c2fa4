"""The trend model, with noise: against its sampler in C, and against the package wrtds."""

import ctypes
import functools
import importlib.util
import os
import resource
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import jaxcens as jc
from bench import c_peer, cases, first_answer
from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.arviz_io import one_or_many
from jaxcens.analysis.results.fitted import Fitted

_C_SWEEPS = 4400
TABLE = {"column": "conc", "time": "date", "flow": "flow", "by": "site", "progress": False}
_WRTDS = """
import sys, pandas, wrtds
samples, daily = (pandas.read_csv(name, parse_dates=["Date"]) for name in sys.argv[1:])
wrtds.WRTDS(daily, samples.drop(columns="Q").fillna({"ConcLow": 0})).fit().table_results()
"""


def _series(count: int, rows: int = 120) -> dict[str, list[Any]]:
    """Of uneven rows and 7 coefficients, with half of the variance noise and 30% censored."""
    random, found = np.random.default_rng(0), []
    for seed in range(count):
        days = np.cumsum(random.integers(20, 42, rows) * 120 // rows).astype(float)
        waves = [wave(2 * np.pi * k * days / 365.25) for k in (1, 2) for wave in (np.sin, np.cos)]
        X = np.column_stack([days / 365.25, *waves, random.normal(2, 0.7, rows)])
        beta = [0, random.uniform(-0.06, 0.04), 0.2, 0, 0, 0, 0.3]
        truth = {"beta": beta, "sigma2": 0.35**2, "tau": 136, "noise_sd": 0.35, "censoring": 0.3}
        found.append(
            (jc.simulate(rows, X=X, time=days, replicates=None, seed=seed, **truth).y, X, days)
        )
    return dict(zip(("y", "X", "time"), map(list, zip(*found, strict=True)), strict=True))


def network(count: int, rows: int = 120) -> pd.DataFrame:
    """Such series as a laboratory would report them."""
    parts = []
    for site, (y, X, days) in enumerate(zip(*_series(count, rows).values(), strict=True)):
        cells = np.char.add(np.where(y.left, "<", ""), np.char.mod("%.5g", np.exp(y.upper)))
        dates = pd.Timestamp("2005") + pd.to_timedelta(days, "D")
        parts.append(
            pd.DataFrame({"site": site, "date": dates, "flow": np.exp(X[:, -1]), "conc": cells})
        )
    return pd.concat(parts, ignore_index=True)


def _c_chains(library: ctypes.CDLL, fits: list[Fitted], seed: int) -> np.ndarray:
    """As many chains and sweeps as our fits had: (series, parameter, chain, draw)."""
    settings, (rows, coefs) = fits[0].settings, fits[0].data.X.shape
    draws = np.empty((len(fits), settings.chains, settings.warmup + settings.draws, coefs + 3))
    streams = iter(range(seed * draws.size, (seed + 1) * draws.size))
    for data, chains in zip((fit.data for fit in fits), draws, strict=True):
        X, gaps, lower = (
            np.ascontiguousarray(data.X),
            np.nan_to_num(data.gaps),
            np.nan_to_num(data.y.lower),
        )
        given = X.ctypes, gaps.ctypes, ctypes.c_double(np.nanmedian(data.gaps)), lower.ctypes
        for out in chains:
            stream = ctypes.c_uint64(next(streams))
            library.noisy_chain(
                rows, coefs, *given, data.y.upper.ctypes, len(out), stream, out.ctypes
            )
    return np.moveaxis(draws[:, :, settings.warmup :], 3, 1)


def _speeds(draws: np.ndarray, seconds: float) -> pd.Series:
    found = convergence.diagnose(draws, tail=True)
    each = {"bulk": found["ess_bulk"], "least": np.minimum(found["ess_bulk"], found["ess_tail"])}
    sizes = {f"the trend, {kind} ESS": ess[:, 1].sum() for kind, ess in each.items()}
    sizes |= {f"the worst, {kind} ESS": ess.min(1).sum() for kind, ess in each.items()}
    return pd.Series(sizes) / seconds


def _against_c(runs: int) -> pd.DataFrame:
    series, table, rows, distances = _series(16), network(100), [], []
    fit = functools.partial(jc.fit_many, **series, noise=True, progress=False)
    fit(), jc.trend_table(table, **TABLE)
    with tempfile.TemporaryDirectory() as folder:
        library = c_peer.library(folder, "noisy.c")
        table.to_csv(file := Path(folder) / "sites.csv", index=False)
        for seed in range(runs):
            result, seconds = cases.timed(functools.partial(fit, seed=seed))
            fits = list(one_or_many(result).fitted.values())
            theirs, c_seconds = cases.timed(functools.partial(_c_chains, library, fits, seed))
            ours = np.stack([one.scalars()[1] for one in fits])
            pair = pd.DataFrame(
                {"jaxcens": _speeds(ours, seconds), "C": _speeds(theirs, c_seconds)}
            )
            sweeps = theirs[:, 0, :, 0].size * (fits[0].settings.warmup + theirs.shape[-1])
            pair.loc["µs a sweep"] = 1e6 * np.array([seconds, c_seconds]) / sweeps
            a_site = (
                cases.timed(functools.partial(jc.trend_table, file, **TABLE, seed=seed))[1] / 100
            )
            pair.loc["ms a site in trend_table"] = (
                1e3 * a_site,
                1e3 * _C_SWEEPS * c_seconds / sweeps,
            )
            rows.append(pair.assign(ratio=pair["jaxcens"] / pair["C"]))
            distances.append(
                (np.median(ours, (2, 3)) - np.median(theirs, (2, 3))) / ours.std((2, 3))
            )
    found = pd.concat(rows).groupby(level=0, sort=False).median()
    distance = np.concatenate(distances)
    z = np.abs(distance.mean(0) / distance.std(0)).max() * np.sqrt(len(distance))
    return found.assign(**{"means agree": "yes" if z < 4 else "NO"})


def against_c(runs: int) -> pd.DataFrame:
    return c_peer.on_one_core(_against_c, runs)


def without_avx512(runs: int) -> pd.DataFrame:
    """JAX alone is held to AVX2. C keeps all that the processor has."""
    with mock.patch.dict(os.environ, XLA_FLAGS="--xla_cpu_max_isa=AVX2"):
        return against_c(runs)


def between_seeds(seeds: int = 5) -> pd.DataFrame:
    """How far the ends of a trend's interval move with the seed, in posterior sds."""
    table = network(24)
    ends = np.array(
        [jc.trend_table(table, **TABLE, seed=s)[["lower", "upper"]] for s in range(seeds)]
    )
    ends /= np.diff(ends).mean(0) / 3.92
    spread = {"sd": np.sqrt(ends.var(0, ddof=1).mean()), "range": np.ptp(ends, axis=0).mean()}
    return pd.DataFrame([spread], [f"over {seeds} seeds"])


def _cost(count: int, rows: int) -> tuple[float, float]:
    table = network(count, rows)
    seconds = cases.warm(lambda: jc.trend_table(table, **TABLE), 1)[1]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def growth() -> pd.DataFrame:
    sizes = (16, 120), (160, 120), (16, 1200)
    rows = {f"{n} sites of {m} rows": c_peer.on_one_core(_cost, n, m) for n, m in sizes}
    return pd.DataFrame.from_dict(rows, "index", columns=["seconds", "peak GiB"])


def choptank(data: Path) -> pd.DataFrame:
    """Whole processes that give the annual means and loads, plain and flow-normalised."""
    samples, daily = data / "choptank_nitrate.csv", data / "choptank_daily_flow.csv"
    words = ["-m", "jaxcens", "trend", samples, "ConcHigh", "--lower", "ConcLow", "--time", "Date"]
    words += ["--flow", "Q", "--daily", daily, "--start-month", 10]
    with tempfile.TemporaryDirectory() as folder:
        turns = "empty cache", "second run"
        seconds = {turn: first_answer.run(*words, cache=folder)[1] for turn in turns}
    if importlib.util.find_spec("wrtds"):
        seconds["wrtds"] = first_answer.run("-c", _WRTDS, samples, daily)[1]
    return pd.DataFrame({"seconds": seconds})
