"""The page of a table of compliance, or of background limits."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.report import cautions, headline, overview, rendering
from jaxcens.report.charts import Chart
from jaxcens.report.headline import Row, has, percent
from jaxcens.report.rendering import LAST_COLUMNS, Sources, TableCell, TableColumn

_SIGNS = {
    "no": "fails",
    "confirmed": "fails",
    "awaiting retest": "watched",
    "undecided": "open",
    "yes": "passes",
    "within": "passes",
    "cleared": "passes",
}
_COMPLIES = {"no": "does not comply", "undecided": "undecided", "yes": "complies"}


def _number(name: str, row: Row, aside: str = "") -> TableCell:
    text = f"{row[name]:.3g}{headline.unit_of(row)}" if has(row, name) else ""
    return TableCell(text, aside, row[name])


def _estimate(row: Row) -> TableCell:
    ends = {"lower_limit": "lower", "upper_limit": "upper"}
    limits = (f"{end} limit {row[name]:.3g}" for name, end in ends.items() if has(row, name))
    return _number("estimate", row, ", ".join(limits))


def _chances(row: Row, when: str = "") -> dict[str, float]:
    names = {"below": f"p_below{when}", "above": f"p_exceed{when}"}
    return {side: row[name] for side, name in names.items() if has(row, name)}


def _status(row: Row) -> TableCell:
    if not has(row, "status"):
        return TableCell("no answer", order=np.nan)
    chances, said = _chances(row), [headline.standing_in_words(row)]
    for side, chance in chances.items():
        end = row["minimum" if side == "below" else "standard"]
        said.append(f"{percent(chance)} chance {side} {end:g}")
    return TableCell(_COMPLIES[row["complies"]], "; ".join(said), sum(chances.values()))


def _outlook(row: Row) -> TableCell:
    chances, year = _chances(row, "_next_year"), ""
    if has(row, "year_at_standard"):
        ends = (row[f"year_at_standard{end}"] for end in ("", "_lower", "_upper"))
        middle, early, late = (
            f"{np.floor(end):.0f}" if np.isfinite(end) else "never" for end in ends
        )
        year = f"The trend meets the standard in {middle} (95% interval {early} to {late})"
    said = ", ".join(f"{percent(chance)} {side}" for side, chance in chances.items())
    return TableCell(said, year, sum(chances.values()) if chances else np.nan)


def _columns(table: pd.DataFrame) -> list[TableColumn]:
    if "estimate" not in table:
        titles = {
            "lower_prediction_limit": "Lower limit",
            "prediction_limit": "Prediction limit",
            "tolerance_limit": "Tolerance limit",
        }
        if table["lower_prediction_limit"].isna().all():
            del titles["lower_prediction_limit"]
        return [
            TableColumn(t, "change", functools.partial(_number, name)) for name, t in titles.items()
        ]
    columns = [TableColumn("Estimate", "change", _estimate)]
    if "status" in table:
        columns.append(TableColumn("Status", "standing", _status))
        columns.append(TableColumn("Next year's samples", "verdict", _outlook))
    return columns


def _overview(judged: pd.DataFrame, places: overview.Places | None, linked: bool) -> Any:
    if "status" not in judged or len(judged) == 1:
        return None
    marks = []
    for i, row in enumerate(judged.to_dict("records")):
        verdict = headline.verdict_of(row)
        sign, words = _SIGNS.get(verdict, "none"), _COMPLIES.get(verdict, verdict)
        marks.append(overview.Mark(sign, words, bool(row.get("warnings")), i if linked else None))
    return overview.of(headline.labels_of(judged.index), marks, places)


def write(
    path: Path,
    table: pd.DataFrame,
    charts: Sequence[Chart | None],
    wells: pd.DataFrame | None,
    of_wells: Sequence[Chart | None],
    places: overview.Places | None,
    meaning: str,
    sources: Sources,
) -> None:
    """The `places` are of the wells, where there are any."""
    rows = headline.rows_of(table, chart=charts)
    for row in rows:
        row["kinds"] = [_COMPLIES[row["complies"]]] if has(row, "complies") else []
    values: dict[str, Any] = {"doubts": cautions.of_table(rows)}
    if wells is not None:
        tested = headline.rows_of(wells, chart=of_wells)
        tested.sort(key=lambda well: list(headline.OF_WELLS).index(well["status"]))
        reasons = wells["reason"].map(rendering.plain)
        shown = wells.assign(reason=reasons) if any(reasons) else wells.drop(columns="reason")
        values.update(wells=shown, tested=tested)
    rendering.write(
        path,
        "limits.html",
        sources,
        meaning=meaning,
        of_compliance="estimate" in table,
        answers=headline.of_limits(table, wells),
        overview=_overview(table if wells is None else wells, places, wells is None),
        rows=rows,
        levels=headline.labels_of(table.index).columns,
        columns=[*_columns(table), *LAST_COLUMNS],
        offered=_COMPLIES.values() if "complies" in table else (),
        **values,
    )
