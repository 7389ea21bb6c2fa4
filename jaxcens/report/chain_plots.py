"""Plots of the draws. Each returns a matplotlib figure."""

import numpy as np
import scipy.ndimage
from matplotlib.figure import Figure

from jaxcens.analysis.assess.summary import equal_tails, geweke_scores
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.report.style import BLUE, COLOURS, GREY, panels, text

_MOST_PANELS = 16


def _shown(idata: AnyResult) -> tuple[list[str], np.ndarray]:
    """All parameters but the groups' effects; of very many, the first and the last."""
    fit = fitted(idata)
    names, draws = fit.scalars()
    kept = [i for i, name in enumerate(names) if fit.model.parameter_of(name).shared]
    if len(kept) > _MOST_PANELS:
        kept = kept[: _MOST_PANELS // 2] + kept[-_MOST_PANELS // 2 :]
    return [text(names[i]) for i in kept], draws[kept]


def plot_posterior(idata: AnyResult) -> Figure:
    """Each parameter's density, with its median and its 95% interval.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_posterior(fit)
        >>> figure.savefig("plot.png")
    """
    names, draws = _shown(idata)
    figure, axes = panels(len(names), 4 if len(names) in (4, 7, 8) or len(names) > 9 else 3, 2.2)
    flat = draws.reshape(len(names), -1)
    lows, highs = equal_tails(flat, 0.95)
    for ax, name, values, low, high in zip(axes, names, flat, lows, highs, strict=True):
        first, quartile, third, last = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
        counts, edges = np.histogram(values, 256, (first, last))
        bandwidth = 0.8 * (third - quartile) * len(values) ** -0.2 / (edges[1] - edges[0])
        density = scipy.ndimage.gaussian_filter1d(counts.astype(float), max(bandwidth, 1))
        x = (edges[1:] + edges[:-1]) / 2
        ax.plot(x, density, color=BLUE)
        ax.fill_between(x, density, where=(low <= x) & (x <= high), color=BLUE, alpha=0.25, lw=0)
        ax.axvline(np.median(values), color=GREY, lw=0.8)
        ax.set(yticks=[], ylim=(0, None))
        ax.set_title(name, fontsize="medium")
        ax.locator_params("x", nbins=4)
        ax.spines["left"].set_visible(False)
    return figure


def plot_running(idata: AnyResult) -> Figure:
    """Running 2.5%, 50% and 97.5% quantiles, and Geweke's z as early draws are left out.

    The first four chains are shown.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        The matplotlib figure.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> figure = jc.plot_running(fit)
        >>> figure.savefig("plot.png")
    """
    names, draws = _shown(idata)
    draws, length = draws[:, : len(COLOURS)], draws.shape[-1]
    ends = np.linspace(min(10, length), length, 50).astype(int)
    running = np.array([np.quantile(draws[..., :end], [0.025, 0.5, 0.975], -1) for end in ends])
    starts = np.linspace(0, max(min(length // 2, length - 100), 0), 12).astype(int)
    scores = np.array([geweke_scores(draws[..., start:]) for start in starts])
    figure, axes = panels(2 * len(names), 2, 1.7)
    for index, name in enumerate(names):
        left, right = axes[2 * index : 2 * index + 2]
        for chain, colour in enumerate(COLOURS[: draws.shape[1]]):
            left.plot(ends, running[:, :, index, chain], color=colour, lw=0.8)
            right.plot(starts, scores[:, index, chain], ".", color=colour)
        left.set_title(name, fontsize="medium", loc="left")
        right.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, lw=0)
        right.set(ylabel="Geweke z")
    for ax in axes:
        ax.locator_params(nbins=4)
    axes[-2].set(xlabel="draws so far")
    axes[-1].set(xlabel="draws left out")
    return figure
