"""The report of a table of trends: a full page for one series, or an overview of a network."""

from pathlib import Path

from jaxcens.base.errors import by_text
from jaxcens.base.progress import doing
from jaxcens.trends.analysis import Result, Trends


def remarks(found: Trends, column: str) -> list[str]:
    """Each distinct model or reason, with the series that have it."""
    return by_text(dict(zip(found.results, found.table[column].fillna(""), strict=True)))


def _one_series(found: Trends, result: Result, notes: list[str]) -> list[str]:
    from jaxcens.report import markup, page

    assert result.answer is not None
    years = None if found.years is None else found.years.table.droplevel(0)
    parts = page.one_series(result.answer["fit"], notes, yearly=years)
    cautions = [f"Checks that doubt {words}." for words in remarks(found, "warnings")]
    parts[1:1] = [markup.paragraph(words, "caution") for words in cautions + found.cautions]
    return parts


@doing("Writing the report")
def write_trends(found: Trends, path: Path, notes: list[str]) -> None:
    from jaxcens.report import markup, network, sketch

    yearly, annual_notes = found.years or (None, [])
    notes = [found.model, *found.notes, *annual_notes, *notes]
    results = list(found.results.values())
    if len(results) == 1 and results[0].answer is not None:
        parts = _one_series(found, results[0], notes)
    else:
        pictures = [
            sketch.picture(
                *one.samples[:2],
                (one.answer or {}).get("curve"),
                one.row.get("standard"),
                not one.linear,
            )
            if one.samples
            else ""
            for one in results
        ]
        notes += [f"The model of {words}" for words in remarks(found, "model")]
        parts = network.page(found.table, pictures, found.regions, yearly, found.cautions, notes)
    markup.write(path, "Trends", parts)
