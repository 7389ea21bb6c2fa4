"""How often the limits of compliance and of background hold, on simulated quarterly samples.

Usage: python scripts/compliance.py [SERIES]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
import scipy.signal
import scipy.stats

import jaxcens as jc

OPTIONS = {"time": "date", "flag": "below", "by": "site", "progress": False}
TESTING = {"retest": "1-of-2", "events": 4, "comparisons": 10, "rate": 0.1}
_NOISE = 0.25  # its share of the variance, where the samples are correlated


def errors(random: np.random.Generator, shape: tuple[int, ...], rho: float) -> np.ndarray:
    """Standard normals along the last axis. Beneath the noise, their correlation is `rho`."""
    steps = random.normal(size=shape)
    steps[..., 1:] *= np.sqrt(1 - rho**2)
    wander = scipy.signal.lfilter([1], [1, -rho], steps)
    return np.sqrt(1 - _NOISE) * wander + np.sqrt(_NOISE) * random.normal(size=shape)


def table_of(logs: np.ndarray, limit: float = 0) -> pd.DataFrame:
    """From values by site, well and quarter."""
    site, well, quarter = np.indices(logs.shape).reshape(3, -1)
    dates, conc = pd.date_range("2010", periods=logs.shape[2], freq="QS"), np.exp(logs).ravel()
    rows = {"site": site, "well": well, "date": dates[quarter], "conc": conc.clip(limit)}
    return pd.DataFrame(rows | {"below": conc < limit})


def _usual_limits(rows: pd.DataFrame) -> pd.Series:
    """Student's t, on half the limit and on Kaplan-Meier's mean.

    With one limit, Kaplan-Meier puts the non-detects at the least detect.
    """
    count, detects = len(rows), rows["conc"][~rows["below"]]
    t, found = scipy.stats.t.ppf(0.95, count - 1), {}
    for name, filler in (("half the limit", rows["conc"] / 2), ("Kaplan-Meier", detects.min())):
        values = rows["conc"].mask(rows["below"], filler)
        found[name] = values.mean() + t * values.std() / np.sqrt(count)
    return pd.Series(found)


def upper_limits(count: int, rows: int, censored: float, sd: float, rho: float = 0) -> dict:
    """Among the series that have a detect."""
    random = np.random.default_rng([rows, round(100 * censored), round(10 * sd)])
    limit, mean = np.exp(sd * scipy.stats.norm.ppf(censored)), np.exp(sd**2 / 2)
    table = table_of(sd * errors(random, (count, 1, rows), rho), limit)
    table = table[~table.groupby("site")["below"].transform("all")]
    found = jc.compliance_table(table, "conc", **OPTIONS)
    usual = table.groupby("site")[["conc", "below"]].apply(_usual_limits)
    upper = found["upper_limit"]
    figures = {"series": len(found), "unanswered": upper.isna().sum()}
    figures |= {"warned": (found["warnings"] != "").mean(), "held": (upper >= mean).mean()}
    return figures | {"times the mean": upper.median() / mean, **(usual >= mean).mean()}


def _alarms(random: np.random.Generator, limits: pd.DataFrame, rho: float) -> list[float]:
    """Each site's limit meets 200 clean futures. A retest is the next quarter's sample."""
    shape = 200, TESTING["comparisons"], TESTING["events"] + 1
    heights = np.log(limits["prediction_limit"].dropna())
    above = [0.6 * errors(random, shape, rho) > height for height in heights]
    return [(one[..., 1:] & one[..., :-1]).any((1, 2)).mean() for one in above]


def false_alarms(count: int, wells: int, rows: int, rho: float) -> dict:
    random = np.random.default_rng([wells, rows, round(10 * rho)])
    table, found = table_of(0.6 * errors(random, (count, wells, rows), rho)), {}
    ways = {"jaxcens": {}, "textbook": {"textbook": True, "draws": 100}}
    for name, options in ways.items():
        limits = jc.background_limits(table, "conc", **OPTIONS, **TESTING, **options)
        rates = _alarms(random, limits, rho)
        found |= {name: np.mean(rates), f"{name}'s error": scipy.stats.sem(rates)}
    return found


def ranked_alarms(count: int, rho: float = 0) -> dict:
    """Four wells have 12 samples each, of which 70% are non-detects."""
    random, limit = np.random.default_rng(0), np.exp(0.6 * scipy.stats.norm.ppf(0.7))
    table = table_of(0.6 * errors(random, (count, 4, 12), rho), limit)
    found = {}
    for name in ("jaxcens", "textbook"):
        limits = jc.background_limits(
            table, "conc", **OPTIONS, **TESTING, textbook=name == "textbook"
        )
        rates = _alarms(random, limits, rho)
        found |= {name: np.mean(rates), f"{name}'s error": scipy.stats.sem(rates)}
    return found


def withheld(count: int, wells: int, rows: int, rho: float, censored: float = 0.2) -> dict:
    """The share of clean records that get no answer."""
    random = np.random.default_rng([wells, rows, round(10 * rho), 1])
    limit = np.exp(0.6 * scipy.stats.norm.ppf(censored))
    table = table_of(0.6 * errors(random, (count, wells, rows), rho), limit)
    limits = jc.background_limits(table, "conc", **OPTIONS, **TESTING)
    held = jc.compliance_table(table[table["well"] == 0], "conc", **OPTIONS, standard=2)
    return {
        "background": limits["prediction_limit"].isna().mean(),
        "compliance": held["status"].isna().mean(),
    }


def outlook(count: int, slope: float = -0.12) -> dict:
    """Eight falling years, whose median meets the standard four years after the last."""
    years = np.arange(36) / 4
    logs = slope * years + 0.4 * errors(np.random.default_rng(0), (count, 1, 36), 0.5)
    standard, met = np.exp(slope * 11.75), 2021.75
    options = {"standard": standard, "statistic": "median", **OPTIONS}
    found = jc.compliance_table(table_of(logs[..., :32]), "conc", **options)
    dated = found.dropna(subset="year_at_standard")
    held = (dated["year_at_standard_lower"] <= met) & (met <= dated["year_at_standard_upper"])
    return {
        "given a year": len(dated) / count,
        "its interval holds": held.mean(),
        "next year's chance": found["p_exceed_next_year"].mean(),
        "next year's share": (logs[..., 32:] > np.log(standard)).mean(),
    }


def power(count: int) -> dict:
    """The share of records that find the smallest trend, and 5% a year in the years needed."""
    random = np.random.default_rng(0)

    def trends(percent: float, rows: int) -> pd.DataFrame:
        line = np.log1p(percent / 100) * np.arange(rows) / 4
        logs = line + 0.5 * errors(random, (count, 1, rows), 0.4)
        return jc.trend_table(table_of(logs), "conc", **OPTIONS)

    smallest, years = trends(0, 32)[["smallest_trend", "years_needed"]].median()
    found = [
        (trends(*case)["lower"] > 0).mean() for case in ((smallest, 32), (5, round(4 * years)))
    ]
    return {"smallest": smallest, "found": found[0], "years": years, "then found": found[1]}


def main(count: int) -> None:
    warnings.simplefilter("ignore")  # the tables count them
    grid = [*itertools.product((8, 20, 35), (0, 0.5, 0.9), (0.4, 0.8, 1.3), [0])]
    grid += [(20, 0.3, 0.8, 0.7), (35, 0.3, 0.8, 0.7)]
    designs = (1, 24, 0.5), (1, 24, 0.8), (4, 8, 0.5), (4, 8, 0.8), (4, 8, 0), (1, 12, 0.5)
    for work, cases, names in (
        (upper_limits, grid, ["samples", "censored", "sd", "rho"]),
        (false_alarms, designs, ["wells", "samples", "rho"]),
        (ranked_alarms, [(0,), (0.5,), (0.8,)], ["rho"]),
        (withheld, designs, ["wells", "samples", "rho"]),
    ):
        index = pd.MultiIndex.from_tuples(cases, names=names)
        found = pd.DataFrame([work(count, *case) for case in cases], index)
        print(found.round(3).to_string(), flush=True)
    print(pd.Series(outlook(count) | power(count)).round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
