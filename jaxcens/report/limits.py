"""The page of a table of compliance, or of background limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcens.report import cautions, markup, overview
from jaxcens.report.headline import (
    OF_WELLS,
    Row,
    has,
    labels_of,
    of_limits,
    percent,
    standing_in_words,
    unit_of,
)
from jaxcens.report.series_table import DOTS, Heading, cell, notes_of, record_of, series_table

_LEGEND = DOTS + " A dashed line is the {}."
_SIGNS = {"no": "up", "confirmed": "up", "awaiting retest": "maybe", "undecided": "open"}
_SIGNS |= {"yes": "down", "within": "down", "cleared": "down"}
_COMPLIES = {"no": "does not comply", "undecided": "undecided", "yes": "complies"}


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
        return cell("standing", "no answer", order=np.nan)
    chances = [
        f"{percent(row[name])} chance {words} {row[end]:g}"
        for name, words, end in (("p_below", "below", "minimum"), ("p_exceed", "above", "standard"))
        if has(row, name)
    ]
    aside = "; ".join([standing_in_words(row), *chances])
    order = sum(row[name] for name in ("p_below", "p_exceed") if has(row, name))
    return cell("standing", _COMPLIES[row["complies"]], aside, order)


def _outlook(row: Row) -> str:
    sides = {"p_below_next_year": "below", "p_exceed_next_year": "above"}
    chances, year = {words: row[name] for name, words in sides.items() if has(row, name)}, ""
    if has(row, "year_at_standard"):
        ends = (row[f"year_at_standard{end}"] for end in ("", "_lower", "_upper"))
        middle, early, late = (
            f"{np.floor(end):.0f}" if np.isfinite(end) else "never" for end in ends
        )
        year = f"The trend meets the standard in {middle} (95% interval {early} to {late})"
    said = ", ".join(f"{percent(chance)} {words}" for words, chance in chances.items())
    return cell("verdict", said, year, sum(chances.values()) if chances else np.nan)


def _columns(table: pd.DataFrame) -> list[Heading]:
    if "estimate" not in table:
        lower = Heading("Lower limit", "change", lambda row: _number(row, "lower_prediction_limit"))
        return [
            *([lower] if table["lower_prediction_limit"].notna().any() else []),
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
    verdicts = table.get("complies", table["status"]).to_numpy(object, na_value="no answer")
    marks = [
        overview.Mark(
            _SIGNS.get(verdict, "none"),
            _COMPLIES.get(verdict, verdict),
            False,
            bool(row.get("warnings")),
        )
        for verdict, row in zip(verdicts, table.to_dict("records"), strict=True)
    ]
    return overview.picture(labels_of(table.index), marks, places, linked)


def _tested(wells: pd.DataFrame, pictures: Sequence[str]) -> list[str]:
    """The alarms come first."""
    names = map(" / ".join, labels_of(wells.index).to_numpy())
    drawn = sorted(
        zip(wells["status"], names, pictures, strict=True),
        key=lambda one: [*OF_WELLS].index(one[0]),
    )
    figures = [markup.captioned(picture, f"{name}: {status}") for status, name, picture in drawn]
    reasons = wells["reason"].map(cautions.for_reader)
    return [
        markup.heading("The wells tested"),
        markup.table(
            wells.assign(reason=reasons) if any(reasons) else wells.drop(columns="reason")
        ),
        markup.paragraph(_LEGEND.format("limit that the well is held to"), "aside"),
        markup.tiles(figures),
    ]


def page(
    table: pd.DataFrame,
    pictures: Sequence[str],
    wells: pd.DataFrame | None,
    of_wells: Sequence[str],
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
    kinds = [[_COMPLIES[row["complies"]]] if has(row, "complies") else [] for row in rows]
    offered = [*_COMPLIES.values()] if "complies" in table else []
    held = [] if wells is None else _tested(wells, of_wells)
    legend = _LEGEND.format("standard" if "estimate" in table else "limit of this background")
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
