"""Choptank nitrate, against EGRET's published table and a plain WRTDS.

Usage: python scripts/choptank.py DATA choptank_annual.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc

ROLES = {"lower": "ConcLow", "time": "Date", "progress": False}
# EGRET's columns, and ours with what turns them to its units.
KINDS = {"conc": ("mean", 1), "fn_conc": ("normalised_mean", 1)}
KINDS |= {"flux_1e6kg": ("load_kg_year", 1e-6), "fn_flux_1e6kg": ("normalised_load_kg_year", 1e-6)}


def years(samples: pd.DataFrame, daily: pd.DataFrame, **options: int) -> tuple[pd.DataFrame, str]:
    """What `jaxcens trend --daily` gives, and the formula that it chose."""
    units = {"unit": "mg/L", "flow_unit": "m3/s", "start_month": 10}
    found = jc.trend_table(samples, "ConcHigh", flow="Q", daily=daily, **ROLES, **units, **options)
    formula = found.attrs["annual_notes"][1].removeprefix("ConcHigh: ")
    return pd.DataFrame(found.attrs["annual"]).set_index("year"), formula


def against_egret(ours: pd.DataFrame, published: pd.DataFrame) -> pd.Series:
    """The median distance of our years from theirs, as a share."""
    ours = pd.DataFrame({kind: ours[name] * size for kind, (name, size) in KINDS.items()})
    return (ours / published.set_index("water_year")[list(KINDS)] - 1).abs().median()


def fit(formula: str, samples: pd.DataFrame, daily: pd.DataFrame) -> object:
    return jc.fit_table(formula, samples, **ROLES, daily=daily, draws=500)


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


def held_out(samples: pd.DataFrame, daily: pd.DataFrame, formula: str, folds: int = 5) -> pd.Series:
    """The root mean squared error of the logarithm, over measured rows."""
    fold, errors = np.random.default_rng(0).permutation(len(samples)) % folds, []
    for number in range(folds):
        kept, new = samples[fold != number], samples[(fold == number) & samples["ConcLow"].notna()]
        days = jc.predict(fit(formula, kept, daily), daily, draws=1000)
        drawn = days.original[:, days.index.get_indexer(new["Date"])]
        both = {"jaxcens": np.log(np.median(drawn, 0)), "WRTDS": wrtds(kept, new)}
        errors.append(pd.DataFrame(both).sub(np.log(new["ConcHigh"].to_numpy()), axis=0))
    return (pd.concat(errors) ** 2).mean() ** 0.5


def main(data: Path, published: Path) -> None:
    samples, daily = (jc.read_table(data / f"choptank_{n}.csv") for n in ("nitrate", "daily_flow"))
    ours, formula = years(samples, daily)
    print(formula, against_egret(ours, pd.read_csv(published)).round(3).to_string(), sep="\n")
    print(f"The rise from 1985 to 2009: {np.ptp(ours['normalised_mean'][[1985, 2009]]):.2f} mg/L")
    result = fit(formula, samples, daily)
    each = {"mean": None, "load_kg_year": "Q * 86.4 * 365.25"}
    expected = {k: jc.annual(result, daily, None, by, 10)["median"] for k, by in each.items()}
    print("With expected years, as EGRET's are:")
    print(against_egret(ours.assign(**expected), pd.read_csv(published)).round(3).to_string())
    print(held_out(samples, daily, formula).round(3).to_string())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
