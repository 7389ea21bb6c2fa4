"""A trend's error and coverage among outliers, errors that wander, and habits of sampling.

Usage: python scripts/robustness.py [SITES]
"""

import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from habits import HABITS, SLOPE, records

import jaxcens as jc

Method = Callable[[pd.DataFrame], pd.DataFrame]
_ENDS = ["percent_a_year", "lower", "upper"]


def network(sites: int, days: int, slow_share: float, spiked: float) -> pd.DataFrame:
    """Ten years of samples about `days` apart. The errors' sd is 0.5, and a fifth is censored."""
    random, count = np.random.default_rng(0), 3652 // days
    since = np.round(days * (np.arange(count) + random.uniform(-0.3, 0.3, count)))
    years, fast = since / 365.25, 0.25 * (1 - slow_share) / 2
    slow = {"slow_sd": 0.5 * slow_share**0.5, "slow_tau": 730} if slow_share else {}
    logs = jc.simulate(
        count,
        beta=[0, SLOPE, 0.3],
        X=np.column_stack([years, np.sin(2 * np.pi * years)]),
        time=since,
        sigma2=fast,
        tau=2 * days,
        noise_sd=fast**0.5,
        replicates=sites,
        **slow,
    ).latent
    spikes = random.uniform(np.log(7), np.log(150), logs.shape)
    conc = np.exp(logs + spikes * (random.random(logs.shape) < spiked)).ravel()
    return pd.DataFrame(
        {
            "site": np.repeat(np.arange(sites), count),
            "date": np.tile(pd.Timestamp("2010-01-10") + pd.to_timedelta(since, "D"), sites),
            "conc": np.maximum(conc, 0.54),
            "below": conc < 0.54,
        }
    )


def ours(**options: float) -> Method:
    roles = {"time": "date", "flag": "below", "by": "site", "progress": False}
    return lambda table: jc.trend_table(table, "conc", **roles, **options)


def seasonal_kendall(table: pd.DataFrame) -> pd.DataFrame:
    """The package mannks with its defaults, on logarithms, with non-detects at half the limit."""
    import MannKS

    found = []
    for _, site in table.groupby("site"):
        logs = np.log(site["conc"] / np.where(site["below"], 2, 1)).to_numpy()
        test = MannKS.seasonal_trend_test(logs, site["date"].to_numpy(), slope_scaling="year")
        found.append(100 * np.expm1([test.slope, test.lower_ci, test.upper_ci]))
    return pd.DataFrame(found, columns=_ENDS)


def scores(method: Method, table: pd.DataFrame) -> dict[str, float]:
    """A site with no answer counts as not covered, but not as a silent miss."""
    start, found, truth = time.perf_counter(), method(table), 100 * np.expm1(SLOPE)
    warned = found.get("warnings", pd.Series("", found.index)) != ""
    return {
        "error": ((found["percent_a_year"] - truth) ** 2).mean() ** 0.5,
        "coverage": ((found["lower"] < truth) & (truth < found["upper"])).mean(),
        "warned": warned.mean(),
        "silent misses": (((truth < found["lower"]) | (found["upper"] < truth)) & ~warned).mean(),
        "width": (found["upper"] - found["lower"]).mean(),
        "unanswered": found["lower"].isna().sum(),
        "ms a site": 1000 * (time.perf_counter() - start) / len(found),
    }


def main(sites: int = 400) -> None:
    warnings.simplefilter("ignore")
    usual = {"default": ours(), "slow=False": ours(slow=False)}
    usual["seasonal Kendall"] = seasonal_kendall
    cases = {
        "quarterly": (network(sites, 91, 0, 0), usual),
        "monthly": (network(sites, 30, 0, 0), usual),
        "monthly, 4% outliers": (
            network(sites, 30, 0, 0.04),
            usual | {"outliers=False": ours(outliers=False)},
        ),
        "monthly, wandering": (network(sites, 30, 0.2, 0), usual),
        "fortnightly, wandering": (network(sites // 2, 14, 0.2, 0), usual),
        "weekly, wandering": (network(sites // 2, 7, 0.2, 0), usual),
    }
    for name in HABITS:
        window = {"last": 10} if name == "three years in ten" else {}
        methods = {"default": ours(**window), "seasonal Kendall": seasonal_kendall}
        cases[name] = records(name, sites), methods
    for case, (table, methods) in cases.items():
        for method in methods.values():
            method(table[table["site"] < 16])  # so that no time is the compiler's
        found = {name: scores(method, table) for name, method in methods.items()}
        print(case, pd.DataFrame(found).T.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
