"""Plots of simulation studies. Each returns a matplotlib figure."""

import itertools

import numpy as np
import pandas as pd
import scipy.stats
from matplotlib.figure import Figure

from jaxcens.analysis.studies.calibration import BINS, Calibration
from jaxcens.base.arguments import require_known
from jaxcens.base.errors import InputError
from jaxcens.report.style import BLUE, COLOURS, GREY, panels, text


def plot_study(table: pd.DataFrame, *, by: str | None = None) -> Figure:
    """Bias and coverage in each scenario, with bars of two Monte Carlo errors.

    Args:
        table: What `study` gave.
        by: The column that groups the scenarios. By default it is `censoring`, if that varies.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> scenario = {"n": 100, "beta": 2, "sigma2": 1, "rho": 0.5}
        >>> figure = jc.plot_study(jc.study(scenario, replicates=4))
        >>> figure.savefig("plot.png")
    """
    if "bias" not in table:
        raise InputError("No series of this study could be fitted; see the warning that it gave.")
    if by is None:
        varies = "censoring" in table and table["censoring"].nunique() > 1
        by = "censoring" if varies else "scenario"
    require_known("column", [by], list(table))
    table = table.dropna(subset="bias")
    if table.empty:
        raise InputError("No parameter has a truth to be set against; state one in the scenario.")
    if "model" in table:
        named = table["model"].fillna("").astype(str)
        table = table.assign(method=table["method"] + (": " + named).where(named != "", ""))
    level, levels = pd.factorize(table[by], sort=True, use_na_sentinel=False)
    method, methods = pd.factorize(table["method"])
    within = table.groupby([level, method, "parameter"])["scenario"]
    offset = (method + (within.cumcount() + 2) / (within.transform("size") + 3)) / len(methods)
    table = table.assign(place=level + 0.8 * offset - 0.4)
    names = table["parameter"].unique()
    figure, axes = panels(2 * len(names), 2, 2)
    shown = itertools.product(names, ("bias", "coverage"))
    for ax, (parameter, measure) in zip(axes, shown, strict=True):
        own = table[table["parameter"] == parameter]
        styles = itertools.cycle(itertools.product(".x^s", COLOURS))
        for (mark, colour), name in zip(styles, methods, strict=False):
            rows = own[own["method"] == name]
            x, y, error = rows["place"], rows[measure], 2 * rows[f"{measure}_mcse"]
            ax.errorbar(x, y, error, fmt=mark, ms=4, elinewidth=0.4, color=colour, label=text(name))
        ax.axhline(0 if measure == "bias" else np.mean(table.get("prob", 0.95)), color=GREY, lw=0.8)
        step = -(-len(levels) // 12)
        ax.set_xticks(np.arange(len(levels))[::step], map(text, levels[::step]))
        ax.set_title(f"{text(parameter)}: {measure}", fontsize="medium", loc="left")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel(text(by), fontsize="medium")
    return figure


def plot_ranks(calibration: Calibration) -> Figure:
    """Each parameter's ranks, with the band that holds 99% of the bars under calibration.

    Args:
        calibration: What `calibrate` gave.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> figure = jc.plot_ranks(jc.calibrate(50, replicates=100))
        >>> figure.savefig("plot.png")
    """
    counts = calibration.counts
    figure, axes = panels(counts.shape[1], 3 if counts.shape[1] != 4 else 4)
    for ax, name in zip(axes, counts, strict=True):
        ax.bar((np.arange(BINS) + 0.5) / BINS, counts[name], 0.9 / BINS, color=BLUE)
        band = scipy.stats.binom.interval(0.99, len(calibration.ranks), 1 / BINS)
        ax.axhspan(*band, color=GREY, alpha=0.25, lw=0)
        ax.set_title(f"{text(name)}: p = {calibration.p_values[name]:.2g}", fontsize="medium")
        ax.set(xlabel="rank of the truth")
    return figure
