"""The page of a table of compliance, or of background limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcens.report import markup
from jaxcens.report.headline import Row, has, labels_of, of_limits
from jaxcens.report.series_table import (
    Heading,
    cautions_in,
    cell,
    doubts_of,
    picture_of,
    record_of,
    series_table,
)

_LEGEND = (
    "Grey dots are measured values, and orange ones are censored, at their limits. A dashed line "
    "is the {}. Each picture has its own scale. Choose a heading to sort by it."
)


def _number(row: Row, name: str, aside: str = "") -> str:
    unit = f" {row['unit']}" if has(row, "unit") else ""
    return cell("change", f"{row[name]:.3g}{unit}" if has(row, name) else "", aside, row[name])


def _estimate(row: Row) -> str:
    ends = [
        f"{end} limit {row[f'{end}_limit']:.3g}"
        for end in ("lower", "upper")
        if has(row, f"{end}_limit")
    ]
    return _number(row, "estimate", ", ".join(ends))


def _status(row: Row) -> str:
    if not has(row, "status"):
        return cell("standing", "no answer" if has(row, "standard") else "", order=np.nan)
    chance = f"{row['p_exceed']:.0%} chance above " if has(row, "p_exceed") else "the standard is "
    return cell("standing", row["status"], f"{chance}{row['standard']:g}", row["p_exceed"])


def _outlook(row: Row) -> str:
    chance, year = row["p_exceed_next_year"], ""
    if has(row, "year_at_standard"):
        ends = (row[f"year_at_standard{end}"] for end in ("", "_lower", "_upper"))
        middle, early, late = (
            f"{np.floor(end):.0f}" if np.isfinite(end) else "never" for end in ends
        )
        year = f"At the standard in {middle} (95% interval {early} to {late})"
    return cell("verdict", "" if pd.isna(chance) else f"{chance:.0%} above", year, chance)


def _columns(table: pd.DataFrame) -> list[Heading]:
    if "estimate" not in table:
        return [
            Heading("Prediction limit", "change", lambda row: _number(row, "prediction_limit")),
            Heading("Tolerance limit", "change", lambda row: _number(row, "tolerance_limit")),
        ]
    judged = [
        Heading("Status", "standing", _status),
        Heading("Next year's samples", "verdict", _outlook),
    ]
    return [Heading("Estimate", "change", _estimate), *judged * ("status" in table)]


def page(
    table: pd.DataFrame,
    wells: pd.DataFrame | None,
    pictures: Sequence[str],
    cautions: Sequence[str],
    notes: Sequence[str],
) -> list[str]:
    """The first of the `notes` says what the figures are."""
    rows = [row | {"picture": p} for row, p in zip(table.to_dict("records"), pictures, strict=True)]
    columns = [
        *_columns(table),
        Heading("Samples", "picture", picture_of),
        Heading("Record", "record", record_of),
        Heading("Warnings", "notes", lambda row: cell("notes", doubts_of(row), row["reason"])),
    ]
    kinds = [[row["status"]] if has(row, "status") else [] for row in rows]
    offered = ("above", "undecided", "below") * ("status" in table)
    answer = [markup.paragraph(words, "answer") for words in of_limits(table, wells)]
    held = [] if wells is None else [markup.heading("The other wells"), markup.table(wells)]
    return [
        *answer,
        markup.paragraph(notes[0].replace("`estimate`", "The estimate")),
        *cautions_in(cautions),
        *held,
        markup.heading("Each series"),
        markup.paragraph(
            _LEGEND.format("standard" if "estimate" in table else "prediction limit"), "aside"
        ),
        *series_table(rows, labels_of(table.index), columns, kinds, offered),
        markup.heading("Methods"),
        markup.items(notes[1:]),
    ]
