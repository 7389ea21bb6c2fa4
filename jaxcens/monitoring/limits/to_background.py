"""The question of background: count the plan, find each limit, and hold the wells to it."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxcens.base.doubts import about, note
from jaxcens.base.errors import InputError, Unfitted, counted, warn_of_idle
from jaxcens.base.limit_options import Background
from jaxcens.io.tables.headers import ANALYTE
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.limits import checks, plan, wellfield, wells
from jaxcens.monitoring.limits.background import LIMITS, limited
from jaxcens.monitoring.limits.plan import Testing
from jaxcens.monitoring.limits.question import (
    LimitQuestion,
    fitted_row,
    job_of,
    read_without_copies,
)
from jaxcens.monitoring.limits.ranks import DOUBLE, Detects, limits_of_any_shape, ranked_limits
from jaxcens.monitoring.limits.wellfield import Wellfield
from jaxcens.monitoring.pipeline import (
    Request,
    Results,
    Row,
    SeriesResult,
    Tables,
    each,
    frame,
    unrefused,
)
from jaxcens.monitoring.record import Record, samples_of
from jaxcens.monitoring.scales import is_ph
from jaxcens.monitoring.series import ByName, SiteSeries

_DOUBLE = (
    "Where nothing in the background is quantified, two results in a row at or above the reporting "
    "limit confirm an alarm. Those tests are not counted among the comparisons."
)


def _records(field: Wellfield, start: float) -> list[Record]:
    """Of the wells that have a result in the period."""
    each = (samples_of(well, None) for well in field.wells.values())
    return [samples for samples in each if samples and (samples.years >= start).any()]


def _rounds(field: Wellfield, tested: list[Record]) -> int:
    """Those of the tested wells; or if they are too new to show, of the background's."""
    rounds = plan.rounds_a_year(tested)
    if rounds:
        return rounds
    every = np.zeros(len(field.background.column.rows.table), bool)
    own = (samples_of(well, None) for well in Wellfield.of(field.background, every).wells.values())
    return plan.rounds_a_year(samples for samples in own if samples) or 1


def _sharing(results: Results, comparisons: int) -> float:
    """The site's tests for each of its limits. With more series than tests, it is many sites."""
    keys = pd.DataFrame([result.series.key for result in results.values()])
    analytes = [name for name in keys if re.search(f"^column$|{ANALYTE}", name.casefold())]
    limits = len(keys)
    if limits > comparisons:
        limits = len(keys[analytes].assign(all=0).drop_duplicates())
    return max(comparisons / limits, 1)


def _tails(series: SiteSeries, option: ByName) -> str:
    unit = series.rows.intervals.unit if series.rows.intervals else ""
    usual = "both" if is_ph(series.analytes, unit) else "upper"
    return option.of(option.key_of([*series.key.values(), *series.analytes])) or usual


def _note_plan(name: str, given: int | None, shown: int, words: str) -> None:
    if given is not None and given < shown:
        note(
            "comparisons",
            f"The file has {shown} {words}, and the rate is for {given}, as you asked, so false "
            f"alarms will be commoner in a year.",
            f"To count them, leave out {name} (--{name}).",
        )


def _ends(row: Row) -> tuple[float, float]:
    return row.get("lower_prediction_limit", np.nan), row.get("prediction_limit", np.nan)


def _plan_in_words(asked: Background, results: Results, any_tested: bool) -> str:
    rows, said = [result.row for result in unrefused(results).values()], []
    rated = [row for row in rows if row["model"] != DOUBLE or not any_tested]
    if rated:
        events = [row["events"] for row in rated]
        fewest = f"{min(events)} to " if min(events) < max(events) else ""
        said.append(
            f"With {asked.retest} testing, the prediction limits are set for a "
            f"{100 * asked.rate:g}% chance of any false alarm in a year of {fewest}"
            f"{counted(max(events), 'round')}, each of "
            f"{counted(rated[0]['comparisons'], 'comparison')}. With 95% confidence, 95% of "
            "background values lie below the tolerance limit."
        )
    if any(row["model"] == DOUBLE for row in rows):
        said.append(_DOUBLE)
    return " ".join(said) or "No series has a limit."


def _period_in_words(tested: Collection[SeriesResult], start: float) -> list[str]:
    times = [one.samples.times[one.samples.years >= start] for one in tested if one.samples]
    if not sum(map(len, times)):
        return []
    first, last = (str(end(np.concatenate(times)))[:10] for end in (np.min, np.max))
    return [
        f"Wells are judged on their samples from {first} to {last}, against all the background."
    ]


class BackgroundQuestion(LimitQuestion):
    """A result's series is its background, and the other wells' rows are in `fields`."""

    columns = (*LIMITS, "events", "comparisons")
    options: Background

    def __init__(self, request: Request) -> None:
        super().__init__(request, Background.among(request.keywords))
        self.last = request.asked.last  # is the wells' period, and cuts no background
        table = request.source.table
        self.well = wellfield.column_of_wells(table, self.options.well, request.keywords)
        request.change(group=self.well, last=None)

    def prepare(self, results: Results) -> None:
        asked, series = self.options, [result.series for result in results.values()]
        self.start = plan.start_of(asked.since, self.last, series)
        columns = {one.column.name: one.column.rows for one in series}
        self.masks = {
            name: wellfield.in_background(rows, asked.background, self.request.source.table)
            for name, rows in columns.items()
        }
        each(read_without_copies, results)
        self.fields = {
            label: Wellfield.of(result.series, self.masks[result.series.column.name])
            for label, result in results.items()
        }
        self.any_wells = any(field.wells for field in self.fields.values())
        if not self.any_wells:
            self._warn_of_no_wells()
        each(self._check_wells, results)
        for label, result in results.items():
            result.series = self.fields[label].background
        self.detects = each(lambda result: Detects.of(result.series.rows), results)
        self.tested = {label: _records(field, self.start) for label, field in self.fields.items()}
        self.plans = self._plans(results)
        super().prepare(results)

    def _warn_of_no_wells(self) -> None:
        if self.options.background:
            warn_of_idle("background", "every row meets it, and no well is left to test")
        for name, value in {"since": self.options.since, "last": self.last}.items():
            if value is not None:
                warn_of_idle(name, "no well is tested, and it does not cut the background")

    def _check_wells(self, result: SeriesResult) -> None:
        field, mask = self.fields[result.label], self.masks[result.series.column.name]
        if field.wells:
            wellfield.check_wells(result.series, mask, self.options.well is not None)
        if not len(field.background.rows.table):
            raise InputError("None of its samples is background.")

    def _is_double(self, label: str) -> bool:
        """Whether its rule is double quantification, which has no rate of false alarms."""
        detects = self.detects.get(label)
        return detects is not None and not detects.quantified.any()

    def _plans(self, results: Results) -> dict[str, Testing]:
        asked = self.options
        rated = [label for label in results if not self._is_double(label)]
        seen = sum(len(self.tested[label]) for label in rated)
        comparisons = asked.comparisons or max(seen if self.any_wells else len(rated), 1)
        if (asked.sharing or 1) > comparisons:
            raise InputError(
                f"sharing is {asked.sharing}, of only {counted(comparisons, 'comparison')}.",
                "give the site's wells times its analytes as comparisons= (--comparisons).",
            )
        _note_plan("comparisons", asked.comparisons, seen, "tests in a round")
        gap = None if asked.retest_days is None else asked.retest_days / 365.25
        usual, option, plans = _sharing(results, comparisons), ByName("tails", asked.tails), {}
        for label, tested in self.tested.items():
            rounds = _rounds(self.fields[label], tested)
            if tested:
                with about(label):
                    _note_plan("events", asked.events, rounds, "rounds a year")
            sharing = asked.sharing or min(len(tested) or usual, comparisons)
            if asked.textbook and self.detects.get(label) is None:  # ranks allow for the sharing
                sharing = 1
            events, tails = asked.events or rounds, _tails(results[label].series, option)
            plans[label] = Testing(
                asked.samples, events, sharing, comparisons, asked.rate, gap, tails
            )
        option.require_used()
        return plans

    def job(self, result: SeriesResult) -> Job | None:
        if self.detects[result.label] is not None:
            return None
        return job_of(result.choice, limited, testing=self.plans[result.label])

    def conclude(self, result: SeriesResult) -> Row:
        label, textbook = result.label, self.options.textbook
        samples, testing = samples_of(result.series, None), self.plans[label]
        assert samples is not None
        if result.job:
            row = fitted_row(result)
            checks.doubt_levels(result.series, samples, *_ends(row))
            by_ranks = result.answer["belied"] and not textbook
            if by_ranks:
                row = limits_of_any_shape(samples.y, testing)
        else:
            row = ranked_limits(self.detects[label], testing, textbook)
            by_ranks = not self._is_double(label)
        if by_ranks:
            values = [one.y.recorded[one.years >= self.start] for one in self.tested[label]]
            checks.doubt_lone_limit(samples, _ends(row)[1], np.concatenate([[], *values]))
        return row | {"events": testing.events, "comparisons": testing.comparisons}

    def _hold_wells(self, result: SeriesResult) -> list[SeriesResult]:
        """Each other well's standing, against one series' limits."""
        label, held = result.label, []
        rule = wells.Rule(*_ends(result.row), self.options.samples)
        if self._is_double(label) and not result.refusal:
            rule = wells.Rule(np.nan, self.detects[label].reporting, 2, self.detects[label])
        with about(label):
            rows = wells.judge(self.fields[label].wells, rule, self.start, result.row["reason"])
        level = self.well if isinstance(self.well, str) else "well"
        for name, well in self.fields[label].wells.items():
            key = well.key if self.well is None else well.key | {level: name}
            one = SeriesResult(label, well._replace(key=key), row=rows[name])
            one.samples = samples_of(well, None)
            if one.row["status"] == "no limit":
                one.refusal = Unfitted(one.row["reason"], cause=result.cause)
            held.append(one)
        return held

    def tabulate(self, results: Results) -> Tables:
        tested = [well for result in results.values() for well in self._hold_wells(result)]
        meaning = _plan_in_words(self.options, results, bool(tested))
        self.notes = [meaning, *_period_in_words(tested, self.start), *self.notes]
        if isinstance(self.well, str):
            self.notes.append(f"The column {self.well} names the wells.")
        found = super().tabulate(results)
        if tested:
            rows, keys = [one.row for one in tested], [one.series.key for one in tested]
            table = frame(rows, keys, wells.COLUMNS)
            unused = ["lower_limit"] if table["lower_limit"].isna().all() else []
            found.named["wells"], found.tested = table.drop(columns=unused), tested
        return found
