"""Run the paper's whole simulation study with both samplers, and set it against its tables."""

import argparse
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc

PUBLISHED_NAMES = {"beta0": "beta[Intercept]", "beta1": "beta[x1]", "rho": "rho[1]"}


def against_published(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    published = pd.read_csv(path).rename(columns={"model": "name", "mean": "published"})
    published["parameter"] = published["parameter"].replace(PUBLISHED_NAMES)
    keys = ["name", "rho", "n", "censoring", "parameter"]
    both = published.merge(table[table["method"] == "gda-msm"], on=keys, validate="1:1")
    # Both studies have 100 replicates, so the difference has twice our variance.
    both["z"] = (both["mean"] - both["published"]) / (np.sqrt(2) * both["mean_mcse"])
    return both[[*keys, "published", "mean", "z"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the study's folder; a stopped run resumes")
    parser.add_argument("--published", type=Path, help="a CSV of the paper's means")
    options = parser.parse_args()
    began = time.perf_counter()
    design = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    table = jc.study(**design, out=options.out)
    print(f"Took {(time.perf_counter() - began) / 60:.1f} minutes.")
    jc.plot_study(table).savefig(options.out / "plot.png", dpi=90)

    groups = ["method", "censoring"]
    variance = table[(table["parameter"] == "sigma2") & (table["n"] == 1000)]
    ratio = (variance["mean"] / variance["truth"]).groupby([variance[key] for key in groups])
    sections = {
        "Coverage of 95% intervals": table.pivot_table("coverage", groups, "parameter"),
        "Estimate over truth of sigma2 at n = 1000": ratio.agg(["mean", "min", "max"]),
        "Shares of fits": table.groupby("method")[["not_converged", "failed"]].mean(),
    }
    if options.published:
        both = against_published(table, options.published)
        misses = both[both["z"].abs() > 3]
        sections[f"{len(both) - len(misses)} of {len(both)} means agree; the others"] = misses
    for title, section in sections.items():
        print(f"\n{title}\n{section.round(3).to_string()}")


if __name__ == "__main__":
    main()
