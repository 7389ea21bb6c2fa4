"""Annual means and loads from thinned daily records, against WRTDS with its Kalman step.

Usage: python scripts/loads.py DATA [FOLDER]

FOLDER keeps the estimates of the package wrtds, which take a quarter of an hour to make.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc

RIVERS = ("maumee", "blanchard")
LIMITS = {"ss": 1, "tp": 0.01, "srp": 0.005, "no3": 0.1, "cl": 1}
THINNINGS = {"month": 3, "two weeks": 1, "quarter": 1}  # and how many ways
_FEWEST_DAYS = 300  # measured in a year whose truth counts as known


def thinned(river: pd.DataFrame, analyte: str, every: str, way: int) -> pd.DataFrame:
    """One day at random from each period, as a laboratory would report it."""
    days = river.dropna(subset=analyte)
    month = 12 * days["date"].dt.year + days["date"].dt.month - 1
    fortnight = (days["date"] - days["date"].iloc[0]).dt.days // 14
    period = {"month": month, "two weeks": fortnight, "quarter": month // 3}[every]
    some, limit = days.groupby(period).sample(1, random_state=way), LIMITS[analyte]
    return some[["date", "flow"]].assign(
        conc=some[analyte].clip(lower=limit), below=some[analyte] < limit
    )


def truth(river: pd.DataFrame, analyte: str) -> pd.DataFrame:
    conc, year = river[analyte].interpolate(limit_direction="both"), river["date"].dt.year
    years = pd.DataFrame({"mean": conc, "load": conc * river["flow"]}).groupby(year).mean()
    return years[river[analyte].groupby(year).count() >= _FEWEST_DAYS].rename_axis("year")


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


def cases(data: Path) -> list[tuple[str, str, pd.DataFrame, pd.DataFrame, pd.DataFrame]]:
    """Each with its frequency, its name, the samples, the daily flows and the true years."""
    rivers = {r: pd.read_csv(data / f"{r}_daily.csv", parse_dates=["date"]) for r in RIVERS}
    return [
        (
            every,
            f"{name} {analyte} {every} {way}",
            thinned(river, analyte, every, way),
            river[["date", "flow"]],
            truth(river, analyte),
        )
        for every, ways in THINNINGS.items()
        for way in range(ways)
        for name, river in rivers.items()
        for analyte in LIMITS
    ]


def kept(file: Path, samples: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    if not file.exists():
        theirs(samples, daily).to_csv(file)
    return pd.read_csv(file, index_col="year")


def errors(true: pd.DataFrame, own: pd.DataFrame, peer: pd.DataFrame) -> pd.DataFrame:
    """A row for each year's mean and load: the two squared log errors, and whether it is held."""
    own, peer = own.loc[true.index], peer.loc[true.index]
    return pd.concat(
        pd.DataFrame(
            {
                "figure": name,
                "jaxcens": np.log(own[name] / true[name]) ** 2,
                "WRTDS-K": np.log(peer[name] / true[name]) ** 2,
                "held": true[name].between(own[f"{name}_lower"], own[f"{name}_upper"]),
            }
        )
        for name in ("mean", "load")
    )


def summarised(years: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    found = years.groupby(by, sort=False)[["jaxcens", "WRTDS-K", "held"]].mean()
    found[["jaxcens", "WRTDS-K"]] **= 0.5
    return found.assign(ratio=found["jaxcens"] / found["WRTDS-K"])


def main(data: Path, folder: Path | None = None) -> None:
    warnings.simplefilter("ignore")  # of flows beyond the sampled ones, which is the usual case
    with tempfile.TemporaryDirectory() as spare:
        years = pd.concat(
            errors(
                true,
                ours(samples, daily),
                kept(Path(folder or spare, f"{name}.csv"), samples, daily),
            ).assign(every=every, analyte=name.split()[1])
            for every, name, samples, daily, true in cases(data)
        )
    print(summarised(years, ["every", "figure"]).round(3).to_string())
    monthly = years[years["every"] == "month"]
    print(summarised(monthly, ["analyte", "figure"]).round(3).to_string())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
