"""The page of a network: what rises, falls or exceeds its standard; then a row for each series."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import CHECKS
from jaxcens.io.tables.overlooked import ANALYTE
from jaxcens.report import markup
from jaxcens.report.headline import (
    DIRECTIONS,
    RATE,
    Row,
    direction_of,
    exceeds,
    has,
    labels_of,
    of_standards,
    of_trends,
    only_looks_so,
)

_ABOVE = "above standard"
_OPEN_CAUTIONS = 2
_LEGEND = (
    "Grey dots are measured values, and orange ones are censored, at their limits. The blue line "
    "is the trend with its 95% band, and a dashed line is the standard. Each picture has its own "
    "scale. Choose a heading to sort by it."
)


def _overview(table: pd.DataFrame, rows: list[Row], labels: pd.DataFrame) -> list[str]:
    levels = [n for n in labels if re.search(f"^(column|window)$|{ANALYTE}", str(n).casefold())]
    groups = [labels[name] for name in levels] or [pd.Series("all", labels.index, name="series")]
    directions = pd.Series([direction_of(row) for row in rows])
    counts = pd.DataFrame({name: directions == name for name in DIRECTIONS})
    meaning = (
        f"A series is rising or falling if its q-value is {RATE:g} or less. On average, at most "
        f"{RATE:.0%} of those so named then have no such trend. Unclear does not mean steady: the "
        "record may be too short to tell."
    )
    first, *others = of_trends(rows)
    parts = [markup.paragraph(first, "answer"), *map(markup.paragraph, others)]
    named = []
    if "standard" in table:
        named.append(markup.paragraph(of_standards(rows, labels), "answer exceeding"))
        above = pd.Series([float(exceeds(row)) for row in rows])
        counts[_ABOVE] = above.where(table["standard"].notna().to_numpy())
        meaning += " It counts as above its standard if any of its samples was."
    by_analyte = counts.groupby(groups, sort=False).sum(min_count=1).astype("Int64")
    return [*parts, markup.table(by_analyte, "counts"), *named, markup.paragraph(meaning, "aside")]


def _cell(name: str, text: str, aside: str = "", order: Any = None) -> str:
    """`order` is the number that the column sorts by, where its text will not do."""
    number = f"{order:.6g}" if pd.notna(order) else ""
    key = "" if order is None else f' data-order="{number}"'
    small = f"<small>{escape(aside)}</small>" if aside else ""
    return f'<td class="{name}"{key}>{escape(text)}{small}</td>'


def _change(row: Row, name: str = "") -> tuple[str, str, float]:
    """A trend, or the step of that name: its size, its interval, and the size as a number."""
    logged = has(row, "percent_a_year")
    size = row.get(name or ("percent_a_year" if logged else "change_a_year"), np.nan)
    if pd.isna(size):
        return "", "", np.nan
    unit = "%" if logged else f" {row['unit']}" if has(row, "unit") else ""
    low, high = (row[f"{name}_{end}".lstrip("_")] for end in ("lower", "upper"))
    return f"{size:+.3g}{unit}", f"{low:+.3g} to {high:+.3g}", size


def _pooled(row: Row) -> str:
    own = {
        k.removeprefix("pooled_"): v for k, v in row.items() if k.startswith(("pooled_", "unit"))
    }
    size, interval, number = _change(own)
    return _cell("change", size, interval + ", borrowed" * row["borrowed"], number)


def _record(row: Row) -> str:
    words = f"{row['censored']:,} censored" if has(row, "censored") else ""
    if has(row, "first"):
        ends = (row["first"], row["last"])
        first, last = (end.year if isinstance(end, pd.Timestamp) else int(end) for end in ends)
        words += f", {first} to {last}"
    return words


def steps_in_words(row: Row) -> list[str]:
    words = {
        "step": "The trend is net of a step ({}) of {} (95% interval {}).",
        "intervention": "Apart from the trend, the intervention ({}) changed the level by {} "
        "(95% interval {}).",
    }
    names = (name for name in row if name.rstrip("0123456789") in words and has(row, name))
    return [
        words[name.rstrip("0123456789")].format(row[f"{name}_at"], *_change(row, name)[:2])
        for name in names
    ]


def _notes(row: Row) -> tuple[str, str]:
    doubts = " ".join(f"{name}: {CHECKS[name]}." for name in row["warnings"].split(", ") if name)
    others = [row["reason"]] if has(row, "reason") and row["reason"] else []
    others += steps_in_words(row)
    if not has(row, "p_increase") and has(row, "highest_detected"):
        found = row["highest_detected"], row["latest_detected"]
        others.append("The highest detected value is {:.3g}, and the latest {:.3g}.".format(*found))
    return doubts, " ".join(others)


def _standard(row: Row) -> str:
    if not has(row, "standard"):
        return _cell("standing", "", order=np.nan)
    words, level = f"Standard {row['standard']:g}: {row['above_standard']:,} above", ""
    if has(row, "p_exceed"):
        level = (
            f". Last year's level {row['level']:.3g} ({row['level_lower']:.3g} to "
            f"{row['level_upper']:.3g}): {row['p_exceed']:.0%} chance above"
        )
    return _cell("standing", words, row["standing"] + level, row["above_standard"] / row["samples"])


def _row(row: Row, labels: Sequence[str], picture: str) -> str:
    direction, (size, interval, number) = direction_of(row), _change(row)
    chance = "may be chance, among so many series" * only_looks_so(row)
    cells = [
        *(_cell("label", label) for label in labels),
        _cell("change", size, interval, number),
        *([_pooled(row)] if "borrowed" in row else []),
        _cell("verdict", row["verdict"] if size else direction, chance, row["p_increase"]),
        f'<td class="picture">{picture}</td>',
        *([_standard(row)] if "p_exceed" in row else []),
        _cell("record", f"{row['samples']:,} samples", _record(row), row["samples"]),
        _cell("notes", *_notes(row)),
    ]
    kinds = [direction, *[_ABOVE] * exceeds(row), *["with warnings"] * bool(row["warnings"])]
    return f'<tr data-kinds="{",".join(kinds)}">{"".join(cells)}</tr>'


def _series_table(rows: list[Row], labels: pd.DataFrame, pictures: Sequence[str]) -> str:
    standard = "p_exceed" in rows[0]
    titles = dict.fromkeys(map(str, labels), "label") | {
        "Change a year (95%)": "change",
        **({"With the other wells": "change"} if "borrowed" in rows[0] else {}),
        **{"Verdict": "verdict", "Samples and trend": "picture"},
        **({"Standard": "standing"} if standard else {}),
        **{"Record": "record", "Warnings": "notes"},
    }
    buttons = {title: f"<button>{escape(title)}</button>" for title in titles}
    head = "".join(
        f'<th class="{kind}">{title if kind == "picture" else buttons[title]}</th>'
        for title, kind in titles.items()
    )
    kinds = (*DIRECTIONS, *[_ABOVE] * standard, "with warnings")
    controls = (
        '<p class="controls"><input type="search" placeholder="Filter by name or word" '
        'aria-label="Filter"><select aria-label="Show"><option value="">all series</option>'
        f"{''.join(f'<option>{kind}</option>' for kind in kinds)}</select><output></output></p>"
    )
    body = "\n".join(map(_row, rows, labels.to_numpy(), pictures))
    table = f'<table id="series"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    return controls + table


def page(
    table: pd.DataFrame,
    pictures: Sequence[str],
    regions: pd.DataFrame | None,
    years: Mapping[str, pd.DataFrame],
    cautions: Sequence[str],
    notes: Sequence[str],
) -> list[str]:
    rows, labels = table.to_dict("records"), labels_of(table.index)
    parts = _overview(table, rows, labels)
    if regions is not None:
        meaning = "The mean of each region's trends, with its 95% interval."
        parts += [markup.heading("Regions"), markup.paragraph(meaning), markup.table(regions)]
    doubts = [markup.paragraph(words, "caution") for words in cautions]
    if len(doubts) > _OPEN_CAUTIONS:
        doubts = [markup.folded(f"{len(doubts)} warnings, with their remedies", doubts)]
    return [
        *parts,
        *doubts,
        markup.heading("Each series"),
        markup.paragraph(_LEGEND, "aside"),
        _series_table(rows, labels, pictures),
        *(markup.folded(title, [markup.table(shown)]) for title, shown in years.items()),
        markup.folded("Methods", [markup.items(notes)]),
        f"<style>{markup.asset('network.css')}</style><script>{markup.asset('network.js')}</script>",
    ]
