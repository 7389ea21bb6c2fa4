"""The report of a table of trends: a full page for one series, or an overview of a network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcens.analysis.prediction.effects import Curve
from jaxcens.base.errors import by_text
from jaxcens.base.progress import doing
from jaxcens.monitoring.analysis import Finding, Trends
from jaxcens.monitoring.changes import briefly, changes_in_words
from jaxcens.monitoring.record import Record
from jaxcens.monitoring.steps import KINDS

_LEVEL = (
    "That level is a median, with season and flow averaged. An annual mean differs from it, since "
    "it has that year's own flows, and since high values lift a mean more than a median."
)


def remarks(results: Mapping[str, Finding], column: str) -> list[str]:
    """Each distinct model or reason, with the series that have it."""
    return by_text({label: one.row.get(column) or "" for label, one in results.items()})


def _findings(row: Mapping[str, Any], unit: str) -> list[str]:
    from jaxcens.report.network import power_in_words, steps_in_words

    found, unit = [*steps_in_words(row), *power_in_words(row)], f" {unit}".rstrip()
    if "p_exceed" in row:
        found.append(
            f"The standard is {row['standard']:g}{unit}. The level over the last year is "
            f"{row['level']:.3g}{unit} (95% interval {row['level_lower']:.3g} to "
            f"{row['level_upper']:.3g}), with a {row['p_exceed']:.0%} chance that it is above the "
            f"standard. The record has {row['standing']}."
        )
        found.append(_LEVEL)
    return found


def _curve(points: list[list[float]], samples: Record) -> Curve:
    """From years to the samples' own kind of time."""
    years, *band = map(np.array, points)
    return Curve(samples.times[np.searchsorted(samples.years, years - 1e-9)], *band)


def _one_series(found: Trends, result: Finding, notes: list[str]) -> list[str]:
    from jaxcens.report import markup, page

    row, samples, answer, _ = result
    assert answer is not None and samples is not None
    fit, years = answer["fit"], None if found.years is None else found.years.table.droplevel(0)
    stepped = any(name.startswith(KINDS) for name in row)
    curve = _curve(answer["curve"], samples) if stepped else None
    findings = _findings(row, samples.unit)
    findings += [] if found.years is None else changes_in_words(found.years.changes)
    context = page.Context(samples.unit, row.get("standard"), findings, curve, years)
    parts = page.one_series(fit, notes, context=context)
    cautions = [f"Checks that doubt {words}." for words in remarks(found.results, "warnings")]
    parts[1:1] = [markup.paragraph(words, "caution") for words in cautions + found.cautions]
    return parts


@doing("Writing the report")
def write_trends(found: Trends, path: Path, notes: list[str]) -> None:
    from jaxcens.report import markup, network, sketch

    yearly, annual_notes = dict[str, Any](), list[str]()
    if found.years is not None:
        years, changes, annual_notes = found.years
        yearly = {"Year by year": years, "The change between two periods": briefly(changes)}
    notes = [found.model, *found.notes, *annual_notes, *notes]
    results = list(found.results.values())
    if len(results) == 1 and results[0].answer is not None:
        parts = _one_series(found, results[0], notes)
    else:
        pictures = [
            sketch.picture(
                one.samples.y,
                one.samples.years,
                (one.answer or {}).get("curve"),
                one.row.get("standard"),
                not one.linear,
            )
            if one.samples
            else ""
            for one in results
        ]
        notes += [f"The model of {words}" for words in remarks(found.results, "model")]
        parts = network.page(found.table, pictures, found.regions, yearly, found.cautions, notes)
    markup.write(path, "Trends", parts)
