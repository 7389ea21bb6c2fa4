"""Plots in the units of the file: the data with their trend, and the effects."""

from typing import Any

import matplotlib.dates
import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcens.analysis.prediction.effects import Curve, has_trend, trend_curve
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.io.data import transform
from jaxcens.io.tables.expressions import response_of
from jaxcens.report.style import BLUE, GREY, ORANGE, legend_above, one_panel, text


def response_name(fit: Fitted) -> str:
    return response_of(fit.encoding.response)[0] if fit.encoding else "y"


def draw_curve(ax: Axes, curve: Curve, label: str | None = None) -> None:
    ax.fill_between(curve.x, curve.lower, curve.upper, color=BLUE, alpha=0.25, lw=0, zorder=3)
    ax.plot(curve.x, curve.median, color=BLUE, lw=1.6, label=label, zorder=4)


def plain_logarithms(axis: Any) -> None:
    """0.02 and 5, not powers of ten."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.7:
        axis.set_major_locator(matplotlib.ticker.MaxNLocator(4))
    elif decades < 2.5:
        axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(matplotlib.ticker.NullLocator())


def ring_outliers(ax: Axes, x: np.ndarray, values: np.ndarray, size: float) -> None:
    if len(x):
        ax.plot(x, values, "o", ms=size + 5, mfc="none", mew=1, c="black", label="likely outlier")


def draw_trend(ax: Axes, fit: Fitted, curve: Curve, size: float = 4) -> None:
    data, y = fit.data, fit.data.y
    timed = data.time is not None and (len(data.starts) == 1 or has_trend(fit))
    x = np.asarray(data.time) if timed else np.arange(len(data))
    values, size = transform.undo(y.transform, y.recorded), size if len(data) < 1000 else 1.5
    below, above = (y.right, y.left) if transform.reverses(y.transform) else (y.left, y.right)
    measured = x[y.measured], values[y.measured]
    ax.plot(*measured, "o", ms=size, mew=0, c=GREY, alpha=0.7, label="measured")
    kinds = {
        "below the limit": (below, "v"),
        "above the limit": (above, "^"),
        "in a range": (y.interval, "s"),
    }
    for label, (rows, marker) in kinds.items():
        if rows.any():
            points = x[rows], values[rows]
            ax.plot(*points, marker, ms=size + 1, mfc="none", mew=0.8, c=ORANGE, label=label)
    ring_outliers(ax, x[fit.outlying], values[fit.outlying], size)
    line = ("trend" if has_trend(fit) else "fitted") + " without the walk" * (not fit.stationary)
    draw_curve(ax, curve, f"{line}, 95%")
    if transform.log_base(y.transform):
        ax.set_yscale("log")
        plain_logarithms(ax.yaxis)
    if x.dtype.kind == "M":
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    else:
        ax.set(xlabel="time" if timed else "row")


def plot_trend(idata: AnyResult, *, ax: Axes | None = None) -> Figure:
    """The data in their own units, with censored rows as open marks at their limits, and the trend.

    The trend is the median with seasons and other predictors averaged. A model with no trend
    shows each row's fitted value.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_trend(fit)
        >>> figure.savefig("plot.png")
    """
    fit, (figure, ax) = fitted(idata), one_panel(ax)
    draw_trend(ax, fit, trend_curve(fit))
    ax.set(ylabel=text(response_name(fit)))
    legend_above(ax)
    return figure
