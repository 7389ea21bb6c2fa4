"""Mixing on hard series, growth with size, peak memory, and the cost of batches."""

import concurrent.futures
import multiprocessing
import resource
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc
from bench.cases import compared, fitting, simulated, timed, warm
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.analysis.results.health import concerns


def mixing(data: Path) -> pd.DataFrame:
    student = simulated(3000, 0.6, 1, nu=4, censoring=0.3) | {"innovations": "t", "draws": 2000}
    hard = {
        "JFK visibility": compared(data)["JFK visibility"],
        "rho 0.98, 70% censored, T = 1,000": simulated(1000, 0.98, censoring=0.7),
        "rho 0.8, 90% missing, T = 2,000": simulated(2000, 0.8, censoring=0, missing=0.9),
        "t with nu 4, 30% censored, T = 3,000": student,
    }
    rows = {}
    for name, case in hard.items():
        result, seconds, _ = warm(fitting(case), 1)
        ess, draws = jc.summary(result)["ess_bulk"], result["posterior"]["sigma2"].size
        rows[name] = {"worst": ess.idxmin(), "ESS": ess.min(), "a draw": ess.min() / draws}
        rows[name]["seconds"] = seconds
    return pd.DataFrame.from_dict(rows, "index")


def costs(data: Path) -> pd.DataFrame:
    short, rho = {"draws": 200, "warmup": 100}, [0.5, 0.2]
    sized = {n: simulated(n, rho) for n in (1000, 10_000, 100_000)}
    many = jc.simulate(1000, beta=0, sigma2=1, rho=rho, replicates=100).y
    cloud = compared(data)["cloud AR(2)"]
    single = fitting(cloud, store=("imputed", "log_likelihood"))
    result, group = single(), np.arange(10_000) // 20
    pairs = {
        "rows: 10,000 over 1,000": (fitting(sized[10_000], **short), fitting(sized[1000], **short)),
        "rows: 100,000 over 10,000": (
            fitting(sized[100_000], **short),
            fitting(sized[10_000], **short),
        ),
        "chains: 320 over 32": (fitting(cloud, chains=320), fitting(cloud, chains=32)),
        "100 series of 2 chains over 200 chains of one": (
            lambda: jc.fit_many(many, order=2, chains=2, progress=False),
            fitting({"y": many[0], "order": 2}, chains=200),
        ),
        "500 groups of 20 over one series of 10,000": (
            fitting(simulated(10_000, rho, group=group), group=group),
            fitting(sized[10_000]),
        ),
        "cloud jackknife of 116 refits over one fit": (
            lambda: jc.jackknife(result, 600, progress=False),
            single,
        ),
    }
    table = pd.DataFrame.from_dict(
        {name: [warm(call)[1] for call in calls] for name, calls in pairs.items()},
        "index",
        columns=["seconds", "against"],
    )
    return table.assign(ratio=table["seconds"] / table["against"])


def sweeps() -> pd.DataFrame:
    """One chain's sweep at T = 100,000, from the difference that thinning makes."""
    rows = {}
    for share in (0.01, 0.5):
        case, short = simulated(100_000, 0.5, 1, censoring=share), {"draws": 50, "chains": 8}
        thin = round(3 / share**0.7)
        few, many = (warm(fitting(case, thin=n, **short), 1)[1] for n in (1, 1 + thin))
        rows[f"{share:.0%} censored"] = 1e6 * (many - few) / (50 * 8 * thin)
    table = pd.DataFrame({"microseconds": rows})
    return table.assign(ratio=table["microseconds"] / table["microseconds"].min())


def noise() -> pd.DataFrame:
    rows = {}
    for n in (2000, 20_000):
        case = simulated(n, 0.8, noise_sd=1, censoring=0.3) | {"noise": True}
        rows[f"T = {n:,}"] = warm(fitting(case, chains=2, draws=2 * 10**6 // n, warmup=50), 1)[1]
        rows[f"T = {n:,}"] *= 1e9 / (n * 2 * (2 * 10**6 // n + 50))
    return pd.DataFrame({"nanoseconds a row and sweep": rows})


def waits(data: Path) -> pd.DataFrame:
    lags = fitting(simulated(2000, 0.7, censoring=0.3) | {"order": 24}, draws=4, warmup=0)
    many = fitted(fitting(compared(data)["phosphorus"], chains=4096)())
    cloud = fitting(compared(data)["cloud AR(2)"], store=("imputed", "log_likelihood"))()
    jc.criteria(cloud)
    seconds = {
        "criteria on cloud AR(2), warm": timed(lambda: jc.criteria(cloud, seed=1))[1],
        "starting with 24 lags": timed(lags)[1],
        "judging 4,096 chains of 1,000 draws": timed(lambda: concerns(many))[1],
    }
    return pd.DataFrame({"seconds": seconds})


def _peak(rows: int, chains: int, draws: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", jc.ConvergenceWarning)
    call = fitting(simulated(rows, [0.5, 0.2]), chains=chains, draws=draws)
    seconds = timed(call)[1]
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, seconds


def memory() -> pd.DataFrame:
    rows = {}
    for name, sizes in {
        "T = 1,000,000; 4 chains of 100 draws": (10**6, 4, 100),
        "T = 716; 4,096 chains of 1,000 draws": (716, 4096, 1000),
    }.items():
        with concurrent.futures.ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn")
        ) as pool:
            rows[name] = pool.submit(_peak, *sizes).result()
    return pd.DataFrame.from_dict(rows, "index", columns=["peak GiB", "seconds"])


def maxima(runs: int) -> pd.DataFrame:
    """Of 200 series of 100 rows with 30% censored, beside their posteriors."""
    X = np.random.default_rng(0).normal(size=(100, 1))
    y = jc.simulate(100, X=X, beta=[2, 1], sigma2=2, rho=0.5, censoring=0.3, replicates=200).y
    seconds = {}
    for function in (jc.maximum_likelihood_many, jc.fit_many):
        times = [timed(lambda f=function: f(y, X, progress=False))[1] for _ in range(runs + 1)]
        seconds[function.__name__] = {"first call": times[0], "warm": np.median(times[1:])}
    return pd.DataFrame(seconds).assign(ratio=lambda table: table.iloc[:, 0] / table.iloc[:, 1])
