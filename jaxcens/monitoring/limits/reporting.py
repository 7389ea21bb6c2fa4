"""The report of a table of limits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcens.base.progress import doing
from jaxcens.monitoring.limits.analysis import Found
from jaxcens.monitoring.reporting import picture_of, remarks
from jaxcens.report import limits, sources


@doing("Writing the report")
def write_limits(found: Found, path: Path, facts: Mapping[str, Any]) -> None:
    pictures = [
        picture_of(one, one.row.get("standard", one.row.get("prediction_limit")))
        for one in found.results.values()
    ]
    meaning, *notes = found.notes
    notes += [f"The model of {words}" for words in remarks(found.results, "model")]
    parts = limits.page(found.table, found.wells, pictures, found.places, found.cautions, meaning)
    title = "Compliance" if "estimate" in found.table else "Background limits"
    sources.write(path, title, parts, notes, facts)
