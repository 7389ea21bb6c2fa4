"""The pieces of a self-contained HTML page. All text passes through `escape`."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

import pandas as pd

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


def tiles(figures: list[str]) -> str:
    kind = "tiles many" if len(figures) > 4 else "tiles"
    return f'<div class="{kind}">{"".join(figures)}</div>'


def folded(title: str, parts: Iterable[str], shown: bool = False) -> str:
    return f"<details{' open' * shown}><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def captioned(picture: str, caption: str) -> str:
    return f"<figure>{picture}<figcaption>{escape(caption)}</figcaption></figure>" * bool(picture)


def write(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{asset('page.css')}</style></head>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    write_text(path, f"{head}<body>{body}</body></html>")
