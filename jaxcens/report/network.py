"""The page of a network: what rises, falls or exceeds its standard; then a row for each series."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import CHECKS
from jaxcens.base.errors import listed
from jaxcens.base.periods import window_name
from jaxcens.io.tables.overlooked import ANALYTE
from jaxcens.report import markup

Row = Mapping[str, Any]
_CLEAR = 0.9  # the chance from which a verdict is "very likely"
_DIRECTIONS = "rising", "falling", "unclear", "no answer"
_ABOVE = "above standard"
_MOST_NAMED, _OPEN_CAUTIONS = 30, 2
_LEGEND = (
    "Grey dots are measured values, and orange ones are censored, at their limits. The blue line "
    "is the trend with its 95% band, and a dashed line is the standard. Each picture has its own "
    "scale. Choose a heading to sort by it."
)


def _has(row: Row, name: str) -> bool:
    return bool(pd.notna(row.get(name)))


def _direction(row: Row) -> str:
    if not _has(row, "p_increase"):
        return "no answer"
    rise = row["p_increase"]
    return "rising" if rise >= _CLEAR else "falling" if 1 - rise >= _CLEAR else "unclear"


def _exceeds(row: Row) -> bool:
    """By the level now; or with no fit, by any sample."""
    if _has(row, "p_exceed"):
        return bool(row["p_exceed"] > 0.5)
    return _has(row, "above_standard") and bool(row["above_standard"] > 0)


def _labels(index: pd.Index) -> pd.DataFrame:
    labels = index.to_frame(index=False).astype("str")
    if "window" in labels:
        labels["window"] = list(map(window_name, index.get_level_values("window")))
    return labels


def _overview(table: pd.DataFrame, rows: list[Row], labels: pd.DataFrame) -> list[str]:
    levels = [n for n in labels if re.search(f"^(column|window)$|{ANALYTE}", str(n).casefold())]
    groups = [labels[name] for name in levels] or [pd.Series("all", labels.index, name="series")]
    direction = pd.Series([_direction(row) for row in rows])
    counts = pd.DataFrame({name: direction == name for name in _DIRECTIONS})
    said = "Of {:,} series, {:,} are rising, {:,} are falling and {:,} are unclear."
    said = said.format(len(rows), *counts.sum())
    said += f" {n:,} could be given no answer." if (n := counts["no answer"].sum()) else ""
    meaning = (
        f"A series is rising or falling if that has a chance of {_CLEAR:.0%} or more. Unclear "
        "does not mean steady: the record may be too short to tell."
    )
    parts = [markup.paragraph(said, "answer")]
    if "p_exceed" in table:
        counts[_ABOVE] = [_exceeds(row) for row in rows]
        names = labels[counts[_ABOVE]].to_numpy()
        which = listed((" / ".join(name) for name in names), _MOST_NAMED)
        above = f"{len(names):,} above their standard: {which}." if len(names) else ""
        parts.append(markup.paragraph(above or "None is above its standard.", "answer exceeding"))
        counts[_ABOVE] = counts[_ABOVE].astype(float).where(table["standard"].notna().to_numpy())
        meaning += (
            " It is above its standard if its level at the last sample probably is, with season "
            "and flow averaged; or, where there is no trend, if any sample was."
        )
    by_analyte = counts.groupby(groups, sort=False).sum(min_count=1).astype("Int64")
    return [*parts, markup.table(by_analyte, "counts"), markup.paragraph(meaning, "aside")]


def _cell(name: str, text: str, aside: str = "", order: Any = None) -> str:
    """`order` is the number that the column sorts by, where its text will not do."""
    number = f"{order:.6g}" if pd.notna(order) else ""
    key = "" if order is None else f' data-order="{number}"'
    small = f"<small>{escape(aside)}</small>" if aside else ""
    return f'<td class="{name}"{key}>{escape(text)}{small}</td>'


def _change(row: Row, name: str = "") -> tuple[str, str, float]:
    """A trend, or the step of that name: its size, its interval, and the size as a number."""
    logged = _has(row, "percent_a_year")
    size = row.get(name or ("percent_a_year" if logged else "change_a_year"), np.nan)
    if pd.isna(size):
        return "", "", np.nan
    unit = "%" if logged else f" {row['unit']}" if _has(row, "unit") else ""
    low, high = (row[f"{name}_{end}".lstrip("_")] for end in ("lower", "upper"))
    return f"{size:+.3g}{unit}", f"{low:+.3g} to {high:+.3g}", size


def _record(row: Row) -> str:
    words = f"{row['censored']:,} censored" if _has(row, "censored") else ""
    if _has(row, "first"):
        ends = (row["first"], row["last"])
        first, last = (end.year if isinstance(end, pd.Timestamp) else int(end) for end in ends)
        words += f", {first} to {last}"
    return words


def steps_in_words(row: Row) -> list[str]:
    names = (name for name in row if re.fullmatch(r"step\d*", name) and _has(row, name))
    words = "The trend is net of a step ({}) of {} (95% interval {})."
    return [words.format(row[f"{name}_at"], *_change(row, name)[:2]) for name in names]


def _notes(row: Row) -> tuple[str, str]:
    doubts = " ".join(f"{name}: {CHECKS[name]}." for name in row["warnings"].split(", ") if name)
    others = [row["reason"]] if _has(row, "reason") and row["reason"] else []
    others += steps_in_words(row)
    if not _has(row, "p_increase") and _has(row, "highest_detected"):
        found = row["highest_detected"], row["latest_detected"]
        others.append("The highest detected value is {:.3g}, and the latest {:.3g}.".format(*found))
    return doubts, " ".join(others)


def _standard(row: Row) -> str:
    if not _has(row, "standard"):
        return _cell("standing", "", order=np.nan)
    words, chance = f"Standard {row['standard']:g}", row["p_exceed"]
    if pd.notna(chance):
        words += f", level {row['level']:.3g}: {chance:.0%} chance above"
    return _cell("standing", words, row["standing"], chance if pd.notna(chance) else _exceeds(row))


def _row(row: Row, labels: Sequence[str], picture: str) -> str:
    direction, (size, interval, number) = _direction(row), _change(row)
    cells = [
        *(_cell("label", label) for label in labels),
        _cell("change", size, interval, number),
        _cell("verdict", row["verdict"] if size else direction, order=row["p_increase"]),
        f'<td class="picture">{picture}</td>',
        *([_standard(row)] if "p_exceed" in row else []),
        _cell("record", f"{row['samples']:,} samples", _record(row), row["samples"]),
        _cell("notes", *_notes(row)),
    ]
    kinds = [direction, *[_ABOVE] * _exceeds(row), *["with warnings"] * bool(row["warnings"])]
    return f'<tr data-kinds="{",".join(kinds)}">{"".join(cells)}</tr>'


def _series_table(rows: list[Row], labels: pd.DataFrame, pictures: Sequence[str]) -> str:
    standard = "p_exceed" in rows[0]
    titles = dict.fromkeys(map(str, labels), "label") | {
        **{"Change a year (95%)": "change", "Verdict": "verdict", "Samples and trend": "picture"},
        **({"Standard": "standing"} if standard else {}),
        **{"Record": "record", "Warnings": "notes"},
    }
    buttons = {title: f"<button>{escape(title)}</button>" for title in titles}
    head = "".join(
        f'<th class="{kind}">{title if kind == "picture" else buttons[title]}</th>'
        for title, kind in titles.items()
    )
    kinds = (*_DIRECTIONS, *[_ABOVE] * standard, "with warnings")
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
    years: pd.DataFrame | None,
    cautions: Sequence[str],
    notes: Sequence[str],
) -> list[str]:
    rows, labels = table.to_dict("records"), _labels(table.index)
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
        *([] if years is None else [markup.folded("Year by year", [markup.table(years)])]),
        markup.folded("Methods", [markup.items(notes)]),
        f"<style>{markup.asset('network.css')}</style><script>{markup.asset('network.js')}</script>",
    ]
