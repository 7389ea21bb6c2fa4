"""A table of compliance: estimate each series' statistic, and hold it to its standards."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxcens.base.doubts import CHECKS, for_each, ignoring, is_ignored, note
from jaxcens.base.errors import Unfitted
from jaxcens.base.limit_options import Compliance
from jaxcens.monitoring import record
from jaxcens.monitoring.batches import Job
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.findings import SeriesResult
from jaxcens.monitoring.limits import standing
from jaxcens.monitoring.limits.answering import (
    Asking,
    job_of,
    labels_or_reasons,
    real_steps,
    with_model,
)
from jaxcens.monitoring.limits.compliance import OF_OUTLOOK, complied, counted_statistic
from jaxcens.monitoring.limits.model import is_one_sided
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.shape import Change
from jaxcens.monitoring.store import Answer

_OF_MODEL = "outliers", "scale"  # checks of the values as fitted, and not as written


def _without_outlook(answer: Answer, series: SiteSeries) -> Answer:
    """A straight line would forecast wrongly where the course has turned."""
    if not answer.get("change") or is_ignored("shape") or not series.standards:
        return answer
    change = Change(*answer["change"])
    years = int(series.column.latest - change.year - 0.1)
    since = f" For the years since, pass last={years} (--last {years})." if years >= 2 else ""
    when = f"{series.column.latest - change.year:.1f} years before the file's end"
    note(
        "shape",
        f"The course is not straight: it {change.kind} about {when}, so the figures are for the "
        f"period as a whole, and there is no forecast.{since}",
    )
    return answer | {"row": {k: v for k, v in answer["row"].items() if k not in OF_OUTLOOK}}


def _choices(
    read: Mapping[str, Any], fitted: Mapping[str, Any], asking: Asking
) -> dict[str, Choice | Unfitted]:
    """Rescaling would hide ties and codes, so such a series is checked as written too."""
    rescaled = {label: one for label, one in fitted.items() if one is not read[label]}
    found = asking.examine({k: one for k, one in read.items() if k not in rescaled})
    with ignoring(["outliers"]):
        written = asking.examine({label: read[label] for label in rescaled})
    with ignoring(set(CHECKS) - {*_OF_MODEL}):
        found |= asking.examine(rescaled)
    found |= {label: one for label, one in written.items() if isinstance(one, Unfitted)}
    return {label: found[label] for label in read}


def against_standards(
    series: Mapping[str, SiteSeries], asked: Compliance, asking: Asking
) -> dict[str, SeriesResult]:
    read = asking.read(series)
    fitted = for_each(standing.on_one_standard, read)
    choices = _choices(read, fitted, asking)
    series = {k: one if isinstance(one, SiteSeries) else series[k] for k, one in read.items()}
    bounds = {
        label: standing.Bounds.of(record.samples_of(one, None), one.linear)
        for label, one in series.items()
    }
    chosen = {label: one for label, one in choices.items() if isinstance(one, Choice)}

    def job(label: str) -> Job:
        choice, wanted = (
            chosen[label],
            {name: getattr(asked, name) for name in ("statistic", "confidence", "textbook")},
        )
        summarise = functools.partial(
            complied, steps=real_steps(choice), **bounds[label]._asdict(), **wanted
        )
        return job_of(choice, summarise, choice.settings.order > 0)

    modelled = {label: label for label, one in chosen.items() if not is_one_sided(one.data.y)}
    answers = asking.answer(for_each(job, modelled))

    def answer(label: str) -> Answer | Unfitted:
        samples = record.samples_of(fitted[label], None)
        assert samples is not None
        if label not in modelled:
            found: Answer = {"row": counted_statistic(samples.y, bounds[label].standard, asked)}
        elif isinstance(fit := answers[label], Unfitted):
            return fit
        else:
            found = with_model(_without_outlook(fit, series[label]), series[label], chosen[label])
        held = standing.held(found["row"], samples, bounds[label], asked)
        return found | {"row": found["row"] | held}

    results = {}
    for label, one in for_each(answer, labels_or_reasons(choices)).items():
        results[label] = result = asking.finding(label, series[label], one)
        if not result.doubts:
            counts = record.describe(series[label], result.samples, bounds[label].standard)
            result.row.update(counts | standing.counts_of(result.samples, bounds[label]))
    return results
