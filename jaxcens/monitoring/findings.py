"""What is known of each series, and of a whole table of trends."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import pandas as pd

from jaxcens.io.files.reading import Source
from jaxcens.monitoring import provenance, record
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.store import Answer
from jaxcens.monitoring.yearly import Years
from jaxcens.report.overview import Places


class SeriesResult(NamedTuple):
    """All that is known of one series."""

    row: dict[str, Any]
    samples: record.Record | None
    answer: Answer | None
    linear: bool
    doubts: tuple[str, ...] = ()  # the checks that withheld its answer


class Trends(NamedTuple):
    table: pd.DataFrame
    results: dict[str, SeriesResult]  # by label, in the table's order
    regions: pd.DataFrame | None
    years: Years | None
    model: str
    notes: list[str]  # on how the table was read
    cautions: list[str]  # the warnings that were given
    rows: dict[str, Any]  # how many were used, and why the others were not
    places: Places | None = None


def rows_behind(
    source: Source,
    series: Iterable[SiteSeries],
    results: Collection[SeriesResult],
    *more: record.Record,
) -> dict[str, Any]:
    """`more` are samples that were used, and are in no result."""
    usable = [(one.samples.rows, one.answer is not None) for one in results if one.samples]
    usable += [(samples.rows, True) for samples in more]
    chosen, used = [one.source_rows for one in series], [rows for rows, kept in usable if kept]
    return provenance.of_rows(len(source.table), chosen, [rows for rows, _ in usable], used)
