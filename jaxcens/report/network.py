"""The page of trends: what rises, falls or exceeds its standard; then each series."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxcens.report import cautions, markup, overview
from jaxcens.report.headline import (
    FINDINGS,
    RATE,
    SURE,
    Row,
    change_of,
    exceeds,
    finding_of,
    has,
    labels_of,
    of_one_trend,
    of_standards,
    of_trends,
    percent,
    unit_of,
)
from jaxcens.report.series_table import DOTS, Heading, cell, notes_of, record_of, series_table

_ABOVE = "above standard"
_SIGNS = dict(zip(FINDINGS, ("up", "maybe", "open", "dipped", "down", "none"), strict=True))
_LEGEND = f"{DOTS} The line is the lasting trend with its 95% band, with season and flow averaged."
_DASHED = " A dashed line is the standard."
_LEVEL = (
    "That level is a median, with season and flow averaged. An annual mean differs from it, since "
    "it has that year's own flows, and since high values lift a mean more than a median."
)


def _overview(
    table: pd.DataFrame, rows: list[Row], labels: pd.DataFrame, places: overview.Places | None
) -> list[str]:
    levels = overview.analytes_among(labels)
    groups = [labels[name] for name in levels] or [pd.Series("all", labels.index, name="series")]
    findings = pd.Series([finding_of(row) for row in rows])
    counts = pd.DataFrame({name: findings == name for name in FINDINGS})
    meaning = (
        f"A series rose or fell if that is at least {SURE:.0%} likely of the years that were "
        "sampled. The change is lasting if it also stands out from the wandering of some years, "
        f"and from chance among so many series: on average, at most {RATE:.0%} of those so named "
        "have no such trend. No clear change does not mean steady: the record may be too short "
        "to tell."
    )
    marks = [
        overview.Mark(_SIGNS[way], way, exceeds(row), bool(row["warnings"]))
        for way, row in zip(findings, rows, strict=True)
    ]
    parts = [markup.paragraph(" ".join(of_trends(rows)), "answer")]
    parts += overview.picture(labels, marks, places)
    named = []
    if "standard" in table:
        named.append(markup.paragraph(of_standards(rows, labels), "answer exceeding"))
        above = pd.Series([float(exceeds(row)) for row in rows])
        counts[_ABOVE] = above.where(table["standard"].notna().to_numpy())
        meaning += " It counts as above its standard if any of its samples was."
    by_analyte = counts.groupby(groups, sort=False).sum(min_count=1).astype("Int64")
    return [*parts, markup.table(by_analyte, "counts"), *named, markup.paragraph(meaning, "aside")]


def _change(row: Row, kind: str, aside: str = "") -> str:
    size, interval, number = change_of(row, kind=kind)
    return cell("change", size, interval + aside, number)


def _pooled(row: Row) -> str:
    return _change(row, "pooled_", ", borrowed" * row["borrowed"])


def _steps_in_words(row: Row) -> list[str]:
    words = {
        "step": "The trend is net of a step ({}) of {} (95% interval {}).",
        "intervention": "Apart from the trend, the intervention ({}) changed the level by {} "
        "(95% interval {}).",
    }
    names = (name for name in row if name.rstrip("0123456789") in words and has(row, name))
    return [
        words[name.rstrip("0123456789")].format(row[f"{name}_at"], *change_of(row, name)[:2])
        for name in names
    ]


def _power_in_words(row: Row) -> list[str]:
    if not has(row, "smallest_trend"):
        return []
    unit = "%" if has(row, "percent_a_year") else unit_of(row)
    return [f"A lasting trend under {row['smallest_trend']:.2g}{unit} a year could be missed."]


def _notes(row: Row) -> str:
    others = _steps_in_words(row)
    if not has(row, "p_increase") and has(row, "highest_detected"):
        found = row["highest_detected"], row["latest_detected"]
        others.append("The highest detected value is {:.3g}, and the latest {:.3g}.".format(*found))
    return notes_of(row, others)


def _standard(row: Row) -> str:
    if not has(row, "standard"):
        return cell("standing", "", order=np.nan)
    words, level = f"Standard {row['standard']:g}: {row['above_standard']:,} above", ""
    if has(row, "p_exceed"):
        level = (
            f". Last year's level {row['level']:.3g} ({row['level_lower']:.3g} to "
            f"{row['level_upper']:.3g}): {percent(row['p_exceed'])} chance above"
        )
    return cell("standing", words, row["standing"] + level, row["above_standard"] / row["samples"])


def _verdict(row: Row) -> str:
    finding = finding_of(row)
    return cell("verdict", finding, "".join(_power_in_words(row)), FINDINGS.index(finding))


def _series_table(rows: list[Row], labels: pd.DataFrame) -> list[str]:
    standard = "p_exceed" in rows[0]
    columns = [
        Heading("Change a year in these years (95%)", "change", lambda r: _change(r, "realised_")),
        Heading("Lasting trend a year (95%)", "change", lambda row: _change(row, "")),
        *[Heading("With the other wells", "change", _pooled)] * ("borrowed" in rows[0]),
        Heading("Finding", "verdict", _verdict),
        *[Heading("Standard", "standing", _standard)] * standard,
        Heading("Record", "record", record_of),
        Heading("Warnings", "notes", _notes),
    ]
    kinds = [[finding_of(row), *[_ABOVE] * exceeds(row)] for row in rows]
    return series_table(rows, labels, columns, kinds, (*FINDINGS, *[_ABOVE] * standard))


def _level_in_words(row: Row) -> list[str]:
    if not has(row, "p_exceed"):
        return []
    unit = unit_of(row)
    words = (
        f"The standard is {row['standard']:g}{unit}. The level over the last year is "
        f"{row['level']:.3g}{unit} (95% interval {row['level_lower']:.3g} to "
        f"{row['level_upper']:.3g}). The chance that it is above the standard is "
        f"{percent(row['p_exceed'])}. The record has {row['standing']}."
    )
    return [words, _LEVEL]


def _one_series(row: Row, labels: pd.DataFrame, messages: Sequence[str]) -> list[str]:
    happened, lasting = of_one_trend(" / ".join(labels.iloc[0]), row)
    findings = [*_steps_in_words(row), *_power_in_words(row), *_level_in_words(row)]
    counts = f"There are {row['samples']:,} samples, with {row['censored']:,} censored. "
    return [
        markup.paragraph(happened, "answer"),
        markup.paragraph(lasting, "answer"),
        markup.captioned(row["picture"], counts + _LEGEND + _DASHED * has(row, "standard")),
        *map(markup.paragraph, findings),
        *cautions.section([row], labels, messages),
        *[markup.heading("Year by year")] * bool(row["more"]),
        *row["more"],
    ]


def page(
    table: pd.DataFrame,
    drawn: Sequence[Mapping[str, object]],
    regions: pd.DataFrame | None,
    places: overview.Places | None,
    messages: Sequence[str],
) -> list[str]:
    """For each series, `drawn` has its "picture", and "more" to show when it is opened."""
    rows = [row | own for row, own in zip(table.to_dict("records"), drawn, strict=True)]
    labels = labels_of(table.index)
    if len(rows) == 1 and has(rows[0], "p_increase"):
        return _one_series(rows[0], labels, messages)
    parts = _overview(table, rows, labels, places)
    if regions is not None:
        meaning = "The mean of each region's lasting trends, with its 95% interval."
        parts += [markup.heading("Regions"), markup.paragraph(meaning), markup.table(regions)]
    legend = _LEGEND + _DASHED * ("standard" in table) + " Each picture has its own scale."
    return [
        *parts,
        *cautions.section(rows, labels, messages),
        markup.heading("Each series"),
        markup.paragraph(legend, "aside"),
        *_series_table(rows, labels),
    ]
