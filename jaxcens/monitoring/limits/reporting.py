"""The report of a table of limits."""

from pathlib import Path

from jaxcens.base.progress import doing
from jaxcens.monitoring.limits.analysis import Found
from jaxcens.monitoring.reporting import remarks


@doing("Writing the report")
def write_limits(found: Found, path: Path, notes: list[str]) -> None:
    from jaxcens.report import limits, markup, sketch

    pictures = []
    for row, samples, _, linear in found.results.values():
        line = row.get("standard", row.get("prediction_limit"))
        pictures.append(
            sketch.picture(samples.y, samples.years, None, line, not linear) if samples else ""
        )
    models = (f"The model of {words}" for words in remarks(found.results, "model"))
    notes = [*found.notes, *models, *notes]
    parts = limits.page(found.table, found.wells, pictures, found.cautions, notes)
    markup.write(path, "Compliance" if "estimate" in found.table else "Background limits", parts)
