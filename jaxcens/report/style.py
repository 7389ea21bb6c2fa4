"""What the plots share."""

import base64
import io
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

# Okabe and Ito's colours, which readers with any colour vision tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, PINK, GREY)


def text(label: Any) -> str:
    """A user's words, which matplotlib must not read as mathematics."""
    return str(label).replace("$", r"\$")


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def one_panel(ax: Axes | None, height: float = 3.6) -> tuple[Any, Axes]:
    if ax is None:
        ax = tidy(plt.subplots(figsize=(9, height), layout="constrained")[1])
    return ax.figure, ax


def panels(count: int, columns: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    size = (max(9 if columns > 1 else 5, 2.2 * columns), height * rows + 0.3)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return figure, [tidy(ax) for ax in axes.ravel()[:count]]


def legend_above(ax: Axes, columns: int = 6) -> None:
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
    )


def embedded(plot: Figure, dpi: int | None = None) -> str:
    """The source of an image in a page. It closes the figure."""
    dpi = dpi or (110 if plot.get_figwidth() > 5 else 150)
    image = io.BytesIO()
    if plot.get_layout_engine():  # which would measure every label twice, and draw twice
        plot.set_layout_engine(None)
        plot.set_dpi(dpi)
        TightLayoutEngine(pad=0.4, h_pad=1.2, w_pad=1.2).execute(plot)
    plot.savefig(image, format="png", dpi=dpi)
    plt.close(plot)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
