"""A report's table with a row for each series, which sorts, filters and fits a phone."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from jaxcens.report import cautions, markup
from jaxcens.report.headline import Row, has

DOTS = (
    "Dots are measured values. Rings are censored ones, such as non-detects, drawn at their limits."
)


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


def notes_of(row: Row, others: Sequence[str] = ()) -> str:
    reason = cautions.for_reader(row["reason"]) if has(row, "reason") else ""
    doubts = " ".join(map(cautions.brief, cautions.checks_of(row)))
    return cell("notes", doubts, " ".join([reason, *others]).strip())


def _opening(row: Row) -> str:
    """A thumbnail, which opens to its full size and to all else that is known of the series."""
    doubts = (markup.paragraph(cautions.in_full(c), "caution") for c in cautions.checks_of(row))
    inside = "".join([*doubts, *row.get("more", ())])
    details = f"<details><summary>{row['picture']}</summary>{inside}</details>"
    return f'<td class="picture">{details * bool(row["picture"])}</td>'


def series_table(
    rows: Sequence[Row],
    labels: pd.DataFrame,
    columns: Sequence[Heading],
    kinds: Sequence[Sequence[str]],
    offered: Sequence[str],
) -> list[str]:
    """Each row has some `kinds`, and the reader may choose one of those `offered`."""
    columns = [*columns, Heading("Samples", "picture", _opening)]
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
        f"{options}</select><output></output>"
        "<small>Choose a heading to sort by it, or a picture to open it.</small></p>"
    )
    lines = []
    for row, names, own in zip(rows, labels.to_numpy(), kinds, strict=True):
        cells = [*(cell("label", name) for name in names), *(one.cell(row) for one in columns)]
        marks = ",".join([*own, *["with warnings"] * bool(row["warnings"])])
        lines.append(f'<tr data-kinds="{marks}">{"".join(cells)}</tr>')
    body = "\n".join(lines)
    return [
        f"<style>{markup.asset('network.css')}</style>",
        f'{controls}<table id="series"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>',
        f"<script>{markup.asset('network.js')}</script>",
    ]
