"""What the questions of compliance and of background share: their scale, checks and model."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxcens.base.errors import InputError, warn_of_idle
from jaxcens.base.limit_options import Background, LimitOptions
from jaxcens.base.progress import doing
from jaxcens.base.settings import Settings
from jaxcens.io.data.prior_scale import suggested_prior
from jaxcens.io.tables.conversion import only_unit
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.series import Series
from jaxcens.monitoring.choice import Adjustments, Choice, Designer
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.limits.checks import without_copies
from jaxcens.monitoring.limits.model import PRIOR, choose_for_limits
from jaxcens.monitoring.pipeline import Question, Request, Results, Row, SeriesResult, Tables
from jaxcens.monitoring.scales import has_no_true_zero
from jaxcens.monitoring.series import ByName, SiteSeries
from jaxcens.report import limits
from jaxcens.report.headline import of_limits
from jaxcens.report.rendering import Sources

_TEXTBOOK = (
    "These are the textbook's limits: the values are independent and normal on their scale, with "
    "no trend or season, and the prior is 1/σ."
)


def _on_its_scale(series: SiteSeries, stated: ByName) -> SiteSeries:
    """The prior on the sd of logarithms is far too wide for a pH, a temperature or a level."""
    rows = series.rows
    chosen = stated.of(stated.key_of([*series.key.values(), *series.analytes]))
    if chosen or not has_no_true_zero(
        series.analytes, only_unit(rows.table, rows.selection.units.value)
    ):
        return series
    return series._replace(rows=rows.on_scale(quoted(series.column.name)), linear=True)


def read_without_copies(result: SeriesResult) -> None:
    result.series = without_copies(result.series.read())


def job_of(choice: Choice, summary: Any, watch: Any = None, **keywords: Any) -> Job:
    """`summary` takes the fit, whether each of its steps is real, and those keywords."""
    steps = [step.real for step in choice.steps if step.predictor in choice.encoding.fitted]
    try:
        return Job(choice, functools.partial(summary, steps=steps, **keywords), watch)
    except InputError as error:  # these tables take no prior
        remedy = error.remedy.replace(f", or {suggested_prior(choice.data)}", "")
        raise InputError(error.cause, remedy) from None


def fitted_row(result: SeriesResult) -> Row:
    errors = "correlated" if result.choice.settings.order else "independent"
    return result.answer["row"] | {"model": f"{result.choice.formula}, with {errors} errors"}


class LimitQuestion(Question):
    name = "limits"

    def __init__(self, request: Request, options: LimitOptions) -> None:
        super().__init__(request)
        self.options = options
        for name in ("flow", "step", "intervention", "retest_days"):
            if options.textbook and name in request.keywords:
                warn_of_idle(name, "the textbook's limits do not allow for it")
                request.change(**{name: None})

    def read(self) -> dict[str, SiteSeries]:
        stated = ByName("scale", self.request.keywords.get("scale"))
        return {label: _on_its_scale(one, stated) for label, one in super().read().items()}

    def choose(
        self, rows: Series, adjustments: Adjustments, design_of: Designer, settings: Settings
    ) -> Choice:
        textbook, background = self.options.textbook, isinstance(self.options, Background)
        return choose_for_limits(textbook, background, rows, adjustments, design_of, settings)

    def tabulate(self, results: Results) -> Tables:
        """The first note says what the figures are, and the prior follows it."""
        if any("~" in result.row.get("model", "") for result in results.values()):
            if self.options.textbook:
                self.notes.insert(1, _TEXTBOOK)
            elif not all(result.series.linear for result in results.values()):
                self.notes.insert(1, PRIOR)
        return super().tabulate(results)

    def headline(self, found: Tables) -> list[str]:
        return of_limits(found.table, found.named.get("wells"))

    @doing("Writing the report")
    def write_report(self, found: Tables, path: Path, facts: Mapping[str, Any]) -> None:
        results, wells = found.results.values(), found.named.get("wells")
        pictures = [one.picture("lower_prediction_limit", "prediction_limit") for one in results]
        of_wells = [one.picture("lower_limit", "limit") for one in found.tested]
        meaning, *notes = found.notes
        meaning = meaning.replace("`estimate`", "The estimate")
        sources = Sources(facts, [*notes, *found.models], found.cautions)
        table = found.table.assign(reason=[one.cause for one in results])
        if wells is not None:
            wells = wells.assign(reason=[one.cause for one in found.tested])
        limits.write(path, table, pictures, wells, of_wells, found.places, meaning, sources)
