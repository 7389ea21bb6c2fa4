"""The question of trends: how fast each series has changed, and each region or pool of them."""

import functools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from jaxcens.base.errors import warn_of_idle
from jaxcens.base.input_options import Trend
from jaxcens.base.periods import A_YEAR
from jaxcens.base.progress import doing
from jaxcens.base.settings import Settings
from jaxcens.io.data.description import describe_batch
from jaxcens.io.tables.daily import read_days
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring import record
from jaxcens.monitoring.choice import choose
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.level import last_year_rows
from jaxcens.monitoring.loads.question import LoadQuestion, Years, check_flow_unit
from jaxcens.monitoring.pipeline import (
    Question,
    Request,
    Results,
    Row,
    SeriesResult,
    Tables,
    frame,
    unrefused,
)
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.shape import Change
from jaxcens.monitoring.steps import KINDS
from jaxcens.monitoring.trends import pooling, regions, significance
from jaxcens.monitoring.trends.estimates import (
    OF_REALISED,
    estimates,
    is_precise,
    model_of,
    slope_weights,
)
from jaxcens.monitoring.trends.shared_errors import Site
from jaxcens.monitoring.verdicts import doubt_shape
from jaxcens.report import network
from jaxcens.report.headline import finding_of, headline
from jaxcens.report.rendering import Sources

_DESCRIBED = 4  # series, beyond which their accounts would push the answer off the screen
_OF_LEVEL = "level", "level_lower", "level_upper", "p_exceed"
_OF_LAST_YEAR = "samples_last_year", "above_last_year"
_OF_STANDARD = *_OF_LEVEL, "standard", "above_standard", "undecided", "standing", *_OF_LAST_YEAR
_OF_EVERY_SAMPLE = "highest_detected", "latest_detected", "latest_detected_on", *_OF_STANDARD[4:]
COLUMNS = (
    *(*regions.TRENDS, "lower", "upper", "p_increase", "verdict", "q_value"),
    *(*OF_REALISED, "finding", *_OF_LEVEL),
    *("samples", "censored", "limits", "first", "last", "model", "reason", "warnings", "outliers"),
    *("unit", *_OF_EVERY_SAMPLE, *significance.COLUMNS),
)


def _model(settings: Settings, series: Iterable[SiteSeries]) -> str:
    scales = " or the ".join(sorted({"linear" if one.linear else "log" for one in series})[::-1])
    slow = "a slow process, " if settings.slow else ""
    tails = " that is Student-t, for outliers" if settings.outliers else ""
    return (
        f"The model is on the {scales} scale: a straight trend, the season where the samples show "
        f"it, and log flow where given; errors that are correlated in continuous time, {slow}plus "
        f"measurement noise{tails}; and rows at one time kept as replicates."
    )


def _settings(request: Request, series: Mapping[str, SiteSeries]) -> Settings:
    settings, rows = request.settings, next(iter(series.values())).rows
    if settings.slow and not is_dated(rows.times):
        two_years = 2.0 * A_YEAR[rows.roles.time_unit or "years"]
        settings = settings.changed(prior={"slow_tau_median": two_years})
    if request.asked.checks and request.keywords.get("report") and len(series) == 1:
        return settings.changed(store=Settings().store)
    if request.asked.checks:
        warn_of_idle("checks", "it serves the report of a single series")
    return settings


def _on_scales(columns: Iterable[str], results: Results) -> list[str]:
    """Without the trends of a scale that no series is on."""
    used = {regions.TRENDS[result.series.linear] for result in results.values()}
    unused = tuple(set(regions.TRENDS) - used)
    return [name for name in columns if not name.endswith(unused)]


def _columns(results: Results, asked: Trend) -> list[str]:
    columns = [name for name in COLUMNS if asked.standard is not None or name not in _OF_STANDARD]
    names = {name.partition("_")[0] for result in results.values() for name in result.row}
    for kind in KINDS:
        if getattr(asked, kind) is not None:
            steps = sorted(name for name in names if name.startswith(kind)) or [kind]
            columns += [step + end for step in steps for end in ("", "_lower", "_upper", "_at")]
    if asked.pool is not None:
        columns += pooling.COLUMNS
    return _on_scales(columns, results)


class TrendQuestion(Question):
    name = "trends"
    defaults: ClassVar = {"outliers": True, "slow": True}
    choose = staticmethod(choose)

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        asked = request.asked
        check_flow_unit(asked.flow_unit)
        if asked.pool is not None:
            request.change(by=pooling.with_wells(request.keywords.get("by"), asked.pool))
        if asked.daily is not None:
            request.change(daily=read_days(asked.daily, request.keywords.get("by")))
        for name in ("flow_unit", "flow_window"):
            if getattr(asked, name) and (asked.daily is None or not asked.flow):
                warn_of_idle(name, "it serves loads, which need daily and flow")
        for name in ("start_month", "change"):
            if asked.daily is None and getattr(asked, name) != getattr(Trend(), name):
                warn_of_idle(name, "it serves annual figures, which need daily")
        self.years: Years | None = None

    def read(self) -> dict[str, SiteSeries]:
        request, series = self.request, super().read()
        region, pool = request.keywords.get("region"), request.asked.pool
        self.regions = {} if region is None else regions.group_sites(series, region)
        self.pools = [] if pool is None else pooling.pools_of(series, pool)
        request.settings = _settings(request, series)
        self.model = _model(request.settings, series.values())
        request.say(self.notes)
        return series

    def prepare(self, results: Results) -> None:
        super().prepare(results)
        for labels in (*self.regions.values(), *self.pools):
            regions.require_one_scale({label: results[label].series for label in labels})

    def job(self, result: SeriesResult) -> Job:
        series, choice, settings = result.series, result.choice, result.choice.settings
        steps = [(step.name, step.place) for step in choice.steps]
        summarise = functools.partial(estimates, steps=steps, standard=record.standard_of(series))
        unasked = 1 - len(series.column.months or range(12)) / 12
        weights = functools.partial(slope_weights, unasked=unasked)
        watch = None if self.request.asked.standard is None else last_year_rows
        whole, enough = bool(settings.store), None
        # A level has only its plain draws, so it needs them all; and so do a whole fit's checks.
        if not watch and not whole and settings.draws >= Trend.DRAWS:
            enough = functools.partial(is_precise, steps=len(steps), draws=settings.draws)
        return Job(choice, summarise, watch, weights, enough, whole)

    def announce(self, jobs: Mapping[str, Job]) -> None:
        if len(jobs) > _DESCRIBED:
            self.request.say(
                [f"Fitting {len(jobs):,} series. `jaxcens check` shows what was read."]
            )
        elif jobs:
            self.request.say(describe_batch({k: job.choice.data for k, job in jobs.items()}))

    def conclude(self, result: SeriesResult) -> Row:
        if result.answer["change"]:
            latest, unit = result.series.column.latest, result.series.rows.roles.time_unit
            doubt_shape(Change(*result.answer["change"]), latest, unit, of_trend=True)
        return result.answer["row"] | {"model": model_of(result.choice)}

    def describe(self, result: SeriesResult) -> None:
        series, choice = result.series, result.choice if result.job else None
        standard = math.nan if result.misread else record.standard_of(series)
        result.samples = record.samples_of(series, choice)
        result.row = record.describe(series, result.samples, standard)
        if choice and series.column.flow and choice.data.y.missing.any():
            # A sample with no flow is not fitted, but may be the highest, or above the standard.
            every = record.describe(series, record.samples_of(series, None), standard)
            result.row |= {name: every[name] for name in _OF_EVERY_SAMPLE if name in every}

    def tabulate(self, results: Results) -> Tables:
        asked, answered = self.request.asked, unrefused(results)
        if self.daily is not None:
            self.years = LoadQuestion(self.request, self.daily).years(answered)
        sites = {k: Site(one.choice.data, one.answer["errors"]) for k, one in answered.items()}
        q_values = significance.q_values([result.row for result in answered.values()])
        for result, q_value in zip(answered.values(), q_values, strict=True):
            result.row |= {"q_value": q_value, **significance.power_of(result, asked.detect)}
        for labels in self.pools:
            trusted = [results[label] for label in labels if not results[label].doubts]
            pooling.pool(trusted, sites, self.request.settings.seed)
        table = self.frame(results, _columns(results, asked))
        table["finding"] = [finding_of(result.row) for result in results.values()]
        if asked.pool is not None:
            table["borrowed"] = table["borrowed"].eq(True)
        named = {"regions": self._regional(results, sites)} if self.regions else {}
        found = Tables(table, named | {self.name: table}, results, self.notes, [], self.model)
        if self.years:
            found.named |= {"annual": self.years.table, "change": self.years.changes}
            found.footer = found.further_notes["annual_notes"] = self.years.notes
        return found

    def _regional(self, results: Results, sites: Mapping[str, Site]) -> pd.DataFrame:
        rows = [
            regions.regional_row([results[k].row for k in labels], [sites.get(k) for k in labels])
            for labels in self.regions.values()
        ]
        keys = [dict(key) for key in self.regions]
        return frame(rows, keys, _on_scales(regions.COLUMNS, results))

    def headline(self, found: Tables) -> list[str] | None:
        return headline(found.table) if len(found.table) > 1 or unrefused(found.results) else None

    @doing("Writing the report")
    def write_report(self, found: Tables, path: Path, facts: Mapping[str, Any]) -> None:
        results, regional = list(found.results.values()), found.named.get("regions")
        pictures = [result.picture() for result in results]
        annuals = [self.years.drawn(result) if self.years else None for result in results]
        notes = [found.model, *found.models, *found.notes, *found.footer]
        sources, fit = Sources(facts, notes, found.cautions), results[0].answer.get("fit")
        table = found.table.assign(reason=[result.cause for result in results])
        network.write(path, table, pictures, annuals, regional, found.places, sources, fit)
