"""Plots along the rows of a fit. Each returns a matplotlib figure."""

import functools
from typing import Any

import numpy as np
import scipy.special
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcens.analysis.assess.influence import influence
from jaxcens.analysis.assess.residuals import Residuals, residuals
from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.prediction.forecast import Forecast
from jaxcens.analysis.prediction.groups import Group, group_index
from jaxcens.analysis.prediction.predictive import simulate_from
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.errors import InputError
from jaxcens.io.data.observations import Observations, instrument_limits
from jaxcens.io.data.types import Label
from jaxcens.io.text.dates import as_times
from jaxcens.report.answer_plots import ring_outliers
from jaxcens.report.style import BLUE, GREY, ORANGE, legend_above, one_panel, panels, text


def _positions(data: Observations, one_group: bool) -> tuple[np.ndarray, str]:
    """Groups overlap in time, so several are laid end to end by row."""
    if data.time is None or not one_group:
        return np.arange(len(data)), "row"
    return data.time, "time"


def _draw_series(ax: Axes, fit: Fitted, rows: np.ndarray) -> np.ndarray:
    data, y = fit.data, fit.data.y[rows]
    x, label = _positions(data, np.ptp(data.group[rows]) == 0)
    x, size = x[rows], 4 if len(rows) < 1000 else 1.5
    shown = functools.partial(data.box_cox.from_logs, powers=fit.mean().power)
    latent = with_stored(fit) if fit.imputed is None else fit
    low, high = np.quantile(latent.latent(*latent.spread(500))[:, rows], [0.025, 0.975], 0)
    hidden = ~y.measured & np.isfinite(low)
    if hidden.any():
        width = float(np.clip(500 / len(rows), 0.6, 3))
        band: dict[str, Any] = {"color": BLUE, "alpha": 0.35, "lw": width, "label": "imputed, 95%"}
        ax.vlines(x[hidden], low[hidden], high[hidden], **band)
    for name, limits in zip(("limit", None), instrument_limits(data), strict=True):
        finite = shown(np.where(np.isfinite(limits), limits, np.nan)[rows])
        if np.isfinite(finite).any():
            ax.step(x, finite, where="mid", color=ORANGE, lw=0.8, ls="--", label=name or "ceiling")
    marks = {"measured": "o", "left": "v", "right": "^", "interval": "s"}
    for kind, marker in marks.items():
        chosen = getattr(y, kind)
        if chosen.any():
            name, colour = (kind, GREY) if kind == "measured" else (f"{kind}-censored", ORANGE)
            values = shown(y.recorded[chosen])
            ax.plot(x[chosen], values, marker, ms=size, mew=0, c=colour, label=name)
    ring_outliers(ax, x[fit.outlying[rows]], shown(y.recorded[fit.outlying[rows]]), size)
    response = fit.encoding.response.replace("`", "") if fit.encoding else "y"
    ax.set(xlabel=label, ylabel=text(response))
    return x


def plot_series(idata: AnyResult, *, group: Label | None = None, ax: Axes | None = None) -> Figure:
    """The series as fitted, with its limits, its censored rows and their imputed intervals.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        group: Which group, for a fit with groups.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_series(fit)
        >>> figure.savefig("plot.png")
    """
    fit, (figure, ax) = fitted(idata), one_panel(ax)
    chosen = True if group is None else fit.data.group == group_index(fit, group)
    _draw_series(ax, fit, np.flatnonzero(np.broadcast_to(chosen, len(fit.data))))
    legend_above(ax)
    return figure


def plot_forecast(idata: AnyResult, forecast: Forecast, *, ax: Axes | None = None) -> Figure:
    """The last rows and the forecast's fan, on the scale that was fitted.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        forecast: What `forecast` gave for that result.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_forecast(fit, jc.forecast(fit, 12))
        >>> figure.savefig("plot.png")
    """
    fit, (figure, ax) = fitted(idata), one_panel(ax)
    if forecast.index.nlevels > 1:
        raise InputError("This prediction is for several groups; predict one of them to plot it.")
    group = Group.of(fit, forecast.group)
    rows = np.flatnonzero(fit.data.group == group.place)[-max(60, 4 * len(forecast.index)) :]
    past = rows if group.new else _draw_series(ax, fit, rows)
    order = forecast.index.argsort()
    x = forecast.index[order]
    x = x.to_numpy() + past[-1] if fit.data.time is None else as_times(x, zone=fit.data.zone)
    for prob in (0.95, 0.8, 0.5):
        band = forecast.summary(prob).iloc[order]
        draw = ax.fill_between if len(x) > 1 else ax.vlines
        draw(x, band["lower"], band["upper"], color=BLUE, alpha=0.2, lw=0 if len(x) > 1 else 8)
    ax.plot(x, band["median"], ".-", color=BLUE, label="forecast: 50, 80, 95%")
    legend_above(ax)
    return figure


def plot_residuals(idata: AnyResult | Residuals) -> Figure:
    """The quantile residuals in order, their autocorrelations and their normal Q-Q plot.

    Args:
        idata: A result, or what `residuals` gave for one.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_residuals(fit)
        >>> figure.savefig("plot.png")
    """
    found = idata if isinstance(idata, Residuals) else residuals(idata)
    table, (figure, (along, acf, qq)) = found.table.dropna(subset="residual"), panels(3, 3, 3)
    dated = "time" in table
    for censored, part in table.groupby("censored"):
        x, colour = part["time"] if dated else part.index, ORANGE if censored else GREY
        label = "censored" if censored else "measured"
        along.plot(x, part["residual"], ".", ms=3, color=colour, label=label)
    along.set(xlabel="time" if dated else "row", ylabel="residual")
    along.tick_params("x", labelrotation=45 * dated)
    legend_above(along)
    acf.bar(found.acf.index, found.acf, 0.4, color=BLUE)
    acf.axhspan(-1.96 / np.sqrt(len(table)), 1.96 / np.sqrt(len(table)), color=GREY, alpha=0.15)
    title = f"Ljung-Box p = {found.ljung_box.p_value:.2g}"
    acf.set(xlabel="lag", ylabel="autocorrelation", title=title)
    acf.locator_params("x", integer=True)
    normal = scipy.special.ndtri((np.arange(len(table)) + 0.5) / len(table))
    qq.plot(normal, np.sort(table["residual"]), ".", ms=3, color=BLUE)
    qq.axline((0, 0), slope=1, color=GREY, lw=0.8)
    qq.set(xlabel="normal quantile", ylabel="residual quantile")
    return figure


def plot_predictive(idata: AnyResult, *, seed: int = 0) -> Figure:
    """The recorded values and the share censored, against series simulated from the fit.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        seed: The same seed gives the same answer.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_predictive(fit)
        >>> figure.savefig("plot.png")
    """
    fit, (figure, (values, shares)) = fitted(idata), panels(2, 2, 3.2)
    simulated, y = simulate_from(fit, fit.thinned(400), seed), fit.data.y[~fit.data.y.missing]
    for index, recorded in enumerate(simulated.recorded[::8]):
        values.ecdf(recorded, color=BLUE, alpha=0.2, lw=0.7, label=None if index else "simulated")
    values.ecdf(y.recorded, color="black", label="data")
    values.set(xlabel="recorded value (a censored row is at its limit)", ylabel="share at or below")
    legend_above(values)
    shares.hist(simulated.censored.mean(1), 15, color=BLUE, alpha=0.5, label="simulated")
    shares.axvline(1 - y.measured.mean(), color="black", label="data")
    shares.set(xlabel="share of rows censored", yticks=[])
    legend_above(shares)
    return figure


def plot_influence(idata: AnyResult, *, ax: Axes | None = None) -> Figure:
    """How far each row moves the estimates, with the three largest named by row.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_influence(fit)
        >>> figure.savefig("plot.png")
    """
    fit, (figure, ax) = fitted(idata), one_panel(ax, 3)
    table = influence(fit)
    x, label = _positions(fit.data, len(fit.data.starts) == 1)
    for censored, part in table.groupby("censored"):
        colour, name = (ORANGE, "censored") if censored else (GREY, "measured")
        ax.vlines(x[part.index], 0, part["influence"], color=colour, lw=1, label=name)
    doubtful = table[table["pareto_k"] > 0.7]
    if len(doubtful):
        ax.plot(x[doubtful.index], doubtful["influence"], "x", c=BLUE, label="Pareto k above 0.7")
    for row, size in table["influence"].nlargest(3).items():
        ax.annotate(f" row {row}", (x[row], size), fontsize="small", va="top")
    ax.set(xlabel=label, ylabel="influence, in posterior sds", ylim=(0, None))
    legend_above(ax)
    return figure
