"""Trends from samples of rivers that were measured every day, against the slope of all the days.

Usage: python scripts/rivers.py DATA [SEED ...]

Each river's first ten years are cut in two. The prior was chosen on seed 0 of the first three.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from loads import CHOSEN_ON, HELD_OUT, LIMITS

import jaxcens as jc

KEYS = ["river", "analyte", "half", "seed"]
_ENDS = "percent_a_year", "lower", "upper"


def terms(rows: pd.DataFrame) -> np.ndarray:
    """An intercept, years, log flow and two yearly waves."""
    years = (rows["date"] - rows["date"].iloc[0]).dt.days.to_numpy() / 365.25
    waves = (wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos))
    return np.column_stack([years**0, years, np.log(rows["flow"]), *waves])


def records(
    data: Path, rivers: tuple[str, ...], every: str, seeds: tuple[int, ...]
) -> tuple[pd.DataFrame, pd.Series]:
    """One day at random from each month ("M") or week ("W"); and each record's true slope."""
    parts, slopes = [], {}
    for river in rivers:
        days = pd.read_csv(data / f"{river}_daily.csv", parse_dates=["date"])
        halves = (days["date"].dt.year - days["date"].dt.year.min()) // 5
        for (place, analyte), half, seed in itertools.product(enumerate(LIMITS), (0, 1), seeds):
            known, limit = days[halves == half].dropna(subset=["flow", analyte]), LIMITS[analyte]
            logs = np.log(known[analyte].clip(lower=limit / 2))
            slopes[river, analyte, half, seed] = np.linalg.lstsq(terms(known), logs)[0][1]
            periods = known.groupby(known["date"].dt.to_period(every))
            some = periods.sample(1, random_state=100 * seed + place)
            own = {"conc": some[analyte].clip(lower=limit), "below": some[analyte] < limit}
            own |= zip(KEYS, (river, analyte, half, seed), strict=True)
            parts.append(some[["date", "flow"]].assign(**own))
    return pd.concat(parts, ignore_index=True), pd.Series(slopes).rename_axis(KEYS)


def ours(samples: pd.DataFrame, **options: bool) -> dict[str, pd.DataFrame]:
    """Each of the two trends: its estimate and its ends, as slopes of the logs."""
    roles = {"time": "date", "flow": "flow", "flag": "below", "by": KEYS, "progress": False}
    table = jc.trend_table(samples, "conc", **roles, **options)
    return {
        name: np.log1p(table[[kind + end for end in _ENDS]] / 100).set_axis(_ENDS, axis=1)
        for name, kind in (("lasting", ""), ("realised", "realised_"))
    }


def seasonal_kendall(rows: pd.DataFrame) -> pd.Series:
    """The package mannks, on logs less their line in log flow. Non-detects are half the limit."""
    import MannKS

    logs, flow = np.log(rows["conc"] / np.where(rows["below"], 2, 1)), np.log(rows["flow"])
    adjusted = (logs - np.polyval(np.polyfit(flow, logs, 1), flow)).to_numpy()
    test = MannKS.seasonal_trend_test(adjusted, rows["date"].to_numpy(), slope_scaling="year")
    return pd.Series([test.slope, test.lower_ci, test.upper_ci], _ENDS)


def scores(found: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """A record with no answer counts as not held."""
    middle, lower, upper = (found[end].reindex(truth.index) for end in _ENDS)
    sd = (upper - lower) / 3.92
    apart = middle.unstack("half").diff(axis=1)[1] / np.hypot(*sd.unstack("half").to_numpy().T)
    return {
        "error": np.sqrt(((middle - truth) ** 2).mean()),
        "held": truth.between(lower, upper).mean(),
        "sd": sd.median(),
        "95% sure": (middle.abs() > 1.645 * sd).mean(),
        "halves disagree": (apart.abs() > 1.96).mean(),
        "unanswered": middle.isna().sum(),
    }


def main(data: Path, seeds: tuple[int, ...]) -> None:
    warnings.simplefilter("ignore")
    for every in "MW":
        samples, truth = records(data, CHOSEN_ON + HELD_OUT, every, seeds)
        found = ours(samples)
        found["seasonal Kendall"] = samples.groupby(KEYS)[[*samples]].apply(seasonal_kendall)
        for rivers in (CHOSEN_ON + HELD_OUT, HELD_OUT):
            table = {name: scores(one, truth.loc[[*rivers]]) for name, one in found.items()}
            print(every, rivers, pd.DataFrame(table).T.round(4).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), tuple(map(int, sys.argv[2:])) or (1, 2))
