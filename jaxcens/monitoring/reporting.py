"""The report of a table of trends."""

import calendar
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxcens.base.errors import by_text
from jaxcens.base.progress import doing
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring.changes import changes_in_words
from jaxcens.monitoring.findings import SeriesResult, Trends
from jaxcens.monitoring.yearly import Years
from jaxcens.report import charts, network
from jaxcens.report.rendering import Sources


def remarks(results: Mapping[str, SeriesResult], column: str) -> list[str]:
    """Each distinct model or reason, with the series that have it."""
    texts = {label: one.row.get(column) for label, one in results.items()}
    return by_text({label: text for label, text in texts.items() if isinstance(text, str)})


def picture_of(result: SeriesResult, *limits: float) -> charts.Chart | None:
    """With those limits; or else with its standards, unless it is doubted."""
    if (samples := result.samples) is None:
        return None
    curve, dated = (result.answer or {}).get("curve"), is_dated(samples.times)
    lines = limits or (() if result.doubts else samples.allowed)
    return charts.of_samples(
        samples.y, samples.years, samples.title, not result.linear, curve, lines, dated
    )


def _name_of_year(first_month: int) -> str:
    if first_month == 1:
        return "year"
    months = f"{calendar.month_abbr[first_month]} to {calendar.month_abbr[first_month - 1]}"
    return f"{'water year' if first_month == 10 else 'year'} ({months}), by its end"


def _annual(label: str, result: SeriesResult, years: Years | None) -> network.Annual | None:
    if years is None or result.samples is None or label not in years.table.index.levels[0]:
        return None
    year, title = _name_of_year(years.first_month), result.samples.title
    table: pd.DataFrame = years.table.loc[label].dropna(axis=1, how="all").rename_axis(year)
    load = ("load_kg_year", "kg a year") if "load_kg_year" in table else ("load", f"{title} × flow")
    drawn = {
        "mean": charts.of_years(table, "mean", title, year, result.row.get("standard")),
        "load": charts.of_years(table, *load, year),
    }
    return network.Annual(changes_in_words(years.changes.loc[[label]]), drawn, table)


@doing("Writing the report")
def write_trends(found: Trends, path: Path, facts: Mapping[str, Any]) -> None:
    """`facts` are the table's provenance."""
    pictures = [picture_of(one) for one in found.results.values()]
    annuals = [_annual(label, one, found.years) for label, one in found.results.items()]
    fit = (next(iter(found.results.values())).answer or {}).get("fit")
    models = (f"The model of {words}" for words in remarks(found.results, "model"))
    notes = [found.model, *models, *found.notes, *(found.years.notes if found.years else ())]
    sources = Sources(facts, notes, found.cautions)
    network.write(path, found.table, pictures, annuals, found.regions, found.places, sources, fit)
