"""Matplotlib's figures in a page. It is slow to import, so a table's report does without."""

import base64
import io
from html import escape

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine


def _source(plot: Figure, dpi: int) -> str:
    image = io.BytesIO()
    if plot.get_layout_engine():  # which would measure every label twice, and draw twice
        plot.set_layout_engine(None)
        plot.set_dpi(dpi)
        TightLayoutEngine(pad=0.4, h_pad=1.2, w_pad=1.2).execute(plot)
    plot.savefig(image, format="png", dpi=dpi)
    plt.close(plot)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def figure(plot: Figure, caption: str, narrow: Figure | None = None) -> str:
    """A phone shows `narrow` in its place, whose lettering it can read."""
    words, dpi = escape(caption), 110 if plot.get_figwidth() > 5 else 150
    picture = f'<img alt="{words}" src="{_source(plot, dpi)}">'
    if narrow is not None:
        other = f'<source media="(max-width: 34rem)" srcset="{_source(narrow, 180)}">'
        picture = f"<picture>{other}{picture}</picture>"
    return f"<figure>{picture}<figcaption>{words}</figcaption></figure>"
