"""The annual figures of a table of trends, from a second fit of each series."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.prediction.annual_means import annual_figures
from jaxcens.analysis.prediction.calendar import year_of
from jaxcens.analysis.prediction.support import month_names
from jaxcens.analysis.prediction.yearly_draws import check_years, days_to_average
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import about, for_each, ignoring, is_ignored
from jaxcens.base.errors import InputError, Unfitted, by_text, warn
from jaxcens.base.input_options import Trend
from jaxcens.base.settings import Settings
from jaxcens.io.formulas.daily import Daily
from jaxcens.io.formulas.history import history_names, with_history
from jaxcens.io.tables.names import quoted
from jaxcens.monitoring.batches import Fitter, Job
from jaxcens.monitoring.choice import choose_for_years
from jaxcens.monitoring.estimates import model_of
from jaxcens.monitoring.kilograms import LoadUnits, load_units
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.store import Answer
from jaxcens.monitoring.verdicts import judge_chains

_YEARLY = "mean", "normalised_mean", "load", "normalised_load"
_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}
_POWER_SD = 0.2  # or one outlier could pull the power so far below 0 that no load is bounded
_MEANING = (
    "The annual figures come from a second fit. `mean` and `load` are what each year was, given "
    "its samples; the normalised ones are expected values under every year's flows."
)
_NO_KILOGRAMS = (
    "For kilograms, give both units, as unit='mg/L' and flow_unit='m3/s' (--unit, --flow-unit)"
)


class Years(NamedTuple):
    table: pd.DataFrame  # by series and year
    notes: list[str]


class First(NamedTuple):
    """A series, and what its first fit showed."""

    series: SiteSeries
    settings: Settings
    outliers: int


def _job(first: First, daily: Daily, asked: Trend) -> Job:
    series, settings, outliers = first
    (rows, wanted, _), flow = series.modelled(), series.column.flow
    if (days := daily.of(rows)).empty:
        raise InputError("The daily table has no rows for it; check that table's labels.")
    settings = settings.changed(
        outliers=bool(outliers),  # without need, they take storm samples for faults
        prior=dataclasses.replace(settings.prior, power_sd=_POWER_SD),
        draws=max(settings.draws // 2, min(settings.draws, 250)),
        store=Settings().store,
    )
    rows, days = with_history(rows, days, flow) if flow else (rows, days)
    units = _units(series, asked)
    summarise = functools.partial(
        _answer,
        ignored=["flows"] * is_ignored("flows"),  # the one check that can refuse
        daily=days.assign(**dict.fromkeys(wanted.steps, 1.0)),
        flow=flow,
        start_month=asked.first_month,
        kg_a_day=units and units.kg_a_day,
        months=asked.months,
    )
    return Job.of(choose_for_years(rows, wanted, settings), summarise)


def _units(series: SiteSeries, asked: Trend) -> LoadUnits | None:
    column, flow = series.column.name, series.column.flow
    return load_units(series.rows, column, flow, asked.flow_unit) if flow else None


def _answer(fit: Fitted, ignored: list[str], **options: Any) -> Answer:
    judge_chains(fit, *trend_slopes(fit).values())
    with ignoring(ignored):
        return {"years": _yearly(fit, **options).reset_index().to_dict("list")}


def _meaning(asked: Trend) -> str:
    words = [_MEANING]
    if asked.months:
        months = month_names(np.isin(np.arange(1, 13), asked.months)) or "every month"
        words.append(f"A year is {months} alone, and is named for the year in which it ends.")
    if asked.step is not None:
        words.append("Every year is as the latest method would have read it.")
    return " ".join(words)


def find_years(
    firsts: Mapping[str, First], daily: Daily, asked: Trend, fitter: Fitter
) -> Years | None:
    jobs = for_each(lambda first: _job(first, daily, asked), firsts)
    each, models, scales = {}, {}, {}
    for label, answer in fitter.answer(jobs).items():
        series = firsts[label].series
        with about(label):
            if isinstance(answer, Unfitted):
                warn(f"There are no annual figures. {answer.reason}", check="days")
                continue
            column, flow = series.column.name, series.column.flow
            scales[label] = _scale(column, flow, _units(series, asked), asked.flow_unit)
        each[label] = pd.DataFrame(answer["years"]).set_index("year")
        models[label] = model_of(jobs[label].choice)
    if not each:
        return None
    notes = [_meaning(asked), *by_text(models), *by_text(scales)]
    return Years(pd.concat(each, names=["series"]), notes)


def _scale(column: Any, flow: Any, units: LoadUnits | None, given: str | None) -> str:
    if units is None:
        return ""
    scale = f"`load` is the year's mean of {column} times {flow}, in their own units."
    if units.kg_a_day:
        return f"{scale} The kilograms take these to be {units.value} and {units.flow}."
    if given and not units.value:
        warn(f"The unit of {column} is not known. {_NO_KILOGRAMS}.", check="units")
    return scale if all(units) else f"{scale} {_NO_KILOGRAMS}."


def _yearly(
    fit: Fitted,
    daily: pd.DataFrame,
    flow: Any,
    start_month: int,
    kg_a_day: float | None,
    months: Sequence[int] | None = None,
) -> pd.DataFrame:
    """Means and loads, realised and flow-normalised, for the years that were sampled."""
    load = quoted(flow) if flow else None
    days = days_to_average(fit, daily, start_month, load, flow=flow, months=months)
    history = [name for name in history_names(flow) if name in days.encoding.fitted]
    own = dataclasses.replace(days.support, values=days.support.values.drop(columns=history))
    days = dataclasses.replace(days, support=own)
    sampled = year_of(np.asarray(own.times), start_month)
    marks = days.marks.loc[sampled.min() : sampled.max()]
    if marks.empty:
        raise InputError(
            f"The daily table runs from {days.year[0]} to {days.year[-1]}, and the samples from "
            f"{sampled.min()} to {sampled.max()}; give the days of the years that were sampled."
        )

    def figures(normalise: Any, **multipliers: Any) -> dict[str, pd.DataFrame]:
        return annual_figures(fit, days, marks.index, normalise, multipliers, 0.95, not normalise)

    found = figures(None, mean=None, **({"load": load} if flow else {}))
    if flow:
        adjusts = {"normalised_mean": None} if flow in days.encoding.fitted else {}
        found |= figures([flow, *history], **adjusts, normalised_load=load)
    check_years(fit, days, marks.index, load, flow or None)
    found = {name: found[name] for name in _YEARLY if name in found}
    covered, kilograms = pd.Series(days.length).groupby(days.year).sum()[marks.index], {}
    for name in _YEARLY[2:] if kg_a_day else ():
        kilograms[f"{name}_kg_day"] = found[name] * kg_a_day
        kilograms[f"{name}_kg_year"] = found[name].mul(kg_a_day * covered, axis=0)
    return _with_ends(found).join(marks).join(_with_ends(kilograms))


def _with_ends(figures: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {name + end: one[part] for name, one in figures.items() for end, part in _ENDS.items()}
    )
