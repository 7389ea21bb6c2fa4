"""Run the paper's whole simulation study with both samplers, and set it against its tables."""

import argparse
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc

PUBLISHED_NAMES = {"beta0": "beta[Intercept]", "beta1": "beta[x1]", "rho": "rho[1]"}
# The block of the paper's tables that its figures show: M2, with a correlation of 0.48.
PUBLISHED_M2 = pd.DataFrame(
    [
        (100, 0.05, 2.046, 0.992, 2.045, 0.460),
        (100, 0.2, 2.045, 0.992, 1.985, 0.452),
        (100, 0.4, 2.098, 0.983, 1.767, 0.450),
        (500, 0.05, 2.001, 1.006, 2.015, 0.477),
        (500, 0.2, 2.020, 1.000, 1.929, 0.472),
        (500, 0.4, 2.125, 0.966, 1.696, 0.463),
        (1000, 0.05, 2.009, 0.995, 2.004, 0.477),
        (1000, 0.2, 2.031, 0.987, 1.924, 0.471),
        (1000, 0.4, 2.130, 0.957, 1.689, 0.462),
    ],
    columns=["n", "censoring", "beta[Intercept]", "beta[x1]", "sigma2", "rho[1]"],
).melt(["n", "censoring"], var_name="parameter", value_name="published")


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
