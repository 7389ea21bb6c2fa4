"""Annual means and loads where one monthly sample is a real extreme, or has a slipped decimal.

Usage: python scripts/extremes.py DATA

It uses the two rivers that the model was not chosen on.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from loads import HELD_OUT, LIMITS, Case, cases, ours

SEED = 5


def with_day(case: Case, day: pd.Series) -> pd.DataFrame:
    """That day is its month's sample."""
    samples, value, limit = case.samples.copy(), day[case.analyte], LIMITS[case.analyte]
    month = samples["date"].dt.to_period("M") == day["date"].to_period("M")
    samples.loc[month] = day["date"], day["flow"], max(value, limit), value < limit
    return samples


def variants(case: Case, river: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    days = river.dropna(subset=case.analyte)
    logs = np.log(days[case.analyte].clip(lower=LIMITS[case.analyte])).to_numpy()
    years = (days["date"] - days["date"].iloc[0]).dt.days / 365.25
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos)]
    X = np.column_stack([years**0, years, np.log(days["flow"]), *waves])
    errors = logs - X @ np.linalg.lstsq(X, logs)[0]
    yield "as drawn", case.samples
    yield "greatest load", with_day(case, days.iloc[(days[case.analyte] * days["flow"]).argmax()])
    yield "furthest above", with_day(case, days.iloc[errors.argmax()])
    yield "furthest below", with_day(case, days.iloc[errors.argmin()])
    slipped = (
        case.samples.index == case.samples.query("not below").sample(random_state=SEED).index[0]
    )
    for factor in (10, 100):
        conc = case.samples["conc"] * np.where(slipped, factor, 1)
        yield f"times {factor}", case.samples.assign(conc=conc)


def errors(data: Path) -> Iterator[pd.DataFrame]:
    for case in cases(data, HELD_OUT, "month", SEED):
        river = pd.read_csv(data / f"{case.river}_daily.csv", parse_dates=["date"])
        for sample, samples in variants(case, river):
            own = ours(samples, case.daily)
            for name, true in case.truth.items():
                held = true.between(own[f"{name}_lower"], own[f"{name}_upper"])
                found = pd.DataFrame({"error": np.log(own[name] / true), "held": held})
                yield found.assign(
                    sample=sample, figure=name, river=case.river, analyte=case.analyte
                )


def summarised(years: pd.DataFrame) -> pd.DataFrame:
    return years.groupby(["sample", "figure"], sort=False).agg(
        error=("error", lambda errors: np.sqrt((errors**2).mean())),
        bias=("error", lambda errors: np.expm1(errors.mean())),
        held=("held", "mean"),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(summarised(pd.concat(errors(Path(sys.argv[1])))).round(3).to_string())
