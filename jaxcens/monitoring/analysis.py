"""The one path from a table to its trends: read the series, fit them, and gather their rows."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from jaxcens.base.doubts import Gathered, about, for_each, gathering, note
from jaxcens.base.errors import ConvergenceWarning, Unfitted, listed, warn, warn_of_idle
from jaxcens.base.input_options import Feedback, Trend
from jaxcens.base.periods import A_YEAR
from jaxcens.base.progress import announce
from jaxcens.base.settings import Settings
from jaxcens.io.data.description import describe_batch
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.daily import read_days
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring import pooling, reading, realised, record, regions, significance
from jaxcens.monitoring.batches import Fitter, Job
from jaxcens.monitoring.estimates import estimates, is_precise, model_of
from jaxcens.monitoring.findings import SeriesResult, Trends, rows_behind
from jaxcens.monitoring.kilograms import check_flow_unit
from jaxcens.monitoring.places import places_of
from jaxcens.monitoring.series import SiteSeries, read_network
from jaxcens.monitoring.shape import Change
from jaxcens.monitoring.shared_errors import Site
from jaxcens.monitoring.significance import q_values
from jaxcens.monitoring.steps import KINDS
from jaxcens.monitoring.store import Answer, TrendFolder
from jaxcens.monitoring.verdicts import doubt_shape
from jaxcens.monitoring.yearly import First, find_years
from jaxcens.report.headline import finding_of
from jaxcens.run.dispatch import check_client

DEFAULTS = reading.DEFAULTS | {"draws": Trend.DRAWS, "outliers": True, "slow": True}
# With more of the prior near no wandering, intervals miss where there is some; with less, they
# are wide where there is none.
_SLOW_SHAPE = 0.4
_OF_LEVEL = "level", "level_lower", "level_upper", "p_exceed"
_OF_LAST_YEAR = "samples_last_year", "above_last_year"
_OF_STANDARD = *_OF_LEVEL, "standard", "above_standard", "undecided", "standing", *_OF_LAST_YEAR
_OF_EVERY_SAMPLE = "highest_detected", "latest_detected", "latest_detected_on", *_OF_STANDARD[4:]
_OF_THE_COURSE = {"shape", "sampling", "dates", "years", "rounding"}  # checks
COLUMNS = (
    *(*regions.TRENDS, "lower", "upper", "p_increase", "verdict", "q_value"),
    *(*realised.COLUMNS, "finding", *_OF_LEVEL),
    *("samples", "censored", "limits", "first", "last", "model", "reason", "warnings", "outliers"),
    *("unit", *_OF_EVERY_SAMPLE, *significance.COLUMNS),
)
_COUNTS = "samples", "censored", "outliers", "above_standard", "undecided", *_OF_LAST_YEAR


def _model(settings: Settings, series: Iterable[SiteSeries]) -> str:
    scales = " or the ".join(sorted({"linear" if one.linear else "log" for one in series})[::-1])
    return (
        f"The model is on the {scales} scale: a straight trend, the season where the samples show "
        "it, and log flow where given; errors that are correlated in continuous time, "
        f"{'a slow process, ' * settings.slow}plus measurement noise"
        f"{' that is Student-t, for outliers' * settings.outliers}; and rows at one time kept as "
        "replicates."
    )


def _settings(given: Mapping[str, Any], series: Mapping[str, SiteSeries]) -> Settings:
    settings, rows = Settings.among(given), next(iter(series.values())).rows
    if settings.slow:
        prior = {"slow_share_shape": _SLOW_SHAPE}
        if not is_dated(rows.times):
            prior["slow_tau_median"] = 2.0 * A_YEAR[rows.roles.time_unit or "years"]
        settings = settings.changed(prior=prior)
    checked = bool(given.get("checks") and given.get("report") and len(series) == 1)
    if given.get("checks") and not checked:
        warn_of_idle("checks", "it serves the report of a single series")
    return settings if checked else settings.changed(store=())


def _job(levelled: bool, examined: reading.Examined) -> Job | Unfitted:
    series, choice = examined
    if isinstance(choice, Unfitted):
        return choice
    standard = record.standard_of(series)
    steps = [(step.name, step.place) for step in choice.steps]
    unasked = 1 - len(series.column.months or range(12)) / 12
    summarise = functools.partial(estimates, steps=steps, standard=standard, unasked=unasked)
    # A level has only its plain draws, so it needs them all; and so do the checks of a whole fit.
    if levelled or choice.settings.store or choice.settings.draws < Trend.DRAWS:
        return Job.of(choice, summarise, levelled)
    enough = functools.partial(is_precise, steps=len(steps), draws=choice.settings.draws)
    return Job.of(choice, summarise, enough=enough)


def _judged(series: SiteSeries, answer: Answer | Unfitted) -> None:
    if not isinstance(answer, Unfitted) and answer["change"]:
        unit = series.rows.roles.time_unit
        doubt_shape(Change(*answer["change"]), series.column.latest, unit, of_trend=True)


def _result(
    series: SiteSeries, job: Job | Unfitted, answer: Answer | Unfitted, detect: float | None
) -> SeriesResult:
    samples = record.samples_of(series, job.choice if isinstance(job, Job) else None)
    doubted = isinstance(answer, Unfitted) and answer.doubts  # and so are its exceedances
    standard = math.nan if doubted else record.standard_of(series)
    row = record.describe(series, samples, standard)
    if isinstance(job, Job) and series.column.flow and job.choice.data.y.missing.any():
        # A sample with no flow is not fitted, but may still be the highest, or above the standard.
        every = record.describe(series, record.samples_of(series, None), standard)
        row |= {name: every[name] for name in _OF_EVERY_SAMPLE if name in every}
    if isinstance(answer, Unfitted):
        if {*answer.doubts} - _OF_THE_COURSE:  # so the values themselves are in doubt
            row = {k: v for k, v in row.items() if k == "standard" or k not in _OF_STANDARD}
        return SeriesResult(
            row | {"reason": answer.reason}, samples, None, series.linear, answer.doubts
        )
    assert isinstance(job, Job)
    if doubtful := answer["row"]["reason"]:  # an early folder may lack the warning itself
        note("chains", doubtful, ConvergenceWarning)
    row |= answer["row"] | {"model": model_of(job.choice)}
    assert samples is not None
    row |= significance.power_of(row, answer["errors"], samples, series.linear, detect)
    return SeriesResult(row, samples, answer, series.linear)


def frame(
    rows: list[dict[str, Any]], keys: list[dict[str, Any]], columns: Iterable[str]
) -> pd.DataFrame:
    table = pd.DataFrame(rows, pd.DataFrame(keys).set_index(list(keys[0])).index, list(columns))
    return table.astype({name: "Int64" for name in _COUNTS if name in table})


def _on_scales(columns: Iterable[str], scales: set[bool]) -> list[str]:
    """`scales` says whether there are linear series, and whether there are others."""
    unused = {regions.TRENDS[linear] for linear in {False, True} - scales}
    return [name for name in columns if not name.endswith(tuple(unused))]


def _table(
    series: Mapping[str, SiteSeries], results: Mapping[str, SeriesResult], asked: Trend
) -> pd.DataFrame:
    rows = [result.row | {"finding": finding_of(result.row)} for result in results.values()]
    columns = [name for name in COLUMNS if asked.standard is not None or name not in _OF_STANDARD]
    for kind in (kind for kind in KINDS if getattr(asked, kind) is not None):
        steps = {name.partition("_")[0] for row in rows for name in row if name.startswith(kind)}
        columns += [
            n + end for n in sorted(steps) or [kind] for end in ("", "_lower", "_upper", "_at")
        ]
    columns += pooling.COLUMNS * (asked.pool is not None)
    if not any(row.get("unit") for row in rows):
        columns.remove("unit")
    keys, scales = [one.key for one in series.values()], {one.linear for one in series.values()}
    table = frame(rows, keys, _on_scales(columns, scales))
    return table.assign(borrowed=table["borrowed"].eq(True)) if "borrowed" in table else table


def _regional(
    groups: Mapping[regions.Key, list[str]],
    sites: Mapping[str, Site],
    results: Mapping[str, SeriesResult],
) -> pd.DataFrame:
    rows = [
        regions.regional_row([results[k].row for k in labels], [sites.get(k) for k in labels])
        for labels in groups.values()
    ]
    scales = {result.linear for result in results.values()}
    return frame(rows, [dict(key) for key in groups], _on_scales(regions.COLUMNS, scales))


def warn_of_reasons(results: Mapping[str, SeriesResult]) -> None:
    if reasons := {k: one.row["reason"] for k, one in results.items() if one.answer is None}:
        label, reason = next(iter(reasons.items()))
        some = f"{len(reasons)} of {len(results)} series have no answer ({listed(reasons)})"
        doubted = results[label].doubts  # and so its reason has been given
        warn(f"{some}; see `reason`.{f' {label}: {reason}' * (not doubted)}")


def find_trends(source: Source, column: Any, asked: Trend, options: Mapping[str, Any]) -> Trends:
    """Call it in the `gathering` in which the file was read, so that the rows name its doubts.

    `options` may hold `region`, which adds the regional table; `report`; `out`; and `client`.
    """
    given = DEFAULTS | {k: v for k, v in options.items() if v is not None}
    check_flow_unit(asked.flow_unit)
    check_client(given.get("client"))
    if asked.pool is not None:
        given["by"] = pooling.with_wells(given.get("by"), asked.pool)
    if asked.daily is not None:
        asked = asked.changed(daily=read_days(asked.daily, given.get("by")))
    for name in ("flow_unit", "flow_window") if asked.daily is None or not asked.flow else ():
        if getattr(asked, name):
            warn_of_idle(name, "it serves loads, which need daily and flow")
    for name in ("start_month", "change") if asked.daily is None else ():
        if getattr(asked, name) != getattr(Trend(), name):
            warn_of_idle(name, "it serves annual figures, which need daily")
    with gathering() as gathered:
        found = _analyse(source, column, asked, given, gathered)
    warn_of_reasons(found.results)
    return found._replace(cautions=list(gathered.messages))


def _analyse(
    source: Source, column: Any, asked: Trend, given: Mapping[str, Any], gathered: Gathered
) -> Trends:
    shown = Feedback.among(given).progress
    say = announce if shown else lambda lines: None
    series, daily, notes = read_network(source, column, asked, given)
    groups = regions.group_sites(series, given["region"]) if "region" in given else {}
    pools = [] if asked.pool is None else pooling.pools_of(series, asked.pool)
    settings = _settings(given, series)
    folder = TrendFolder(given["out"]) if "out" in given else None
    fitter = Fitter(folder, given.get("client"), shown)
    say([model := _model(settings, series.values()), *notes])

    examined = reading.examine(series, settings, shown)
    series = {label: one.series for label, one in examined.items()}
    jobs = for_each(functools.partial(_job, asked.standard is not None), examined)
    choices = {label: job.choice for label, job in jobs.items() if isinstance(job, Job)}
    for labels in (*groups.values(), *pools):
        regions.require_one_scale({label: series[label] for label in labels})
    if choices:
        say(describe_batch({label: choice.data for label, choice in choices.items()}))
    results = {}
    for label, answer in fitter.answer(jobs, with_fits=bool(settings.store)).items():
        with about(label):
            _judged(series[label], answer)
            if not isinstance(answer, Unfitted):
                answer = gathered.withheld(label) or answer
            results[label] = _result(series[label], jobs[label], answer, asked.detect)
    if fitter.reused:
        say([f"Took {fitter.reused:,} finished series from {given['out']}."])

    firsts = {
        label: First(series[label], settings, choices[label].data)
        for label, result in results.items()
        if result.answer is not None
    }
    years = None if daily is None else find_years(firsts, daily, asked, fitter)
    for label, result in results.items():
        checks = gathered.checks(label, *series[label].topics)
        result.row["warnings"] = ", ".join(checks)
    answers = {label: one.answer for label, one in results.items() if one.answer is not None}
    sites = {label: Site(choices[label].data, one["errors"]) for label, one in answers.items()}
    for label, q_value in zip(answers, q_values([results[k].row for k in answers]), strict=True):
        results[label].row["q_value"] = q_value
    for labels in pools:
        trusted = (k for k in labels if not results[k].doubts)
        wells = [pooling.Well(*results[k][:2], sites.get(k), series[k].linear) for k in trusted]
        for well, pooled in zip(wells, pooling.pooled(wells, settings.seed), strict=True):
            well.row.update(pooled)
    regional = _regional(groups, sites, results) if groups else None
    table, rows = (
        _table(series, results, asked),
        rows_behind(source, series.values(), results.values()),
    )
    places = places_of(source.table, [one.source_rows for one in series.values()])
    return Trends(table, results, regional, years, model, notes, [], rows, places)
