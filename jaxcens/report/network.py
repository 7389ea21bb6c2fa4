"""The page of a network: what rises, falls or exceeds its standard; then a row for each series."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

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
from jaxcens.report.series_table import (
    Heading,
    cautions_in,
    cell,
    doubts_of,
    picture_of,
    record_of,
    series_table,
)

_ABOVE = "above standard"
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
    return cell("change", size, interval + ", borrowed" * row["borrowed"], number)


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


def power_in_words(row: Row) -> list[str]:
    if not has(row, "smallest_trend"):
        return []
    unit = "%" if has(row, "percent_a_year") else f" {row['unit']}" if has(row, "unit") else ""
    return [f"A trend under {row['smallest_trend']:.2g}{unit} a year could well have been missed."]


def _notes(row: Row) -> str:
    others = [row["reason"]] if has(row, "reason") and row["reason"] else []
    others += steps_in_words(row)
    if not has(row, "p_increase") and has(row, "highest_detected"):
        found = row["highest_detected"], row["latest_detected"]
        others.append("The highest detected value is {:.3g}, and the latest {:.3g}.".format(*found))
    return cell("notes", doubts_of(row), " ".join(others))


def _standard(row: Row) -> str:
    if not has(row, "standard"):
        return cell("standing", "", order=np.nan)
    words, level = f"Standard {row['standard']:g}: {row['above_standard']:,} above", ""
    if has(row, "p_exceed"):
        level = (
            f". Last year's level {row['level']:.3g} ({row['level_lower']:.3g} to "
            f"{row['level_upper']:.3g}): {row['p_exceed']:.0%} chance above"
        )
    return cell("standing", words, row["standing"] + level, row["above_standard"] / row["samples"])


def _verdict(row: Row) -> str:
    words = row["verdict"] if has(row, "p_increase") else direction_of(row)
    aside = ["may be chance, among so many series"] if only_looks_so(row) else power_in_words(row)
    return cell("verdict", words, "".join(aside), row["p_increase"])


def _series_table(rows: list[Row], labels: pd.DataFrame, pictures: Sequence[str]) -> list[str]:
    standard, rows = (
        "p_exceed" in rows[0],
        [{**r, "picture": p} for r, p in zip(rows, pictures, strict=True)],
    )
    columns = [
        Heading("Change a year (95%)", "change", lambda row: cell("change", *_change(row))),
        *[Heading("With the other wells", "change", _pooled)] * ("borrowed" in rows[0]),
        Heading("Verdict", "verdict", _verdict),
        Heading("Samples and trend", "picture", picture_of),
        *[Heading("Standard", "standing", _standard)] * standard,
        Heading("Record", "record", record_of),
        Heading("Warnings", "notes", _notes),
    ]
    kinds = [[direction_of(row), *[_ABOVE] * exceeds(row)] for row in rows]
    return series_table(rows, labels, columns, kinds, (*DIRECTIONS, *[_ABOVE] * standard))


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
    return [
        *parts,
        *cautions_in(cautions),
        markup.heading("Each series"),
        markup.paragraph(_LEGEND, "aside"),
        *_series_table(rows, labels, pictures),
        *(markup.folded(title, [markup.table(shown)]) for title, shown in years.items()),
        markup.folded("Methods", [markup.items(notes)]),
    ]
