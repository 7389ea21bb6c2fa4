"""Coverage of a trend's 95% interval with and without a noise term, and how well the chains mix.

Usage: python scripts/noise_study.py [REPLICATES]
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxcens as jc

Scenario = dict[str, Any]


def scenarios() -> dict[str, Scenario]:
    """The errors' total variance is 1, and 30% of the rows are censored."""
    months = np.cumsum(np.random.default_rng(0).uniform(15, 46, 170))

    def on_grid(n: int, rho: float, share: float) -> Scenario:
        variances = {"sigma2": (1 - share) * (1 - rho**2), "noise_sd": share**0.5}
        return {"n": n, "rho": rho, "X": "trend", **variances}

    def uneven(time: np.ndarray, share: float) -> Scenario:
        rows = {"time": time, "X": time / time.max(), "repeats": "keep"}
        return {"tau": 136, "sigma2": 1 - share, "noise_sd": share**0.5, **rows}

    twice = np.sort(np.append(months, months[::6]))
    return {
        "180 months, rho 0.5, no noise": on_grid(180, 0.5, 0),
        "180 months, rho 0.8, half noise": on_grid(180, 0.8, 0.5),
        "520 weeks, rho 0.9, half noise": on_grid(520, 0.9, 0.5),
        "170 uneven months, tau 136 days, half noise": uneven(months, 0.5),
        "5% noise, ten duplicates ten minutes later": uneven(
            np.append(months, months[::17] + 10 / 1440), 0.05
        ),
        "half noise, 29 same-day replicates, a falling limit": uneven(twice, 0.5)
        | {"limit": np.where(twice < twice.mean(), -0.1, -1.3)},
    }


def coverage(replicates: int) -> pd.DataFrame:
    rows: dict[str, dict[str, float]] = {}
    for name, scenario in scenarios().items():
        scenario = (
            {"beta": [0, -0.3]} | ({} if "limit" in scenario else {"censoring": 0.3}) | scenario
        )
        for noise in (False, True)["limit" in scenario :]:  # replicates need the term
            fit = {"chains": 1, "draws": 400, "warmup": 100, "noise": noise}
            table = jc.study(scenario, replicates=replicates, fit=fit).set_index("parameter")
            found, label = table.loc["beta[x1]"], "with" if noise else "without"
            rows.setdefault(name, {}).update(
                {label: found["coverage"], f"width {label}": found["width"]}
            )
    return pd.DataFrame.from_dict(rows, "index")


def mixing() -> pd.DataFrame:
    """The least effective draws a draw of any parameter in three series, with default settings."""
    x, rows = np.linspace(0, 1, 180), {}
    for censoring in (0, 0.3, 0.6):
        cases = [(rho, share) for rho in (0.5, 0.9) for share in (0.02, 0.4, 0.8)]
        each = [
            jc.simulate(
                180,
                beta=[0, 1],
                X=x,
                sigma2=(1 - share) * (1 - rho**2),
                rho=rho,
                noise_sd=share**0.5,
                censoring=censoring,
                replicates=3,
                seed=seed,
            ).y
            for seed, (rho, share) in enumerate(cases)
        ]
        fits = jc.fit_many([y for some in each for y in some], x, noise=True, progress=False)
        least = jc.summary(fits)["ess_bulk"].to_numpy().reshape(len(cases), -1).min(1) / 4000
        rows[f"{censoring:.0%} censored"] = pd.Series(least, cases)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.ConvergenceWarning)
    print(coverage(int(sys.argv[1]) if sys.argv[1:] else 600).round(3).to_string(), flush=True)
    print(mixing().round(2).to_string())
