"""Ask each series its question, by the reading, jobs and batches of a table of trends."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxcens.base.doubts import Gathered, for_each
from jaxcens.base.errors import InputError, Unfitted
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import announce
from jaxcens.base.settings import Settings
from jaxcens.io.data.prior_scale import suggested_prior
from jaxcens.monitoring import reading, record
from jaxcens.monitoring.batches import Fitter, Job
from jaxcens.monitoring.choice import Choice, Chooser
from jaxcens.monitoring.estimates import formula_of
from jaxcens.monitoring.findings import SeriesResult
from jaxcens.monitoring.limits.checks import without_copies
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.store import Answer, TrendFolder


class Asking(NamedTuple):
    """What all the series of one call share."""

    given: Mapping[str, Any]
    gathered: Gathered
    choose: Chooser

    def read(self, series: Mapping[str, SiteSeries]) -> dict[str, SiteSeries | Unfitted]:
        return for_each(lambda one: without_copies(one.read()), series)

    def examine(self, series: Mapping[str, SiteSeries | Unfitted]) -> dict[str, Choice | Unfitted]:
        readable = {k: one for k, one in series.items() if isinstance(one, SiteSeries)}
        shown, settings = Feedback.among(self.given).progress, Settings.among(self.given)
        found = reading.examine(readable, settings.changed(store=()), shown, self.choose)
        return {
            k: one if isinstance(one, Unfitted) else found[k].choice for k, one in series.items()
        }

    def answer(self, jobs: Mapping[str, Job | Unfitted]) -> dict[str, Answer | Unfitted]:
        folder = TrendFolder(self.given["out"]) if "out" in self.given else None
        fitter = Fitter(folder, self.given.get("client"), Feedback.among(self.given).progress)
        answers = fitter.answer(jobs)
        if fitter.reused and fitter.progress:
            announce([f"Took {fitter.reused:,} finished series from {self.given['out']}."])
        return answers

    def finding(self, label: str, series: SiteSeries, answer: Answer | Unfitted) -> SeriesResult:
        """A doubt that was raised at any stage withholds the answer."""
        samples = record.samples_of(series, None)
        doubted = self.gathered.withheld(label, *series.topics)
        row = record.describe(series, samples, float("nan")) | {"reason": ""}
        if doubted and not (isinstance(answer, Unfitted) and doubted.reason in answer.reason):
            answer = doubted
        if isinstance(answer, Unfitted):
            row["reason"] = answer.reason
            return SeriesResult(row, samples, None, series.linear, answer.doubts)
        if samples is not None and "used" in answer:
            samples = samples._replace(rows=answer["used"])
        return SeriesResult(row | answer["row"], samples, answer, series.linear)


def labels_or_reasons(choices: Mapping[str, Choice | Unfitted]) -> dict[str, str | Unfitted]:
    """For `for_each`, which passes the reasons on."""
    return {label: one if isinstance(one, Unfitted) else label for label, one in choices.items()}


def job_of(choice: Choice, summarise: functools.partial[Answer], levelled: bool = False) -> Job:
    try:
        return Job.of(choice, summarise, levelled)
    except InputError as error:  # these tables take no prior
        raise InputError(str(error).replace(f", or {suggested_prior(choice.data)}", "")) from None


def real_steps(choice: Choice) -> list[bool]:
    return [step.real for step in choice.steps if step.predictor in choice.encoding.fitted]


def with_model(answer: Answer, series: SiteSeries, choice: Choice) -> Answer:
    """And with the rows that it used."""
    errors = "correlated" if choice.settings.order else "independent"
    row = answer["row"] | {"model": f"{formula_of(choice)}, with {errors} errors"}
    return answer | {"row": row, "used": record.usable(series, choice)}
