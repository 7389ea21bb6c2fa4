"""What pooling wells gains, and how often a network with no trend has a series named.

Usage: python scripts/pooling.py [NETWORKS]
"""

import sys
import tempfile
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxcens as jc

_OPTIONS = {"time": "date", "flag": "below", "by": ["analyte", "well"], "progress": False}


class Case(NamedTuple):
    spread: float = 0.02  # the sd of the wells' slopes, a year on the log scale
    mean: float = -0.05
    shared: float = 0  # of the errors' variance
    leak: float = 0  # added to the slope of the first well, which has a full record
    wells: int = 20
    fewest: int = 8


CASES = {
    "Like trends": Case(),
    "Like trends; half of the errors shared": Case(shared=0.5),
    "Like trends; one well leaks": Case(leak=0.3),
    "Like trends; from 3 samples": Case(fewest=3),
    "Trends differ widely": Case(spread=0.25),
}
NO_TREND = Case(0, 0, wells=100)


def networks(count: int, case: Case, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Up to 40 quarterly samples a well, and the true slopes. A tenth of the values are censored.

    Each network is one analyte. The errors' sd is 0.5, with a correlation of 0.3 a quarter apart.
    """
    random, parts = np.random.default_rng(seed), []
    slopes = random.normal(case.mean, case.spread, (count, case.wells))
    slopes[:, 0] += case.leak
    dates, quarters = pd.date_range("2010-02-15", periods=40, freq="91D"), np.arange(40)
    root = 0.5 * np.linalg.cholesky(0.3 ** np.abs(quarters[:, None] - quarters))
    for analyte, own in enumerate(slopes):
        weather = root @ random.normal(size=40)
        for well, slope in enumerate(own):
            size = random.integers(case.fewest, 41) if well else 40
            errors = case.shared**0.5 * weather + (1 - case.shared) ** 0.5 * root @ random.normal(
                size=40
            )
            logs = (slope * quarters * 91 / 365.25 + errors)[-size:]
            limit = np.quantile(logs, 0.1)
            columns = {"conc": np.exp(logs.clip(limit)), "below": logs < limit}
            parts.append(
                pd.DataFrame({"analyte": analyte, "well": well, "date": dates[-size:], **columns})
            )
    return pd.concat(parts, ignore_index=True), slopes.ravel()


def trends(table: pd.DataFrame, **options: str) -> pd.DataFrame:
    return jc.trend_table(table, "conc", **_OPTIONS, **options)


def scores(count: int, case: Case) -> dict[str, float]:
    table, slopes = networks(count, case)
    found = trends(table, pool="well")
    logs = np.log1p(found.filter(regex="^(pooled_)?(percent|lower|upper)") / 100).sub(
        slopes, axis=0
    )
    own, held = logs["lower"].notna(), (logs["pooled_lower"] < 0) & (logs["pooled_upper"] > 0)
    errors = np.sqrt((logs[own].filter(like="percent") ** 2).mean())
    leaks = found.xs(0, level="well")["pooled_p_increase"] > 0.95
    return {
        **dict(zip(("error alone", "pooled"), errors, strict=True)),
        **{"hold": held[own].mean(), "borrowed": found["borrowed"].sum()},
        "those hold": held[found["borrowed"]].mean(),
        "leak found": leaks.mean() if case.leak else np.nan,
    }


def added_time(count: int) -> float:
    """As a share of the run without pooling, both warm."""
    tables, seconds = [networks(1, Case(), seed)[0] for seed in range(count)], np.zeros(3)
    for table in tables:
        for place, options in enumerate(({}, {}, {"pool": "well"})):
            start = time.perf_counter()
            trends(table, **options)
            seconds[place] += time.perf_counter() - start
    return seconds[2] / seconds[1] - 1


def naming_networks(count: int, case: Case) -> int:
    """All are fitted at once, and the folder then gives each network's own table."""
    table, _ = networks(count, case)
    with tempfile.TemporaryDirectory() as out:
        trends(table, out=out)
        return sum(
            (trends(one, out=out)["q_value"] <= 0.1).any() for _, one in table.groupby("analyte")
        )


def main(count: int = 50) -> None:
    warnings.simplefilter("ignore")
    print(
        pd.DataFrame({name: scores(count, case) for name, case in CASES.items()})
        .T.round(3)
        .to_string()
    )
    print(f"Pooling 20 wells adds {added_time(10):.0%} to the run.")
    for shared in (0, 0.5):
        named = naming_networks(count, NO_TREND._replace(shared=shared))
        print(f"With no trend and {shared:.0%} shared, {named} of {count} name a series.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
