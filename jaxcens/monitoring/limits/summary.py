"""The question of a summary: each series' counts, mean, median and upper percentiles."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_known
from jaxcens.base.errors import counted
from jaxcens.base.input_options import Feedback, FileOptions, Roles, Trend
from jaxcens.base.limit_options import Compliance, LimitOptions
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.io.data.types import Files, Times
from jaxcens.monitoring.fitter import Answer, Job
from jaxcens.monitoring.limits import question
from jaxcens.monitoring.limits.compliance import PeriodEstimates, counted_statistic
from jaxcens.monitoring.limits.model import is_one_sided
from jaxcens.monitoring.pipeline import (
    Request,
    Results,
    Row,
    SeriesResult,
    Tables,
    answer_table,
    each,
)
from jaxcens.report import cautions, charts, headline, rendering
from jaxcens.report.headline import has
from jaxcens.report.rendering import LAST_COLUMNS, Sources, TableCell, TableColumn

if TYPE_CHECKING:
    from distributed import Client

_STATISTICS: dict[str, str | float] = {"mean": "mean", "median": 0.5, "p90": 0.9, "p95": 0.95}
_TITLES = "Mean", "Median", "90th percentile", "95th percentile"
_ENDS, _BOX = {"_lower": 0.025, "_upper": 0.975}, (0.05, 0.25, 0.5, 0.75, 0.95)
_BOXES = 6  # in a picture, whose labels still fit a phone
_MEANING = (
    "Every sample counts the same, and each figure has a 95% interval. A fitted distribution "
    "places the non-detects, so a figure beneath a detection limit rests on that."
)


def summarised(fit: Fitted, steps: Sequence[bool]) -> Answer:
    found, row = PeriodEstimates.of(fit, steps, textbook=False), dict[str, float]()
    if own := found.own:  # a reader will check these against a spreadsheet
        found = found._replace(own=own._replace(shares=np.full(len(own.visit), 1 / len(own.visit))))
    for name, which in _STATISTICS.items():
        estimate, draws = found.statistic(which)
        values = found.model.original(np.append(estimate, np.quantile(draws, [*_ENDS.values()])))
        row |= zip((name + end for end in ("", *_ENDS)), values, strict=True)
    return {"row": row, "box": found.model.original(np.array(list(map(found.estimate, _BOX))))}


def _column(name: str, title: str) -> TableColumn:
    def cell(row: Row) -> TableCell:
        value, low, high = (f"{row[name + end]:.3g}" for end in ("", *_ENDS))
        if has(row, name):
            return TableCell(value + headline.unit_of(row), f"{low} to {high}", row[name])
        bound = f"under {high}" * has(row, f"{name}_upper") or f"over {low}" * has(
            row, f"{name}_lower"
        )
        return TableCell("", bound, np.nan)

    return TableColumn(title, "change", cell)


def _boxes(results: Sequence[SeriesResult]) -> charts.Chart | None:
    """Of series of one quantity, on one scale."""
    boxes = {
        one.label.replace(str(one.series.analytes[0]), "").strip(" /"): (
            one.samples.y,
            one.answer.get("box"),
        )
        for one in results
        if one.samples and len(one.samples.y)
    }
    first = results[0].samples
    return charts.of_boxes(boxes, first.title, not results[0].series.linear) if first else None


class SummaryQuestion(question.LimitQuestion):
    name, needs_dates, dates_decide = "summary", False, False
    columns = (
        *("samples", "censored", "detected_share", "highest_detected"),
        *(name + end for name in _STATISTICS for end in ("", *_ENDS)),
    )

    def __init__(self, request: Request) -> None:
        super().__init__(request, LimitOptions())

    def prepare(self, results: Results) -> None:
        each(question.read_without_copies, results)
        super().prepare(results)

    def job(self, result: SeriesResult) -> Job | None:
        counts_alone = is_one_sided(result.choice.data.y)
        return None if counts_alone else question.job_of(result.choice, summarised)

    def conclude(self, result: SeriesResult) -> Row:
        if result.job:
            return question.fitted_row(result)
        self.describe(result)
        assert result.samples is not None
        row: Row = {"reason": "Nothing was measured, so counts can only bound its percentiles."}
        for name, which in _STATISTICS.items():
            asked = Compliance(statistic=which, confidence=_ENDS["_upper"])
            found = counted_statistic(result.samples.y, np.nan, asked)
            row |= {name + end: found.get(f"{end[1:]}_limit") for end in _ENDS}
        return {name: value for name, value in row.items() if value is not None}

    def describe(self, result: SeriesResult) -> None:
        super().describe(result)
        if result.samples and len(result.samples.y):
            result.row["detected_share"] = float((~result.samples.y.left).mean())

    def tabulate(self, results: Results) -> Tables:
        self.notes.insert(0, _MEANING)
        return super().tabulate(results)

    def headline(self, found: Tables) -> list[str]:
        table = found.table
        detected = (table["samples"] * table["detected_share"]).sum()
        samples, lacking = int(table["samples"].sum()), int(table["mean"].isna().sum())
        said = (
            f"{len(table):,} series, with {counted(samples, 'sample')}: {detected:,.0f} detected."
        )
        if len(table) == 1 and not lacking:
            row = table.iloc[0].to_dict()
            mean, median = (
                f"{row[name]:.3g}{headline.unit_of(row)}" for name in ("mean", "median")
            )
            said += f" The mean is {mean}, and the median {median}."
        return [said + f" {lacking:,} series could be given no mean." * bool(lacking)]

    def write_report(self, found: Tables, path: Path, facts: Mapping[str, Any]) -> None:
        results, alike = list(found.results.values()), defaultdict[Any, list[SeriesResult]](list)
        for one in results:
            alike[one.samples and one.samples.title, one.series.linear].append(one)
        some = (
            own[at : at + _BOXES] for own in alike.values() for at in range(0, len(own), _BOXES)
        )
        table = found.table.assign(reason=[one.cause for one in results])
        own = [_boxes([one]) for one in results]
        rows = headline.rows_of(table, chart=own, kinds=[[]] * len(own))
        rendering.write(
            path,
            "summary.html",
            Sources(facts, [*found.notes[1:], *found.models], found.cautions),
            answers=self.headline(found),
            meaning=_MEANING,
            boxes=list(map(_boxes, some)),
            doubts=cautions.of_table(rows),
            rows=rows,
            levels=headline.labels_of(table.index).columns,
            columns=[*map(_column, _STATISTICS, _TITLES), *LAST_COLUMNS],
        )


@documenting(Trend, Roles, Settings, Feedback, FileOptions, others=LimitOptions.others())
def summary_table(
    table: pd.DataFrame | Files,
    column: str | Sequence[str],
    *,
    time: str | Times | None = None,
    by: str | list[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    **options: object,
) -> pd.DataFrame:
    """Counts, the mean, the median and upper percentiles, for any mix of detection limits.

    Args:
        table: A DataFrame, or the paths of one or more files for `read_table`.
        column: The column of values, several, or a pattern, as in `trend_table`.
        time: The column of dates, as in `compliance_table`. There need be none.
        report: A path for an HTML page, with box plots.
        out: A folder that keeps each finished series, as in `trend_table`.
        client: A Dask client to fit the series on.
        **options: Any of the options below.

    Returns:
        A row for each series: `samples`, `censored`, `detected_share` and `highest_detected`; then
        `mean`, `median`, `p90` and `p95`, each with the `_lower` and `_upper` end of its 95%
        interval. `reason` says why a figure is lacking.

    Examples:
        >>> import jaxcens as jc
        >>> print(jc.summary_table(jc.load_example(), "conc").loc["conc", "censored"])
        46
    """
    require_known("option", options, LimitOptions.others())
    return answer_table(SummaryQuestion, "summary_table", **locals())
