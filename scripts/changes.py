"""How often the interval of a change in an annual figure holds the truth, on simulated rivers.

Usage: python scripts/changes.py [RIVERS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import scipy.signal

import jaxcens as jc

DATES = pd.date_range("2005", "2016-12-31")
PERIODS = (2005, 2008), (2013, 2016)
_SD, _NOISE, _CENSORED = 0.25, 0.2, 0.15


def _wander(random: np.random.Generator, memory: float) -> np.ndarray:
    lag, steps = np.exp(-1 / memory), random.normal(size=len(DATES))
    return scipy.signal.lfilter([np.sqrt(1 - lag**2)], [1, -lag], steps, zi=[steps[-1] * lag])[0]


def _percent(values: np.ndarray) -> float:
    years = pd.Series(values).groupby(DATES.year).mean()
    before, after = (years.loc[first:last].mean() for first, last in PERIODS)
    return 100 * (after / before - 1)


def river(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, float]]:
    """Monthly samples, daily flows, and the true percent change in each figure.

    The course is a line and a smooth drop, and the flow's effect levels off and drifts.
    """
    random, years = np.random.default_rng(seed), np.arange(len(DATES)) / 365.25 - 6
    q = 0.5 * np.cos(2 * np.pi * years) + 0.8 * _wander(random, 10) + 0.3 * _wander(random, 400)
    line, drop, middle, slope, drift = random.normal([0, 0, 0, 0.4, 0], [0.03, 0.3, 2, 0.3, 0.02])

    def level(t: np.ndarray, q: np.ndarray) -> np.ndarray:
        course = line * t + drop * np.tanh((t - middle) / 2) / 2 + 0.3 * np.sin(2 * np.pi * t)
        return course + (slope + drift * t) * 2 * np.tanh(q / 2)

    errors = _SD * _wander(random, 40) + _NOISE * random.normal(size=len(DATES))
    conc, truth = np.exp(level(years, q) + errors), {}
    lent = pd.DataFrame({"day": DATES.day_of_year, "q": q})
    pairs = pd.DataFrame({"day": DATES.day_of_year, "t": years}).reset_index().merge(lent, on="day")
    expected = np.exp(level(pairs["t"], pairs["q"]))
    for name, power in (("mean", 0), ("load", 1)):
        truth[name] = _percent(conc * np.exp(power * q))
        by_day = (expected * np.exp(power * pairs["q"])).groupby(pairs["index"]).mean()
        truth[f"normalised_{name}"] = _percent(by_day.to_numpy())
    daily = pd.DataFrame({"site": seed, "date": DATES, "flow": np.exp(q)})
    samples = daily.assign(conc=conc).groupby(DATES.to_period("M")).sample(1, random_state=seed)
    limit = samples["conc"].quantile(_CENSORED)
    samples = samples.assign(below=samples["conc"] < limit, conc=samples["conc"].clip(lower=limit))
    return samples, daily, truth


def held(count: int) -> pd.DataFrame:
    """By river and figure."""
    samples, daily, truth = zip(*map(river, range(count)), strict=True)
    options = {"time": "date", "flow": "flow", "flag": "below", "by": "site", "progress": False}
    table = jc.trend_table(
        pd.concat(samples), "conc", daily=pd.concat(daily), change=PERIODS, **options
    )
    found = pd.DataFrame(table.attrs["change"])
    true = [truth[int(row.series)][row.figure] for row in found.itertuples()]
    found["held"] = (found["percent_lower"] < true) & (true < found["percent_upper"])
    return found.pivot(index="series", columns="figure", values="held")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # that the course is not straight
    print(held(int(sys.argv[1]) if sys.argv[1:] else 200).agg(["count", "mean"]).round(3))
