"""The paper's analysis of the cloud ceiling series: published, its sampler, and the exact one."""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxcens as jc

METHODS, ORDERS, START = ("gda-msm", "exact"), (1, 2), 600
CEILING = 4.787  # the paper counts every value at the ceiling as censored, flagged or not
PUBLISHED_ESTIMATES = pd.DataFrame(
    [
        (1, "beta[Intercept]", 4.136, 4.134, 0.205, 3.771, 4.543, -0.302),
        (1, "sigma2", 0.862, 0.858, 0.053, 0.768, 0.970, 0.350),
        (1, "rho[1]", 0.822, 0.823, 0.022, 0.776, 0.862, 0.624),
        (2, "beta[Intercept]", 4.070, 4.068, 0.248, 3.620, 4.576, 0.272),
        (2, "sigma2", 0.839, 0.836, 0.053, 0.738, 0.942, 0.137),
        (2, "rho[1]", 0.697, 0.695, 0.037, 0.626, 0.766, 0.787),
        (2, "rho[2]", 0.160, 0.160, 0.037, 0.087, 0.231, -0.991),
    ],
    columns=["order", "parameter", "mean", "median", "sd", "hdi_2.5%", "hdi_97.5%", "geweke"],
)
PUBLISHED_SCORES = {
    ("published", 1): (684.1, 416497.4, 144.6, 0.007, 1.257),
    ("published", 2): (590.6, 377259.0, 109.8, 0.061, 0.95),
}
PAPERS_SCORES = ["paper_dic", "paper_waic", "ssjr", "residual mean", "residual variance"]

Fits = dict[tuple[str, int], Any]


def estimates(fits: Fits) -> pd.DataFrame:
    tables = [PUBLISHED_ESTIMATES.assign(source="published")]
    for (method, order), fit in fits.items():
        table = jc.summary(fit).assign(geweke=jc.geweke(fit)["z[0]"]).reset_index()
        tables.append(table.assign(order=order)[list(PUBLISHED_ESTIMATES)].assign(source=method))
    rows = pd.concat(tables).sort_values(["order", "parameter"], kind="stable")
    return rows.set_index(["order", "parameter", "source"])


def scores(fits: Fits, jackknives: Fits) -> pd.DataFrame:
    rows = {
        key: dict(zip(PAPERS_SCORES, row, strict=True)) for key, row in PUBLISHED_SCORES.items()
    }
    for key, fit in fits.items():
        found, d = jc.criteria(fit), jackknives[key].residuals
        values = (*found[PAPERS_SCORES[:2]], jackknives[key].ssjr, d.mean(), d.var(ddof=1))
        rows[key] = dict(zip(PAPERS_SCORES, values, strict=True))
        rows[key] |= {**found[["dic", "waic", "elpd_loo"]], "log score": jackknives[key].log_score}
    return pd.DataFrame(rows).rename_axis(columns=["source", "order"])


def plot_jackknives(jackknives: Fits) -> Figure:
    figure, axes = plt.subplots(2, len(jackknives), figsize=(11, 4.5), sharey="row", layout="tight")
    for (above, below), ((method, order), found) in zip(axes.T, jackknives.items(), strict=True):
        d, lags = found.table["residual"], range(1, 16)
        above.plot(d, ".", ms=3)
        above.set(title=f"{method}, AR({order})", xlabel="hour")
        below.bar(lags, [d.autocorr(lag) for lag in lags], 0.4)
        below.axhspan(-1.96 / np.sqrt(len(d)), 1.96 / np.sqrt(len(d)), color="grey", alpha=0.2)
        below.set(xlabel="lag")
    axes[0, 0].set(ylabel="jackknife residual")
    axes[1, 0].set(ylabel="autocorrelation")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder for the figures")
    parser.add_argument("--data", type=Path, help="the series' folder; by default it is downloaded")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    y = jc.censor(jc.load_cloud_ceiling(options.data).y, limit=CEILING, side="right")
    fits = {(m, p): jc.fit(y, order=p, method=m, progress=False) for m in METHODS for p in ORDERS}
    jackknives = {key: jc.jackknife(fit, START) for key, fit in fits.items()}
    print(estimates(fits).round(3).to_string(), end="\n\n")
    print(scores(fits, jackknives).round(2).to_string(na_rep=""))
    plot_jackknives(jackknives).savefig(options.out / "jackknife.png")
    for (method, order), fit in fits.items():
        for plot in (jc.plot_series, jc.plot_posterior, jc.plot_running, jc.plot_residuals):
            plot(fit).savefig(options.out / f"{method}_{order}_{plot.__name__}.png")
            plt.close()


if __name__ == "__main__":
    main()
