"""Pages from `templates/`. They hold markup and fixed prose, and escape every value."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup

from jaxcens.base.atomic import write_text
from jaxcens.report import cautions, headline, tables
from jaxcens.report.headline import Row, has


class Sources(NamedTuple):
    """What a page rests on."""

    facts: Mapping[str, Any] | None = None  # its provenance
    methods: Sequence[str] = ()
    causes: Sequence[str] = ()  # of the warnings that were given


class TableCell(NamedTuple):
    """Of the table with a row for each series."""

    text: str
    aside: str = ""
    order: Any = None  # the number that the column sorts by, where its text will not do


class TableColumn(NamedTuple):
    title: str
    kind: str  # its class in the style sheet
    cell: Callable[[Row], TableCell]


def plain(words: str) -> str:
    """Without the marks by which a terminal sets off a name."""
    return words.replace("`", "")


def _record(row: Row) -> TableCell:
    words = f"{row['censored']:,} censored" if has(row, "censored") else ""
    if has(row, "first"):
        ends = row["first"], row["last"]
        first, last = (end.year if isinstance(end, pd.Timestamp) else int(end) for end in ends)
        words += f", {first} to {last}"
    count = f"{row['samples']:,} samples" if has(row, "samples") else ""
    return TableCell(count, words, row["samples"])


def _warnings(row: Row) -> TableCell:
    reason = plain(row["reason"]) if has(row, "reason") else ""
    return TableCell(
        " ".join(cautions.briefly(row)), " ".join([reason, *row.get("remarks", ())]).strip()
    )


LAST_COLUMNS = TableColumn("Record", "record", _record), TableColumn("Warnings", "notes", _warnings)


def _html_table(frame: pd.DataFrame) -> Markup:
    shown = tables.rounded(frame).rename(columns=tables.heading).reset_index()
    return Markup(shown.to_html(index=False, border=0, escape=True))


def _sortable(number: float) -> str:
    return f"{number:.6g}" if pd.notna(number) else ""


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxcens.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_TEMPLATES.tests["having"] = has
_TEMPLATES.filters.update(
    thousands="{:,}".format,
    figures="{:.3g}".format,
    share="{:.1%}".format,
    percent=headline.percent,
    sortable=_sortable,
    unit=headline.unit_of,
    doubts_in_full=cautions.in_full,
    html_table=_html_table,
    footnotes=tables.footnotes,
)


def write(path: Path, template: str, sources: Sources, **values: Any) -> None:
    methods, causes = list(map(plain, sources.methods)), list(map(plain, sources.causes))
    page = _TEMPLATES.get_template(template)
    write_text(path, page.render(values, facts=sources.facts, methods=methods, causes=causes))
