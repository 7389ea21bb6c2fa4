"""Choptank nitrate, against EGRET's published table and a plain WRTDS.

Usage: python scripts/choptank.py DATA choptank_annual.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc

FORMULA = (
    "log(ConcHigh) ~ smooth(Date) + smooth(log(Q)) + season(Date, 2) + trend(Date):log(Q)"
    " + season(Date):log(Q)"
)
LOAD = "Q * 86.4 * 365.25 / 1e6"  # mg/L times m³/s, in 10⁶ kg a year


def fit(samples: pd.DataFrame, **options: int) -> object:
    return jc.fit_table(FORMULA, samples, lower="ConcLow", time="Date", noise=True, **options)


def against_egret(result: object, daily: pd.DataFrame, published: pd.DataFrame) -> pd.Series:
    """The median distance of our years from theirs, as a share."""
    kinds = {
        "conc": {},
        "fn_conc": {"normalise": "Q"},
        "flux_1e6kg": {"multiply": LOAD},
        "fn_flux_1e6kg": {"normalise": "Q", "multiply": LOAD},
    }
    ours = {k: jc.annual(result, daily, start_month=10, **o)["mean"] for k, o in kinds.items()}
    return (pd.DataFrame(ours) / published.set_index("water_year")[list(kinds)] - 1).abs().median()


def wrtds(fitted: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """Hirsch, Moyer and Archfield's (2010) weighted regressions, with EGRET's default windows.

    The one censored row is taken at its limit, and no window is widened at the record's edges.
    """

    def coordinates(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        years = (table["Date"] - pd.Timestamp("2000")).dt.days.to_numpy() / 365.25
        return years, np.log(table["Q"].to_numpy())

    (years, flows), found = coordinates(fitted), []
    for year, flow in zip(*coordinates(new), strict=True):
        gap, windows = years - year, np.array([[7], [2], [0.5]])
        distances = np.abs([gap, flows - flow, gap - np.round(gap)])
        while (
            (weight := (np.maximum(1 - (distances / windows) ** 3, 0) ** 3).prod(0)) > 0
        ).sum() < 100:
            windows[:2] *= 1.1
        angle = 2 * np.pi * gap
        X = np.column_stack([gap**0, gap, flows - flow, np.sin(angle), np.cos(angle) - 1])
        root = np.sqrt(weight)
        found.append(np.linalg.lstsq(X * root[:, None], np.log(fitted["ConcHigh"]) * root)[0][0])
    return np.array(found)


def held_out(samples: pd.DataFrame, folds: int = 5) -> pd.Series:
    """The root mean squared error of the logarithm, over measured rows."""
    fold, errors = np.random.default_rng(0).permutation(len(samples)) % folds, []
    for number in range(folds):
        kept, new = samples[fold != number], samples[(fold == number) & samples["ConcLow"].notna()]
        result = fit(kept, chains=2, draws=300, warmup=100, progress=False)
        both = {"jaxcens": jc.predict(result, new).latent.mean(0), "WRTDS": wrtds(kept, new)}
        errors.append(pd.DataFrame(both).sub(np.log(new["ConcHigh"].to_numpy()), axis=0))
    return (pd.concat(errors) ** 2).mean() ** 0.5


def main(data: Path, published: Path) -> None:
    samples, daily = (jc.read_table(data / f"choptank_{n}.csv") for n in ("nitrate", "daily_flow"))
    result = fit(samples)
    print(jc.summary(result).round(3).to_string())
    print(against_egret(result, daily, pd.read_csv(published)).round(3).to_string())
    print(jc.change(result, 1985, 2009, daily, normalise="Q", start_month=10).round(3))
    print(held_out(samples).round(3).to_string())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
