"""From a table to its limits, by the reading, jobs and batches of a table of trends."""

import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.doubts import about, doubt, for_each, gathering
from jaxcens.base.errors import Unfitted, counted, warn_of_idle
from jaxcens.base.input_options import Feedback, Trend
from jaxcens.base.limit_options import Background, Compliance, LimitOptions
from jaxcens.base.progress import announce
from jaxcens.base.settings import Settings
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.overlooked import ANALYTE
from jaxcens.monitoring import reading, record
from jaxcens.monitoring.analysis import frame, warn_of_reasons
from jaxcens.monitoring.batches import Fitter, Job
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.estimates import formula_of
from jaxcens.monitoring.findings import Finding, rows_behind
from jaxcens.monitoring.limits import wells
from jaxcens.monitoring.limits.background import LIMITS, Testing, counted_limits, limited
from jaxcens.monitoring.limits.compliance import OF_STATISTIC, OF_YEAR, complied, counted_compliance
from jaxcens.monitoring.limits.model import PRIOR, choose_for_limits
from jaxcens.monitoring.places import places_of
from jaxcens.monitoring.series import SiteSeries, read_network
from jaxcens.monitoring.shape import Change
from jaxcens.monitoring.store import Answer, TrendFolder
from jaxcens.monitoring.verdicts import doubt_shape
from jaxcens.report.overview import Places
from jaxcens.run.dispatch import check_client

_OF_STANDARD = "standard", "status", "p_exceed", "p_exceed_next_year", *OF_YEAR, "above_standard"
_OF_RECORD = "samples", "censored", "first", "last", "highest_detected", "unit", "model", "reason"
_TEXTBOOK = (
    "These are the textbook's limits: the values are independent and normal on their scale, with "
    "no trend or season, and the prior is 1/σ."
)


class Found(NamedTuple):
    table: pd.DataFrame
    results: dict[str, Finding]  # by label, in the table's order
    wells: pd.DataFrame | None
    notes: list[str]  # on what the figures are, and on how the table was read
    cautions: list[str]  # the warnings that were given
    rows: dict[str, Any]  # how many were used, and why the others were not
    places: Places | None  # of the wells that are held to background, or else of the series


class Question(NamedTuple):
    """What is asked of one series: from its fit, or from its counts if it has no detects."""

    of_fit: functools.partial[Answer]
    of_counts: Callable[[record.Record], dict[str, Any]]


def _model(choice: Choice) -> str:
    errors = "correlated" if choice.settings.order else "independent"
    return f"{formula_of(choice)}, with {errors} errors"


def _job(examined: reading.Examined, question: Question) -> Job | Unfitted:
    if isinstance(choice := examined.choice, Unfitted):
        return choice
    steps = [step.real for step in choice.steps if step.predictor in choice.encoding.fitted]
    summarise = functools.partial(question.of_fit, steps=steps)
    return Job.of(choice, summarise, question.of_fit.func is complied and choice.settings.order > 0)


def _result(examined: reading.Examined, answer: Answer | Unfitted, question: Question) -> Finding:
    series, choice = examined
    samples = record.samples_of(series, None)
    row = record.describe(series, samples, record.standard_of(series)) | {"reason": ""}
    if not isinstance(answer, Unfitted):
        assert isinstance(choice, Choice) and samples is not None
        samples = samples._replace(rows=record.usable(series, choice))
        if answer.get("change"):
            doubt_shape(
                Change(*answer["change"]), series.column.latest, series.rows.roles.time_unit
            )
        return Finding(
            row | answer["row"] | {"model": _model(choice)}, samples, answer, series.linear
        )
    if samples is not None and len(samples.y) and samples.y.left.all():
        return Finding(row | question.of_counts(samples), samples, {}, series.linear)
    return Finding(row | {"reason": answer.reason}, samples, None, series.linear)


def _answered(
    series: Mapping[str, SiteSeries],
    ask: Callable[[str], Question],
    asked: LimitOptions,
    given: Mapping[str, Any],
) -> dict[str, Finding]:
    shown, settings = Feedback.among(given).progress, Settings.among(given).changed(store=())
    fitter = Fitter(
        TrendFolder(given["out"]) if "out" in given else None, given.get("client"), shown
    )
    choose = functools.partial(choose_for_limits, asked.textbook, isinstance(asked, Background))
    examined, results = reading.examine(series, settings, shown, choose), {}
    questions = {label: ask(label) for label in series}
    jobs = for_each(lambda k: _job(examined[k], questions[k]), {label: label for label in series})
    for label, answer in fitter.answer(jobs).items():
        with about(label):
            results[label] = _result(examined[label], answer, questions[label])
    if fitter.reused and shown:
        announce([f"Took {fitter.reused:,} finished series from {given['out']}."])
    return results


def _of_compliance(series: SiteSeries, asked: Compliance) -> Question:
    standard, wanted = record.standard_of(series), vars(asked)
    own = {name: wanted[name] for name in ("statistic", "confidence")}
    counts = functools.partial(counted_compliance, standard=standard, asked=asked)
    return Question(functools.partial(complied, standard=standard, **own), counts)


def _sharing(series: Mapping[str, SiteSeries], asked: Background) -> float:
    """The site's tests for each of its limits. With more series than tests, it is many sites."""
    keys = pd.DataFrame([one.key for one in series.values()]).drop(
        columns="window", errors="ignore"
    )
    analytes = [name for name in keys if re.search(f"^column$|{ANALYTE}", name.casefold())]
    limits = len(keys.drop_duplicates())
    limits = (
        limits
        if limits <= asked.comparisons
        else len(keys[analytes].assign(all=0).drop_duplicates())
    )
    return max(asked.comparisons / limits, 1)


def _of_background(asked: Background, sharing: float) -> Question:
    sharing = 1 if asked.textbook else asked.sharing or min(sharing, asked.comparisons)
    gap = None if asked.retest_days is None else asked.retest_days / 365.25
    testing = Testing(asked.samples, asked.events, sharing, asked.comparisons, asked.rate, gap)
    counts = functools.partial(counted_limits, testing=testing)
    return Question(functools.partial(limited, testing=testing), counts)


def _held(parted: wells.Wellfield, result: Finding, asked: Background) -> dict[Any, dict[str, Any]]:
    """By well. With no detects and no limit, the Guidance's double quantification rule holds."""
    limit, needed, own = result.row.get(LIMITS[0], np.nan), asked.samples, result.samples
    if np.isnan(limit) and own is not None and len(own.y) and own.y.left.all():
        limit, needed = float(own.y.upper.max()), 2
    return {well: wells.judged(samples, limit, needed) for well, samples in parted.wells.items()}


def _doubt_rounds(
    tested: list[record.Record], rows: list[dict[str, Any]], asked: Background
) -> None:
    """A day after an exceedance may be its retest, and so not another round."""
    days = [len(np.unique(wells.days_of(samples))) for samples in tested]
    rounds = (
        max(count - row["exceedances"], count / asked.samples)
        for count, row in zip(days, rows, strict=True)
        if "exceedances" in row
    )
    if max(rounds, default=0) > asked.events:
        doubt(
            "comparisons",
            f"A well is tested on {max(days)} days, and the rate is for "
            f"{counted(asked.events, 'round')}, so false alarms will be commoner than "
            f"{asked.rate:g}. Pass events={max(days)} (--events {max(days)}).",
        )


def _against_background(
    series: Mapping[str, SiteSeries], asked: Background, given: Mapping[str, Any]
) -> tuple[dict[str, Finding], pd.DataFrame | None, list[record.Record]]:
    """Each series' limits; and the other wells' standing, with their samples."""
    usual = _sharing(series, asked)
    if not asked.background:
        return _answered(series, lambda _: _of_background(asked, usual), asked, given), None, []
    columns = {one.column.name: one.column.rows for one in series.values()}
    masks = {name: wells.in_background(rows, asked.background) for name, rows in columns.items()}
    each = for_each(lambda one: wells.Wellfield.of(one, masks[one.column.name]), series)
    parted = {label: one for label, one in each.items() if isinstance(one, wells.Wellfield)}
    if (tests := sum(len(one.wells) for one in parted.values())) > asked.comparisons:
        doubt(
            "comparisons",
            f"The table has {tests} tests in a round, and the rate is for "
            f"{counted(asked.comparisons, 'comparison')}, so false alarms will be commoner than "
            f"{asked.rate:g}. Pass comparisons={tests} (--comparisons {tests}).",
        )
    backgrounds = {k: one.background for k, one in parted.items() if len(one.background.rows.table)}
    found = _answered(
        backgrounds, lambda k: _of_background(asked, len(each[k].wells) or usual), asked, given
    )
    for label in (label for label in series if label not in found):
        reason = getattr(each[label], "reason", "None of its samples is background.")
        found[label] = Finding({"reason": reason}, None, None, series[label].linear)
    rows, keys, name = [], [], given["group"] if isinstance(given["group"], str) else "well"
    for label, one in parted.items():
        for well, row in _held(one, found[label], asked).items():
            rows.append(row)
            keys.append(series[label].key | ({} if given["group"] is None else {name: well}))
    if parted and not rows:
        warn_of_idle("background", "every row meets it, and no well is left to test")
    held = frame(rows, keys, wells.COLUMNS).astype({"exceedances": "Int64"}) if rows else None
    tested = [samples for one in parted.values() for samples in one.wells.values()]
    _doubt_rounds(tested, rows, asked)
    return {label: found[label] for label in series}, held, tested


def _meaning(asked: LimitOptions, series: Mapping[str, SiteSeries]) -> list[str]:
    if isinstance(asked, Compliance):
        name = {"mean": "mean", 0.5: "median"}.get(asked.statistic, f"{asked.statistic} quantile")
        said = (
            f"`estimate` is the {name} over the period that was sampled. Each limit is one-sided, "
            f"with {100 * asked.confidence:g}% confidence. Above means that even the lower limit "
            "exceeds the standard, and below that even the upper limit does not."
        )
    else:
        assert isinstance(asked, Background)
        said = (
            f"With {asked.retest} testing, the prediction limit gives a {100 * asked.rate:g}% "
            f"chance of any false alarm in {counted(asked.events, 'round')} of "
            f"{counted(asked.comparisons, 'comparison')}. Wells are held to that limit. With "
            "95% confidence, 95% of background values lie below the tolerance limit."
        )
    logged = not all(one.linear for one in series.values())
    return [said, *([_TEXTBOOK] if asked.textbook else [PRIOR] * logged)]


def find_limits(
    source: Source, column: Any, asked: LimitOptions, options: Mapping[str, Any]
) -> Found:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts."""
    given = (
        reading.DEFAULTS
        | {"draws": Trend.DRAWS}
        | {k: v for k, v in options.items() if v is not None}
    )
    check_client(given.get("client"))
    for name in ("flow", "step", "intervention", "retest_days", "sharing") * asked.textbook:
        if given.pop(name, None) is not None:
            warn_of_idle(name, "the textbook's limits do not allow for it")
    if isinstance(asked, Background):
        given["group"] = wells.column_of_wells(source.table, asked.well, given)
    columns: tuple[str, ...]
    with gathering() as gathered:
        series, _, notes = read_network(source, column, Trend.among(given), given)
        if isinstance(asked, Background):
            (results, held, tested), columns = _against_background(series, asked, given), LIMITS
            if isinstance(given["group"], str):
                notes.append(f"The column {given['group']} names the wells.")
        else:
            assert isinstance(asked, Compliance)
            results = _answered(series, lambda k: _of_compliance(series[k], asked), asked, given)
            held, tested, columns = None, [], (*OF_STATISTIC, *_OF_STANDARD * ("standard" in given))
        for label, result in results.items():
            checks = gathered.checks(label, *series[label].topics)
            result.row["warnings"] = ", ".join(checks)
    cautions, rows = list(gathered.messages), [result.row for result in results.values()]
    warn_of_reasons(results)
    names = [name for name in _OF_RECORD if name != "unit" or any(row.get(name) for row in rows)]
    table = frame(rows, [one.key for one in series.values()], [*columns, "warnings", *names])
    used = rows_behind(source, series.values(), results.values(), *tested)
    each = [one.rows for one in tested] or [one.source_rows for one in series.values()]
    notes = [*_meaning(asked, series), *notes]
    return Found(table, results, held, notes, cautions, used, places_of(source.table, each))
