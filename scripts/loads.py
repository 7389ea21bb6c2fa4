"""Annual means and loads from thinned daily records, against WRTDS with its Kalman step.

Usage: python scripts/loads.py DATA egret_kalman.csv [FOLDER]

EGRET's own estimates are for one monthly thinning. With FOLDER, other thinnings follow, against the
package wrtds; the folder keeps its estimates, which are slow to make.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxcens as jc

CHOSEN_ON, HELD_OUT = ("maumee", "blanchard", "honey"), ("cuyahoga", "miami")
LIMITS = {"tp": 0.01, "srp": 0.005, "no3": 0.1, "ss": 1, "cl": 1}
EGRETS = "month", 7  # its thinning. The model was chosen on the monthly ones of seeds 1 and 2.
OTHERS = ("month", 3), ("two weeks", 3), ("quarter", 3)


class Case(NamedTuple):
    river: str
    analyte: str
    samples: pd.DataFrame
    daily: pd.DataFrame
    truth: pd.DataFrame


def thinned(river: pd.DataFrame, analyte: str, every: str, seed: int) -> pd.DataFrame:
    """One day at random from each period, as a laboratory would report it."""
    days = river.dropna(subset=analyte)
    month = 12 * days["date"].dt.year + days["date"].dt.month - 1
    fortnight = (days["date"] - days["date"].iloc[0]).dt.days // 14
    period = {"month": month, "two weeks": fortnight, "quarter": month // 3}[every]
    some = days.groupby(period).sample(1, random_state=100 * seed + list(LIMITS).index(analyte))
    limit = LIMITS[analyte]
    return some[["date", "flow"]].assign(
        conc=some[analyte].clip(lower=limit), below=some[analyte] < limit
    )


def cases(data: Path, rivers: tuple[str, ...], every: str, seed: int) -> Iterator[Case]:
    for name in rivers:
        river = pd.read_csv(data / f"{name}_daily.csv", parse_dates=["date"])
        for analyte in LIMITS:
            conc = river[analyte].interpolate(limit_direction="both")
            days = pd.DataFrame({"mean": conc, "load": conc * river["flow"]})
            truth = days.groupby(river["date"].dt.year.rename("year")).mean()
            samples = thinned(river, analyte, every, seed)
            yield Case(name, analyte, samples, river[["date", "flow"]], truth)


def ours(samples: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    roles = {"time": "date", "flow": "flow", "flag": "below", "daily": daily}
    table = jc.trend_table(samples, "conc", **roles, progress=False)
    return pd.DataFrame(table.attrs["annual"]).set_index("year")


def theirs(samples: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    """With its defaults, but for fewer samples in a window where the record has too few."""
    import wrtds

    bounds = {"ConcLow": samples["conc"].mask(samples["below"], 0), "ConcHigh": samples["conc"]}
    model = wrtds.WRTDS(
        daily.rename(columns={"date": "Date", "flow": "Q"}),
        pd.DataFrame({"Date": samples["date"], **bounds}),
    )
    least = min(100, int(0.8 * len(samples)))
    days = model.fit(min_num_obs=least, min_num_uncen=least // 2).kalman(seed=0).daily
    each = pd.DataFrame({"mean": days["GenConc"], "load": days["GenConc"] * days["Q"]})
    return each.groupby(days["Date"].dt.year.rename("year")).mean()


def kept(folder: Path, thinning: str, case: Case) -> pd.DataFrame:
    if not (file := folder / f"{case.river} {case.analyte} {thinning}.csv").exists():
        theirs(case.samples, case.daily).to_csv(file)
    return pd.read_csv(file, index_col="year")


def errors(case: Case, peer: pd.DataFrame) -> pd.DataFrame:
    """A row for each year's mean and load: the two log errors, and whether it is held."""
    own, true = ours(case.samples, case.daily), case.truth
    return pd.concat(
        pd.DataFrame(
            {
                "figure": name,
                "jaxcens": np.log(own[name] / true[name]),
                "peer": np.log(peer[name] / true[name]),
                "held": true[name].between(own[f"{name}_lower"], own[f"{name}_upper"]),
            }
        ).assign(analyte=case.analyte, rivers="held out" if case.river in HELD_OUT else "chosen on")
        for name in ("mean", "load")
    )


def summarised(years: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = years.groupby(by, sort=False)
    found = groups[["jaxcens", "peer"]].agg(lambda errors: np.sqrt((errors**2).mean()))
    ratio, bias = found["jaxcens"] / found["peer"], np.expm1(groups["jaxcens"].mean())
    return found.assign(ratio=ratio, bias=bias, held=groups["held"].mean())


def against_egret(data: Path, published: Path) -> pd.DataFrame:
    egret = pd.read_csv(published, index_col=["river", "analyte", "year"]).sort_index()
    each = cases(data, CHOSEN_ON + HELD_OUT, *EGRETS)
    return pd.concat(errors(case, egret.loc[case.river, case.analyte]) for case in each)


def main(data: Path, published: Path, folder: Path | None = None) -> None:
    warnings.simplefilter("ignore")  # of flows beyond the sampled ones, which is the usual case
    years = against_egret(data, published)
    for by in (["figure"], ["figure", "rivers"], ["figure", "analyte"]):
        print(summarised(years, by).round(3).to_string(), flush=True)
    if folder is not None:
        years = pd.concat(
            errors(case, kept(folder, f"{every} {seed}", case)).assign(every=every)
            for every, seed in OTHERS
            for case in cases(data, HELD_OUT, every, seed)
        )
        print(summarised(years, ["every", "figure"]).round(3).to_string())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
