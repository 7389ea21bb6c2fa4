"""The pieces of a self-contained HTML page. All text passes through `escape`."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from jaxcens.base.atomic import write_text
from jaxcens.report.tables import footnotes, rounded


def asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def heading(title: str) -> str:
    return f"<h2>{escape(title)}</h2>"


def paragraph(words: str, kind: str = "plain") -> str:
    return f'<p class="{kind}">{escape(words)}</p>'


def items(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def table(frame: pd.DataFrame, kind: str = "") -> str:
    markup = rounded(frame).reset_index().to_html(index=False, border=0, escape=True)
    return f'<div class="table {kind}">{markup}</div>' + "".join(map(paragraph, footnotes(frame)))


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


def tiles(figures: list[str]) -> str:
    kind = "tiles many" if len(figures) > 4 else "tiles"
    return f'<div class="{kind}">{"".join(figures)}</div>'


def folded(title: str, parts: Iterable[str]) -> str:
    return f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def write(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{asset('page.css')}</style></head>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    write_text(path, f"{head}<body>{body}</body></html>")
