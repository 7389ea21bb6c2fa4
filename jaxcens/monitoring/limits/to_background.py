"""A table of background limits: count the plan, find each limit, and hold the wells to it."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.doubts import about, for_each, note
from jaxcens.base.errors import InputError, Unfitted, counted, warn_of_idle
from jaxcens.base.limit_options import Background
from jaxcens.io.tables.headers import ANALYTE
from jaxcens.monitoring.batches import Job
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.findings import SeriesResult
from jaxcens.monitoring.limits import checks, plan, wellfield, wells
from jaxcens.monitoring.limits.answering import (
    Asking,
    job_of,
    labels_or_reasons,
    real_steps,
    with_model,
)
from jaxcens.monitoring.limits.background import limited
from jaxcens.monitoring.limits.plan import Testing
from jaxcens.monitoring.limits.ranks import Detects, limits_of_any_shape, ranked_limits
from jaxcens.monitoring.limits.wellfield import Wellfield
from jaxcens.monitoring.record import Record, samples_of
from jaxcens.monitoring.scales import is_ph
from jaxcens.monitoring.series import ByName, SiteSeries
from jaxcens.monitoring.store import Answer


class Tested(NamedTuple):
    """One well's standing, for one series."""

    key: dict[str, Any]
    row: dict[str, Any]
    samples: Record | None
    linear: bool
    source_rows: np.ndarray


def _records(field: Wellfield, start: float) -> list[Record]:
    """Of the wells that have a result in the period."""
    each = (samples_of(well, None) for well in field.wells.values())
    return [samples for samples in each if samples and (samples.years >= start).any()]


def _rounds(field: Wellfield, tested: list[Record]) -> int:
    """Those of the tested wells; or if they are too new to show, of the background's."""
    if rounds := plan.rounds_a_year(tested):
        return rounds
    every = np.zeros(len(field.background.column.rows.table), bool)
    own = (samples_of(well, None) for well in Wellfield.of(field.background, every).wells.values())
    return plan.rounds_a_year(samples for samples in own if samples) or 1


def _sharing(series: Mapping[str, SiteSeries], comparisons: int) -> float:
    """The site's tests for each of its limits. With more series than tests, it is many sites."""
    keys = pd.DataFrame([one.key for one in series.values()])
    analytes = [name for name in keys if re.search(f"^column$|{ANALYTE}", name.casefold())]
    limits = len(keys)
    if limits > comparisons:
        limits = len(keys[analytes].assign(all=0).drop_duplicates())
    return max(comparisons / limits, 1)


def _tails(series: Mapping[str, SiteSeries], asked: Background) -> dict[str, str]:
    option, found = ByName("tails", asked.tails), {}
    for label, one in series.items():
        unit = one.rows.intervals.unit if one.rows.intervals else ""
        usual = "both" if is_ph(one.analytes, unit) else "upper"
        found[label] = option.of(option.key_of([*one.key.values(), *one.analytes])) or usual
    option.require_used()
    return found


def _note_plan(name: str, given: int | None, shown: int, words: str) -> None:
    if given is not None and given < shown:
        note(
            "comparisons",
            f"The file has {shown} {words}, and the rate is for {given}, as you asked, so false "
            f"alarms will be commoner in a year. To count them, leave out {name} (--{name}).",
        )


def _plans(
    series: Mapping[str, SiteSeries],
    fields: Mapping[str, Wellfield],
    tested: Mapping[str, list[Record]],
    detects: Mapping[str, Any],
    asked: Background,
) -> dict[str, Testing]:
    """Double quantification has no rate, so its tests are not counted."""
    rated = [
        k for k in series if not isinstance(d := detects.get(k), Detects) or d.quantified.any()
    ]
    any_wells = any(field.wells for field in fields.values())
    tests = sum(len(tested[label]) if any_wells else 1 for label in rated)
    comparisons = asked.comparisons or max(tests, 1)
    if (asked.sharing or 1) > comparisons:
        raise InputError(
            f"sharing is {asked.sharing}, of only {counted(comparisons, 'comparison')}; give the "
            "site's wells times its analytes as comparisons= (--comparisons)."
        )
    _note_plan("comparisons", asked.comparisons, tests * any_wells, "tests in a round")
    gap = None if asked.retest_days is None else asked.retest_days / 365.25
    usual, tails, plans = _sharing(series, comparisons), _tails(series, asked), {}
    for label, field in fields.items():
        with about(label):
            rounds = _rounds(field, tested[label])
            _note_plan("events", asked.events, rounds * bool(tested[label]), "rounds a year")
        sharing = asked.sharing or min(len(tested[label]) or usual, comparisons)
        if asked.textbook and detects.get(label) is None:  # by ranks, it allows for the sharing
            sharing = 1
        counts = asked.events or rounds, sharing, comparisons
        plans[label] = Testing(asked.samples, *counts, asked.rate, gap, tails[label])
    return plans


def _limits(
    backgrounds: Mapping[str, SiteSeries | Unfitted],
    detects: Mapping[str, Any],
    plans: Mapping[str, Testing],
    values: Mapping[str, np.ndarray],
    asking: Asking,
) -> dict[str, Answer | Unfitted]:
    """`values` are those of the tested wells."""
    choices = asking.examine(backgrounds)
    chosen = {label: one for label, one in choices.items() if isinstance(one, Choice)}

    def job(label: str) -> Job:
        summarise = functools.partial(
            limited, steps=real_steps(chosen[label]), testing=plans[label]
        )
        return job_of(chosen[label], summarise)

    fits = asking.answer(for_each(job, {k: k for k in chosen if detects[k] is None}))

    def answer(label: str) -> Answer | Unfitted:
        series = backgrounds[label]
        assert isinstance(series, SiteSeries)
        samples, testing = samples_of(series, None), plans[label]
        assert samples is not None
        if label not in fits:
            found: Answer = {
                "row": ranked_limits(detects[label], testing, bool(asking.given.get("textbook")))
            }
            if detects[label].quantified.any():
                checks.doubt_lone_limit(samples, found["row"]["prediction_limit"], values[label])
        elif isinstance(fit := fits[label], Unfitted):
            return fit
        else:
            found = with_model(fit, series, chosen[label])
            checks.doubt_levels(series, samples, *_ends(found["row"]))
            if found["belied"] and not asking.given.get("textbook"):
                found |= {"row": limits_of_any_shape(samples.y, testing)}
                checks.doubt_lone_limit(samples, _ends(found["row"])[1], values[label])
        counts = {"events": testing.events, "comparisons": testing.comparisons}
        return found | {"row": found["row"] | counts}

    return for_each(answer, labels_or_reasons(choices))


def _ends(row: Mapping[str, Any]) -> tuple[float, float]:
    return row.get("lower_prediction_limit", np.nan), row.get("prediction_limit", np.nan)


def _rule(result: SeriesResult, detects: Any, asked: Background) -> wells.Rule:
    if result.answer is not None and detects is not None and not detects.quantified.any():
        return wells.Rule(np.nan, detects.reporting, 2, detects)
    return wells.Rule(*_ends(result.row), asked.samples)


def against_background(
    series: Mapping[str, SiteSeries],
    asked: Background,
    asking: Asking,
    table: pd.DataFrame,
    last: Any,
) -> tuple[dict[str, SeriesResult], list[Tested], float]:
    """Each series' limits, the other wells' standing, and the year from which they are judged."""
    given, columns = asking.given, {one.column.name: one.column.rows for one in series.values()}
    start = plan.start_of(asked.since, last, series.values())
    masks = {
        name: wellfield.in_background(rows, asked.background, table)
        if asked.background
        else np.ones(len(rows.table), bool)
        for name, rows in columns.items()
    }
    read = asking.read(series)
    series = {k: one if isinstance(one, SiteSeries) else series[k] for k, one in read.items()}
    fields = {label: Wellfield.of(one, masks[one.column.name]) for label, one in series.items()}
    if not any(field.wells for field in fields.values()):
        if asked.background:
            warn_of_idle("background", "every row meets it, and no well is left to test")
        for name, value in {"since": asked.since, "last": last}.items():
            if value is not None:
                warn_of_idle(name, "no well is tested, and it does not cut the background")

    def background(label: str) -> SiteSeries | Unfitted:
        if isinstance(unread := read[label], Unfitted):
            return unread
        if fields[label].wells:
            mask = masks[series[label].column.name]
            wellfield.check_wells(series[label], mask, asked.well is not None)
        if not len(fields[label].background.rows.table):
            raise InputError("None of its samples is background.")
        return fields[label].background

    backgrounds = for_each(background, {label: label for label in series})
    detects = for_each(lambda one: Detects.of(one.rows), backgrounds)
    backgrounds |= {label: one for label, one in detects.items() if isinstance(one, Unfitted)}
    tested = {label: _records(field, start) for label, field in fields.items()}
    values = {
        label: np.concatenate([[], *(s.y.recorded[s.years >= start] for s in own)])
        for label, own in tested.items()
    }
    plans = _plans(series, fields, tested, detects, asked)
    results, held = {}, []
    name = given["group"] if isinstance(given["group"], str) else "well"
    for label, answer in _limits(backgrounds, detects, plans, values, asking).items():
        field = fields[label]
        results[label] = result = asking.finding(label, field.background, answer)
        with about(label):
            rule = _rule(result, detects[label], asked)
            rows = wells.judge(field.wells, rule, start, result.row["reason"])
        for well, row in rows.items():
            key = series[label].key | ({} if given["group"] is None else {name: well})
            own = field.wells[well]
            held.append(Tested(key, row, samples_of(own, None), own.linear, own.source_rows))
    return results, held, start
