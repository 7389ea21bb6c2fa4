"""The page of a table of compliance, or of background limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcens.report import cautions, markup, overview
from jaxcens.report.headline import Row, has, labels_of, of_limits, percent, unit_of
from jaxcens.report.series_table import DOTS, Heading, cell, notes_of, record_of, series_table

_LEGEND = DOTS + " A dashed line is the {}."
_SIGNS = {"above": "up", "confirmed": "up", "awaiting retest": "maybe", "undecided": "open"}
_SIGNS |= {"below": "down", "within": "down", "cleared": "down"}


def _number(row: Row, name: str, aside: str = "") -> str:
    unit = unit_of(row)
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
    known = has(row, "p_exceed")
    chance = f"{percent(row['p_exceed'])} chance above " if known else "the standard is "
    return cell("standing", row["status"], f"{chance}{row['standard']:g}", row["p_exceed"])


def _outlook(row: Row) -> str:
    chance, year = row["p_exceed_next_year"], ""
    if has(row, "year_at_standard"):
        ends = (row[f"year_at_standard{end}"] for end in ("", "_lower", "_upper"))
        middle, early, late = (
            f"{np.floor(end):.0f}" if np.isfinite(end) else "never" for end in ends
        )
        year = f"The trend meets the standard in {middle} (95% interval {early} to {late})"
    return cell("verdict", "" if pd.isna(chance) else f"{percent(chance)} above", year, chance)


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


def _picture(table: pd.DataFrame, places: overview.Places | None, linked: bool) -> list[str]:
    if "status" not in table or len(table) == 1:
        return []
    marks = [
        overview.Mark(
            _SIGNS.get(row["status"], "none"), row["status"], False, bool(row.get("warnings"))
        )
        for row in table.fillna({"status": "no answer"}).to_dict("records")
    ]
    return overview.picture(labels_of(table.index), marks, places, linked)


def page(
    table: pd.DataFrame,
    wells: pd.DataFrame | None,
    pictures: Sequence[str],
    places: overview.Places | None,
    messages: Sequence[str],
    meaning: str,
) -> list[str]:
    """The `places` are of the wells, where there are any."""
    rows = [row | {"picture": p} for row, p in zip(table.to_dict("records"), pictures, strict=True)]
    labels = labels_of(table.index)
    columns = [
        *_columns(table),
        Heading("Record", "record", record_of),
        Heading("Warnings", "notes", notes_of),
    ]
    kinds = [[row["status"]] if has(row, "status") else [] for row in rows]
    offered = ("above", "undecided", "below") * ("status" in table)
    held = [] if wells is None else [markup.heading("The wells tested"), markup.table(wells)]
    legend = _LEGEND.format("standard" if "estimate" in table else "prediction limit")
    alone = len(rows) == 1
    return [
        *(markup.paragraph(words, "answer") for words in of_limits(table, wells)),
        *_picture(table if wells is None else wells, places, wells is None),
        markup.captioned(pictures[0], legend) * alone,
        markup.paragraph(meaning.replace("`estimate`", "The estimate")),
        *cautions.section(rows, labels, messages),
        *held,
        markup.heading("Each series"),
        markup.paragraph(f"{legend} Each picture has its own scale.", "aside"),
        *series_table(rows, labels, columns, kinds, offered),
    ]
