"""A report's table with a row for each series, which sorts, filters and fits a phone."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from jaxcens.base.doubts import CHECKS
from jaxcens.report import markup
from jaxcens.report.headline import Row, has

_OPEN_CAUTIONS = 2


class Heading(NamedTuple):
    title: str
    kind: str  # its class in the style sheet
    cell: Callable[[Row], str]


def cell(name: str, text: str, aside: str = "", order: Any = None) -> str:
    """`order` is the number that the column sorts by, where its text will not do."""
    number = f"{order:.6g}" if pd.notna(order) else ""
    key = "" if order is None else f' data-order="{number}"'
    small = f"<small>{escape(aside)}</small>" if aside else ""
    return f'<td class="{name}"{key}>{escape(text)}{small}</td>'


def record_of(row: Row) -> str:
    words = f"{row['censored']:,} censored" if has(row, "censored") else ""
    if has(row, "first"):
        ends = (row["first"], row["last"])
        first, last = (end.year if isinstance(end, pd.Timestamp) else int(end) for end in ends)
        words += f", {first} to {last}"
    count = f"{row['samples']:,} samples" if has(row, "samples") else ""
    return cell("record", count, words, row["samples"])


def picture_of(row: Row) -> str:
    return f'<td class="picture">{row["picture"]}</td>'


def doubts_of(row: Row) -> str:
    return " ".join(f"{name}: {CHECKS[name]}." for name in row["warnings"].split(", ") if name)


def cautions_in(cautions: Sequence[str]) -> list[str]:
    doubts = [markup.paragraph(words, "caution") for words in cautions]
    if len(doubts) > _OPEN_CAUTIONS:
        return [markup.folded(f"{len(doubts)} warnings, with their remedies", doubts)]
    return doubts


def series_table(
    rows: Sequence[Row],
    labels: pd.DataFrame,
    columns: Sequence[Heading],
    kinds: Sequence[Sequence[str]],
    offered: Sequence[str],
) -> list[str]:
    """Each row has some `kinds`, and the reader may choose one of those `offered`."""
    titles = [*((str(name), "label") for name in labels), *(column[:2] for column in columns)]
    buttons = {title: f"<button>{escape(title)}</button>" for title, _ in titles}
    head = "".join(
        f'<th class="{kind}">{title if kind == "picture" else buttons[title]}</th>'
        for title, kind in titles
    )
    options = "".join(f"<option>{kind}</option>" for kind in (*offered, "with warnings"))
    controls = (
        '<p class="controls"><input type="search" placeholder="Filter by name or word" '
        'aria-label="Filter"><select aria-label="Show"><option value="">all series</option>'
        f"{options}</select><output></output></p>"
    )
    lines = []
    for row, names, own in zip(rows, labels.to_numpy(), kinds, strict=True):
        cells = [*(cell("label", name) for name in names), *(one.cell(row) for one in columns)]
        marks = ",".join([*own, *["with warnings"] * bool(row["warnings"])])
        lines.append(f'<tr data-kinds="{marks}">{"".join(cells)}</tr>')
    body = "\n".join(lines)
    return [
        f'{controls}<table id="series"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>',
        f"<style>{markup.asset('network.css')}</style><script>{markup.asset('network.js')}</script>",
    ]
