"""The page of trends: what rises, falls or exceeds its standard; then each series."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.report import cautions, headline, overview, rendering
from jaxcens.report.charts import Chart
from jaxcens.report.headline import FINDINGS, Row, change_of, exceeds, finding_of, has
from jaxcens.report.rendering import LAST_COLUMNS, Sources, TableCell, TableColumn

_ABOVE = "above standard"
_SIGNS = dict(zip(FINDINGS, ("up", "maybe", "open", "dipped", "down", "none"), strict=True))
_STEPS = {
    "step": "The trend is net of a step ({}) of {} (95% interval {}).",
    "intervention": "Apart from the trend, the intervention ({}) changed the level by {} "
    "(95% interval {}).",
}


class Annual(NamedTuple):
    """One series' annual figures."""

    changes: list[str]
    charts: dict[str, Chart | None]  # by what they show
    table: pd.DataFrame


def _remarks(row: Row) -> list[str]:
    """Its steps; or with no trend, what was detected."""
    said = []
    for name in row:
        words = _STEPS.get(name.rstrip("0123456789"))
        if words and has(row, name):
            said.append(words.format(row[f"{name}_at"], *change_of(row, name)))
    if not has(row, "p_increase") and has(row, "highest_detected"):
        highest, latest = row["highest_detected"], row["latest_detected"]
        said.append(f"The highest detected value is {highest:.3g}, and the latest {latest:.3g}.")
    return said


def _power(row: Row) -> str:
    if not has(row, "smallest_trend"):
        return ""
    unit = "%" if has(row, "percent_a_year") else headline.unit_of(row)
    return f"A lasting trend under {row['smallest_trend']:.2g}{unit} a year could be missed."


def _change(kind: str, row: Row) -> TableCell:
    size, interval, number = change_of(row, kind=kind)
    if kind == "pooled_" and row["borrowed"]:
        interval += ", borrowed"
    return TableCell(size, interval, number)


def _verdict(row: Row) -> TableCell:
    return TableCell(row["finding"], _power(row), FINDINGS.index(row["finding"]))


def _standard(row: Row) -> TableCell:
    if not has(row, "standard"):
        return TableCell("", order=np.nan)
    aside = row["standing"]
    if has(row, "p_exceed"):
        aside += (
            f". Last year's level {row['level']:.3g} ({row['level_lower']:.3g} to "
            f"{row['level_upper']:.3g}): {headline.percent(row['p_exceed'])} chance above"
        )
    words = f"Standard {row['standard']:g}: {row['above_standard']:,} above"
    return TableCell(words, aside, row["above_standard"] / row["samples"])


def _network(table: pd.DataFrame, rows: list[Row], places: overview.Places | None) -> dict:
    labels = headline.labels_of(table.index)
    findings = pd.Series([row["finding"] for row in rows])
    counts = pd.DataFrame({name: findings == name for name in FINDINGS})
    changes = {
        "realised_": "Change a year in these years (95%)",
        "": "Lasting trend a year (95%)",
    }
    if "borrowed" in table:
        changes["pooled_"] = "With the other wells"
    columns = [
        TableColumn(title, "change", functools.partial(_change, k)) for k, title in changes.items()
    ]
    columns.append(TableColumn("Finding", "verdict", _verdict))
    values: dict[str, Any] = {}
    if "standard" in table:
        above = pd.Series(map(exceeds, rows), dtype=float)
        counts[_ABOVE] = above.where(table["standard"].notna().to_numpy())
        columns.append(TableColumn("Standard", "standing", _standard))
        values["exceeding"] = headline.of_standards(rows)
    analytes = [labels[name] for name in overview.analytes_among(labels)]
    groups = analytes or [pd.Series("all", labels.index, name="series")]
    marks = [
        overview.Mark(
            _SIGNS[row["finding"]], row["finding"], bool(row["warnings"]), i, exceeds(row)
        )
        for i, row in enumerate(rows)
    ]
    return values | {
        "answers": headline.of_trends(rows),
        "overview": overview.of(labels, marks, places),
        "counts": counts.groupby(groups, sort=False).sum(min_count=1).astype("Int64"),
        "sure": headline.SURE,
        "rate": headline.RATE,
        "rows": rows,
        "levels": labels.columns,
        "columns": [*columns, *LAST_COLUMNS],
        "offered": counts.columns,
    }


def write(
    path: Path,
    table: pd.DataFrame,
    charts: Sequence[Chart | None],
    annuals: Sequence[Annual | None],
    regions: pd.DataFrame | None,
    places: overview.Places | None,
    sources: Sources,
    fit: Any = None,
) -> None:
    """A whole `fit` of the only series adds its effects and its checks."""
    rows = headline.rows_of(table, chart=charts, annual=annuals)
    for row in rows:
        finding = finding_of(row)
        kinds = [finding, _ABOVE] if exceeds(row) else [finding]
        row.update(finding=finding, kinds=kinds, remarks=_remarks(row))
    if headline.is_one_trend(rows):
        (row,) = rows
        remarks = filter(None, [*row["remarks"], _power(row)])
        values = {"row": row, "answers": headline.of_one_trend(row), "remarks": remarks}
    else:
        values = _network(table, rows, places)
    if fit:
        from jaxcens.report.page import effects_and_checks  # matplotlib is slow to import

        values |= effects_and_checks(fit)
    values["doubts"] = cautions.of_table(rows)
    rendering.write(path, "trends.html", sources, regions=regions, **values)
