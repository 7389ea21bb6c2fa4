"""The one road from a table of samples to a table of answers, whatever the question.

The series are read, each gets a model and a job, the jobs are fitted, and each answer becomes a
row. A series that is refused or doubted at any step keeps its reason, and takes no further step.
"""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from jaxcens.base.atomic import check_outputs
from jaxcens.base.doubts import OF_THE_MODEL, Gathered, about, for_each, gathering, ignoring
from jaxcens.base.errors import InputError, Unfitted, by_text, listed, warn
from jaxcens.base.input_options import Feedback, Trend
from jaxcens.base.progress import announce
from jaxcens.base.settings import Settings
from jaxcens.io.files.joining import paths_of
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring import provenance, reading, record
from jaxcens.monitoring.choice import Adjustments, Choice, Designer, constant_level
from jaxcens.monitoring.fitter import Answer, Fitter, Job, TableFolder
from jaxcens.monitoring.places import places_of
from jaxcens.monitoring.series import SiteSeries, read_network
from jaxcens.monitoring.undated import NO_DATE, with_times
from jaxcens.report import charts
from jaxcens.report.overview import Places
from jaxcens.run.jobs import beside

Row = dict[str, Any]
_OF_RECORD = "samples", "censored", "first", "last", "highest_detected", "unit", "model", "reason"
_COUNTS = (
    *("samples", "censored", "outliers", "above_standard", "below_minimum", "undecided"),
    *("samples_last_year", "above_last_year", "events", "comparisons", "exceedances"),
)


class Request:
    """One call: its table, and its keywords as objects."""

    def __init__(
        self, source: Source, column: Any, keywords: dict[str, Any], gathered: Gathered
    ) -> None:
        self.source = source
        self.column = column
        self.keywords = keywords  # from which the reader takes each column's own roles
        self.gathered = gathered
        self.asked = Trend.among(keywords)
        self.settings = Settings.among(keywords).changed(store=())
        self.progress = Feedback.among(keywords).progress
        self.fitter = Fitter(None, keywords.get("client"), self.progress)

    def change(self, **keywords: Any) -> None:
        self.keywords |= keywords
        self.asked = Trend.among(self.keywords)

    def say(self, lines: list[str]) -> None:
        if self.progress:
            announce(lines)


@dataclasses.dataclass
class SeriesResult:
    """All that is known of one series so far."""

    label: str
    series: SiteSeries
    choice: Choice = dataclasses.field(init=False)
    job: Job | None = None
    answer: Answer = dataclasses.field(default_factory=dict)  # the summary of its fit
    refusal: Unfitted | None = None
    samples: record.Record | None = None
    row: Row = dataclasses.field(default_factory=dict)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The checks that withheld its answer."""
        return self.refusal.doubts if self.refusal else ()

    @property
    def misread(self) -> bool:
        """Whether its values may be. If not, they can still be counted against a standard."""
        return not OF_THE_MODEL.issuperset(self.doubts)

    @property
    def cause(self) -> str:
        """Its reason, as a report gives it."""
        return (self.refusal and self.refusal.cause) or self.row["reason"]

    def picture(self, *limits: str) -> charts.Chart | None:
        """With those limits from its row; or else with its standards, unless it is misread."""
        samples = self.samples
        if samples is None:
            return None
        lines = [self.row[name] for name in limits if name in self.row]
        standards = () if self.misread else samples.allowed
        logged, curve, dated = (
            not self.series.linear,
            self.answer.get("curve"),
            is_dated(samples.times),
        )
        return charts.of_samples(
            samples.y, samples.years, samples.title, logged, curve, lines or standards, dated
        )


Results = dict[str, SeriesResult]  # by label, in the table's order


@dataclasses.dataclass
class Tables:
    """All that one call finds."""

    table: pd.DataFrame  # a row a series
    named: dict[str, pd.DataFrame]  # that one and any others; the first is the call's answer
    results: Results
    notes: list[str]  # on what the figures are, and on how the table was read
    footer: list[str]  # what the command prints beneath the tables
    model: str = ""  # in words, where all the series share one
    further_notes: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    tested: Sequence[SeriesResult] = ()  # further series, which were held to those results
    cautions: Sequence[str] = ()  # the causes of the warnings that were given
    rows: Row = dataclasses.field(default_factory=dict)  # how many were used, and why not the rest
    places: Places | None = None  # of the tested series, or else of the table's

    def remarks(self, column: str) -> list[str]:
        """Each distinct model or reason, with the series that have it."""
        texts = {label: result.row.get(column) for label, result in self.results.items()}
        return by_text({label: text for label, text in texts.items() if isinstance(text, str)})

    @property
    def models(self) -> list[str]:
        return [f"The model of {words}" for words in self.remarks("model")]


def unrefused(results: Results) -> Results:
    return {label: result for label, result in results.items() if result.refusal is None}


def _passed(results: Results, outcomes: Mapping[str, Any]) -> dict[str, Any]:
    """The outcomes that are not refusals. A series keeps its first refusal."""
    passed = {}
    for label, outcome in outcomes.items():
        if isinstance(outcome, Unfitted):
            results[label].refusal = results[label].refusal or outcome
        else:
            passed[label] = outcome
    return passed


def each(step: Callable[[SeriesResult], Any], results: Results) -> dict[str, Any]:
    """Take a step with each series that is still going. An error refuses that series alone."""
    return _passed(results, for_each(step, unrefused(results)))


def frame(rows: list[Row], keys: list[Row], columns: Iterable[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, pd.DataFrame(keys).set_index(list(keys[0])).index, list(columns))
    return table.astype({name: "Int64" for name in _COUNTS if name in table})


class Question:
    """What a table asks of each series. One instance serves one call.

    A new one needs only `columns` and `job`. The methods are in the order of their use.
    """

    name = "results"  # of its table
    columns: Sequence[str] = ()  # that its answers add to the record of the samples
    defaults: ClassVar[Mapping[str, Any]] = {}  # of the keywords
    needs_dates = True
    dates_decide = True  # any that the file has may change the answer, and not only its interval

    def __init__(self, request: Request) -> None:
        self.request = request
        self.notes: list[str] = []

    def read(self) -> dict[str, SiteSeries]:
        """Cut the table into series. Whatever is wrong with the options is raised here."""
        request, timing = self.request, list[str]()
        if not self.needs_dates:
            request.source, time, timing = with_times(
                request.source, request.keywords, self.dates_decide
            )
            request.change(time=time)
        series, self.daily, notes = read_network(
            request.source, request.column, request.asked, request.keywords
        )
        self.notes += notes + timing
        return series

    def choose(
        self, rows: Series, adjustments: Adjustments, design_of: Designer, settings: Settings
    ) -> Choice:
        """One series' model. Raises the reason if it can have none."""
        return constant_level(rows, settings)

    def examine(self, results: Results, series: Mapping[str, SiteSeries]) -> dict[str, SiteSeries]:
        """Give each result the model of the series with its label. Returns those series as read."""
        examined = reading.examine(
            series, self.request.settings, self.request.progress, self.choose
        )
        choices = _passed(results, {label: one.choice for label, one in examined.items()})
        for label, choice in choices.items():
            results[label].choice = choice
        return {label: one.series for label, one in examined.items()}

    def prepare(self, results: Results) -> None:
        """Read and check each series, and choose its model."""
        series = {label: result.series for label, result in unrefused(results).items()}
        for label, read in self.examine(results, series).items():
            results[label].series = read

    def job(self, result: SeriesResult) -> Job | None:
        """What to fit, and what to keep of the fit; or None if the samples alone will answer."""
        raise NotImplementedError

    def announce(self, jobs: Mapping[str, Job]) -> None:
        """Say what is about to be fitted."""

    def conclude(self, result: SeriesResult) -> Row:
        """Its answer's part of the row. It may still doubt that answer."""
        return result.answer["row"]

    def describe(self, result: SeriesResult) -> None:
        """Give it its samples and their part of the row, which it has even with no answer."""
        result.samples = record.samples_of(result.series, None)
        result.row = record.describe(result.series, result.samples, np.nan)
        if result.samples and result.job and not result.refusal:
            used = record.usable(result.series, result.choice)
            result.samples = result.samples._replace(rows=used)

    def frame(self, results: Results, columns: Iterable[str]) -> pd.DataFrame:
        """Call it after the last check, so that each row names all those that spoke of it."""
        for label, result in results.items():
            checks = self.request.gathered.checks(label, *result.series.topics)
            result.row["warnings"] = ", ".join(checks)
        rows = [result.row for result in results.values()]
        has_unit = any(row.get("unit") for row in rows)
        names = [name for name in columns if name != "unit" or has_unit]
        return frame(rows, [result.series.key for result in results.values()], names)

    def tabulate(self, results: Results) -> Tables:
        table = self.frame(results, dict.fromkeys([*self.columns, "warnings", *_OF_RECORD]))
        return Tables(table, {self.name: table}, results, self.notes, self.notes)

    def headline(self, found: Tables) -> list[str] | None:
        return None

    def write_report(self, found: Tables, path: Path, facts: Mapping[str, Any]) -> None:
        """`facts` are the table's provenance."""
        raise InputError("This table has no report; leave out report= (--report).")


def fit_each(question: Question, results: Results) -> None:
    """Give each series its answer, or its refusal."""
    question.prepare(results)
    jobs = {label: job for label, job in each(question.job, results).items() if job}
    question.announce(jobs)
    for label, job in jobs.items():
        results[label].job = job
    for label, answer in _passed(results, question.request.fitter.answer(jobs)).items():
        results[label].answer = answer


def _finish(question: Question, result: SeriesResult, conclusion: Row) -> None:
    """A doubt that was raised at any step withholds the answer."""
    doubted = question.request.gathered.withheld(result.label, *result.series.topics)
    if doubted and not (result.refusal and {*doubted.doubts} <= {*result.refusal.doubts}):
        result.refusal = doubted
    if result.refusal:
        result.answer, conclusion = {}, {"reason": result.refusal.reason}
    with about(result.label):
        question.describe(result)
    result.row |= {"reason": ""} | conclusion
    time = question.request.keywords.get("time")
    if isinstance(time, str) and time == NO_DATE:
        result.row |= {"first": pd.NaT, "last": pd.NaT}
        if result.samples:  # its picture counts them, in the table's order
            numbers = result.samples.places + 1.0
            result.samples = result.samples._replace(times=numbers, years=numbers)


def _warn_of_refusals(results: Results) -> None:
    refused = [label for label, result in results.items() if result.refusal]
    if not refused:
        return
    some = f"{len(refused)} of {len(results)} series have no answer ({listed(refused)})"
    first = results[refused[0]]
    example = "" if first.doubts else f" {first.label}: {first.row['reason']}"  # a doubt was given
    warn(f"{some}.", remedy=f"see `reason`.{example}")


def _rows_behind(total: int, series: Collection[SiteSeries], found: Tables) -> Row:
    counted = [*found.results.values(), *(one for one in found.tested if not one.refusal)]
    usable = [one.samples.rows for one in counted if one.samples]
    used = [one.samples.rows for one in counted if one.samples and not one.refusal]
    return provenance.of_rows(total, [one.source_rows for one in series], usable, used)


def ask(
    kind: type[Question], source: Source, column: Any, options: Mapping[str, Any]
) -> tuple[Question, Tables]:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts."""
    given = {name: value for name, value in options.items() if value is not None}
    keywords = {**reading.DEFAULTS, "draws": Trend.DRAWS, **kind.defaults, **given}
    with gathering() as gathered, beside(given.get("client")):
        request = Request(source, column, keywords, gathered)
        question = kind(request)
        series = question.read()
        if "out" in given:
            request.fitter.folder = TableFolder(given["out"])
        results = {label: SeriesResult(label, one) for label, one in series.items()}
        fit_each(question, results)
        if request.fitter.reused:
            request.say([f"Took {request.fitter.reused:,} finished series from {given['out']}."])
        conclusions = each(question.conclude, results)
        for label, result in results.items():
            _finish(question, result, conclusions.get(label, {}))
        found = question.tabulate(results)
    _warn_of_refusals(results)
    found.cautions = gathered.causes
    found.rows = _rows_behind(len(source.table), series.values(), found)
    placed = [one.series for one in found.tested] or series.values()
    found.places = places_of(source.table, [one.source_rows for one in placed])
    return question, found


def answer_table(
    kind: type[Question], function: str, table: Any, column: Any, options: Any, **named: Any
) -> pd.DataFrame:
    """The body of the public function of that name, whose keywords are `options` and `named`."""
    options = options | named
    report = options.get("report")
    if report is not None:
        check_outputs(paths_of(table) + paths_of(options.get("daily")), [Path(report)])
    with ignoring(Feedback.among(options).ignore), gathering():
        source = Source.of(table, options.get("sheet"))
        facts = provenance.of_call(function, table, column, options)
        question, found = ask(kind, source, column, options)
    facts |= found.rows
    if report is not None:
        with beside(options.get("client")):
            question.write_report(found, Path(report), facts)
    (_, main), *others = found.named.items()
    main.attrs |= {"provenance": facts, **found.further_notes}
    if found.notes:
        main.attrs["notes"] = found.notes
    for name, other in others:
        if other is not found.table:
            main.attrs[name] = other.reset_index().to_dict("records")
    return main
