"""The report of a table of limits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcens.base.progress import doing
from jaxcens.monitoring.findings import SeriesResult
from jaxcens.monitoring.limits.analysis import Found
from jaxcens.monitoring.reporting import picture_of, remarks
from jaxcens.report import limits
from jaxcens.report.rendering import Sources


def _limits(row: Mapping[str, Any], *names: str) -> list[float]:
    return [row[name] for name in names if name in row]


@doing("Writing the report")
def write_limits(found: Found, path: Path, facts: Mapping[str, Any]) -> None:
    pictures = [
        picture_of(one, *_limits(one.row, "lower_prediction_limit", "prediction_limit"))
        for one in found.results.values()
    ]
    of_wells = [
        picture_of(
            SeriesResult({}, well.samples, None, well.linear),
            *_limits(well.row, "lower_limit", "limit"),
        )
        for well in found.tested
    ]
    meaning, *notes = found.notes
    notes += [f"The model of {words}" for words in remarks(found.results, "model")]
    meaning = meaning.replace("`estimate`", "The estimate")
    sources = Sources(facts, notes, found.cautions)
    limits.write(path, found.table, pictures, found.wells, of_wells, found.places, meaning, sources)
