"""Trends and compliance from samples of rivers that were measured every day, against all the days.

Usage: python scripts/rivers.py DATA [SEED ...]

Each river's first ten years are cut in two. The methods were chosen on seeds 0 and 3 to 7 of the
first three rivers.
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
STATISTICS = "mean", 0.5, 0.95
ROLES = {"time": "date", "flow": "flow", "flag": "below", "by": KEYS, "progress": False}
_ENDS = "percent_a_year", "lower", "upper"


def terms(rows: pd.DataFrame) -> np.ndarray:
    """An intercept, years, log flow and two yearly waves."""
    years = (rows["date"] - rows["date"].iloc[0]).dt.days.to_numpy() / 365.25
    waves = (wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos))
    return np.column_stack([years**0, years, np.log(rows["flow"]), *waves])


def plain(values: pd.Series, statistic: str | float) -> float:
    return values.mean() if statistic == "mean" else np.quantile(values, statistic, method="hazen")


def records(
    data: Path, rivers: tuple[str, ...], every: str, seeds: tuple[int, ...]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One day at random from each month ("M") or week ("W"); and each record's true figures."""
    parts, truths = [], {}
    for river in rivers:
        days = pd.read_csv(data / f"{river}_daily.csv", parse_dates=["date"])
        halves = (days["date"].dt.year - days["date"].dt.year.min()) // 5
        for (place, analyte), half, seed in itertools.product(enumerate(LIMITS), (0, 1), seeds):
            known, limit = days[halves == half].dropna(subset=["flow", analyte]), LIMITS[analyte]
            logs = np.log(known[analyte].clip(lower=limit / 2))
            true = {name: plain(known[analyte], name) for name in STATISTICS}
            true["slope"] = np.linalg.lstsq(terms(known), logs)[0][1]
            truths[river, analyte, half, seed] = true
            periods = known.groupby(known["date"].dt.to_period(every))
            some = periods.sample(1, random_state=100 * seed + place)
            own = {"conc": some[analyte].clip(lower=limit), "below": some[analyte] < limit}
            own |= zip(KEYS, (river, analyte, half, seed), strict=True)
            parts.append(some[["date", "flow"]].assign(**own))
    return pd.concat(parts, ignore_index=True), pd.DataFrame(truths).T.rename_axis(KEYS)


def ours(samples: pd.DataFrame, **options: bool) -> dict[str, pd.DataFrame]:
    """Each of the two trends: its estimate and its ends, as slopes of the logs."""
    table = jc.trend_table(samples, "conc", **ROLES, **options)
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


def compliance(samples: pd.DataFrame, truth: pd.DataFrame, statistic: str | float) -> pd.DataFrame:
    """By analyte, and for all. The plain statistic puts non-detects at half their limit."""
    found = jc.compliance_table(samples, "conc", **ROLES, statistic=statistic).reindex(truth.index)
    halved = samples.assign(conc=samples["conc"] / np.where(samples["below"], 2, 1))
    usual, true = halved.groupby(KEYS)["conc"].agg(plain, statistic), truth[statistic]
    each = pd.DataFrame(
        {
            "error": np.log(found["estimate"] / true) ** 2,
            "plain error": (np.log(usual / true) ** 2).where(found["estimate"].notna()),
            "lower holds": found["lower_limit"] <= true,
            "upper holds": found["upper_limit"] >= true,
            "unanswered": found["estimate"].isna(),
            "upper over truth": found["upper_limit"] / true,
        }
    )
    groups = pd.concat([each, each.rename(lambda _: "all", level="analyte")]).groupby("analyte")
    table = groups.mean().assign(**{"upper over truth": groups["upper over truth"].median()})
    return table.assign(**{name: table[name] ** 0.5 for name in ("error", "plain error")})


def main(data: Path, seeds: tuple[int, ...]) -> None:
    warnings.simplefilter("ignore")
    for every in "MW":
        samples, truth = records(data, CHOSEN_ON + HELD_OUT, every, seeds)
        found = ours(samples)
        found["seasonal Kendall"] = samples.groupby(KEYS)[[*samples]].apply(seasonal_kendall)
        for rivers in (CHOSEN_ON + HELD_OUT, HELD_OUT):
            table = {
                name: scores(one, truth["slope"].loc[[*rivers]]) for name, one in found.items()
            }
            print(every, rivers, pd.DataFrame(table).T.round(4).to_string(), sep="\n", flush=True)
        for statistic in STATISTICS * (every == "M"):
            print(statistic, compliance(samples, truth, statistic).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), tuple(map(int, sys.argv[2:])) or (1, 2))
