"""How often regional trends' intervals hold the truth, and how wide they are.

python scripts/regions.py [REGIONS]
"""

import sys
import tempfile
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxcens as jc

_SD, _YEARS = 0.5, 12


class Case(NamedTuple):
    sites: int
    shared: float  # of the errors' variance
    shared_days: float = 60  # the time scales of the shared errors, and of each site's own
    own_days: float = 60
    together: bool = False  # whether the sites share their dates and their period
    censored: float = 0.25


CASES = {
    "Nothing shared, 12 sites": Case(12, 0),
    "Nothing shared, 3 sites": Case(3, 0),
    "Nothing shared, 30 sites on the same days": Case(30, 0, together=True),
    "Half shared, 12 sites": Case(12, 0.5),
    "Half shared, 3 sites": Case(3, 0.5),
    "Half shared, 30 sites on the same days": Case(30, 0.5, together=True),
    "Half shared for a day, on the same days": Case(12, 0.5, 1, together=True),
    "Half shared for months; the rest is noise": Case(12, 0.5, 150, 1),
    "Half shared for a year": Case(12, 0.5, 365),
}


def _process(random: np.random.Generator, days: np.ndarray, memory: float) -> np.ndarray:
    values = random.normal(size=len(days))
    for row, correlation in enumerate(np.exp(-np.diff(days) / memory), 1):
        values[row] = correlation * values[row - 1] + np.sqrt(1 - correlation**2) * values[row]
    return values


def network(regions: int, case: Case, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Monthly samples, and each region's true mean trend in percent a year."""
    random, parts, truths = np.random.default_rng(seed), [], []
    months = 30 * np.arange(12 * _YEARS)
    for region in range(regions):
        weather = _process(random, np.arange(360 * _YEARS), case.shared_days)
        slopes = random.normal(-0.01, 0.03, case.sites)
        truths.append(100 * np.expm1(slopes).mean())
        for site, slope in enumerate(slopes):
            days = months + 15
            if not case.together:
                days = months + random.integers(30, size=len(months))
                days = days[random.integers(24, 48) * random.integers(2) :][
                    : random.integers(84, 121)
                ]
            days = days[:120]
            own = (_process(random, days, case.own_days) + random.normal(size=len(days))) / 2**0.5
            errors = np.sqrt(case.shared) * weather[days] + np.sqrt(1 - case.shared) * own
            conc = np.exp(slope * days / 365.25 + 0.3 * np.sin(days / 58.13) + _SD * errors)
            limit = np.quantile(conc, case.censored)
            columns = {"region": region, "site": f"{region}-{site}", "below": conc < limit}
            columns |= {"date": pd.Timestamp("2008") + pd.to_timedelta(days, "D")}
            parts.append(pd.DataFrame(columns | {"conc": conc.clip(limit)}))
    return pd.concat(parts, ignore_index=True), np.array(truths)


def scores(regions: int, case: Case, **options: Any) -> dict[str, float]:
    """Beside the interval that independent sites would give."""
    table, truth = network(regions, case)
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        options = {"time": "date", "flag": "below", "out": out, "progress": False} | options
        found = jc.regional_trend(table, "conc", region="region", **options)
        sites = jc.trend_table(table, "conc", by="site", **options)
    widths = (sites["upper"] - sites["lower"]).to_numpy().reshape(regions, case.sites)
    independent = np.sqrt((widths**2).sum(1)) / case.sites
    ratio = (found["upper"] - found["lower"]) / independent
    return {
        "coverage": ((found["lower"] < truth) & (truth < found["upper"])).mean(),
        "if independent": (np.abs(found["percent_a_year"] - truth) < independent / 2).mean(),
        "width ratio": ratio.mean(),
        "over 1.2": (ratio > 1.2).mean(),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    quick = {"chains": 2, "draws": 400}
    found = {
        name: scores(count * 12 // max(case.sites, 12), case, **quick)
        for name, case in CASES.items()
    }
    print(pd.DataFrame(found).T.round(3).to_string())
