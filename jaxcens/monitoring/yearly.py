"""The annual figures of a table of trends, from a second fit of each series."""

import calendar
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.fitting.sampling import sample_one
from jaxcens.analysis.prediction.annual_doubts import doubt_years
from jaxcens.analysis.prediction.annual_means import summarised
from jaxcens.analysis.prediction.calendar import Calendar, calendar_of, year_of
from jaxcens.analysis.prediction.normalising import Flows
from jaxcens.analysis.prediction.support import month_names
from jaxcens.analysis.prediction.yearly_draws import Realised, yearly_draws
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import about, for_each, how_to_ignore, ignoring, is_ignored, refusing
from jaxcens.base.errors import InputError, Unfitted, by_text, warn
from jaxcens.base.input_options import Trend
from jaxcens.base.periods import Period
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.io.data.observations import Observations
from jaxcens.io.formulas.remarks import with_whole_model
from jaxcens.io.tables.daily import Daily
from jaxcens.io.tables.names import quoted
from jaxcens.monitoring.annual_model import choose_for_years
from jaxcens.monitoring.batches import Fitter, Job
from jaxcens.monitoring.changes import COLUMNS, Figure, changes_in, mixed
from jaxcens.monitoring.estimates import formula_of
from jaxcens.monitoring.faults import Account, accounts_of, chances_of_fault, note_faults, without
from jaxcens.monitoring.kilograms import LoadUnits, load_units
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.steps import on_days
from jaxcens.monitoring.store import Answer
from jaxcens.monitoring.verdicts import judge_chains

_ENDS = {"": "median", "_lower": "lower", "_upper": "upper"}
# In days. What sparse samples take for noise lasts this long in rivers that are sampled daily, so
# it does not average away within a flood. It is too short for such samples to see.
_MEMORY = 7.0
_MEANING = (
    "The annual figures come from a second fit. `mean` and `load` are what each year was, given "
    "its samples; the normalised ones are expected values under {} flows."
)
_NO_KILOGRAMS = (
    "For kilograms, give both units, as unit='mg/L' and flow_unit='m3/s' (--unit, --flow-unit)"
)
_REFUSING = "days", "flows", "seasons"  # the checks that can withhold the years


class Years(NamedTuple):
    table: pd.DataFrame  # by series and year
    changes: pd.DataFrame  # by series and figure
    notes: list[str]
    first_month: int


class First(NamedTuple):
    """A series, and what its first fit was given."""

    series: SiteSeries
    settings: Settings
    data: Observations


def _accounts(first: First) -> list[Account]:
    series, settings, data = first
    if not settings.outliers or is_ignored("outliers"):
        return accounts_of(np.zeros(len(data)))
    flow, columns = series.column.flow, series.rows.table
    flows = columns[flow].to_numpy(float, na_value=np.nan)[data.source] if flow else None
    return accounts_of(chances_of_fault(data, flows))


def _job(first: First, daily: Daily, asked: Trend) -> Job:
    series, settings, data = first
    rows, wanted, steps = series.modelled()
    if (days := daily.of(rows)).empty:
        raise InputError("The daily table has no rows for it; check that table's labels.")
    no_slow = {name: usual for name, usual in vars(Prior()).items() if name.startswith("slow_")}
    settings = settings.changed(
        slow=False,  # this model has its own curve in time
        prior=dataclasses.replace(settings.prior, **no_slow),
        draws=max(settings.draws // 4, min(settings.draws, 250)),
        store=("imputed",),
    )
    accounts = _accounts(first)
    choice = choose_for_years(rows, wanted, days, settings, accounts[0].faults)
    note_faults(data, accounts)
    units = _units(series, asked)
    summarise = functools.partial(
        _answer,
        ignored=[*filter(is_ignored, _REFUSING)],
        accounts=accounts,
        daily=on_days(steps, rows, days),
        flow=series.column.flow,
        start_month=asked.first_month,
        kg_a_day=units and units.kg_a_day,
        months=asked.months,
        window=asked.flow_window,
        periods=asked.change,
    )
    return Job.of(choice._replace(steps=steps), summarise)


def _units(series: SiteSeries, asked: Trend) -> LoadUnits | None:
    column, flow = series.column.name, series.column.flow
    return load_units(series.rows, column, flow, asked.flow_unit) if flow else None


def _answer(fit: Fitted, ignored: list[str], accounts: list[Account], **options: Any) -> Answer:
    """`fit` is that of the first account."""
    fits = [fit]
    for account in accounts[1:]:
        again = sample_one(without(fit.data, account.faults), fit.settings)
        fits.append(dataclasses.replace(again, encoding=fit.encoding))
    for one in fits:
        (slope,) = trend_slopes(one).values()
        judge_chains(one, slope)
    with ignoring(ignored), refusing():
        return _yearly(fits, [account.share for account in accounts], **options)


def _meaning(asked: Trend) -> str:
    words = [
        _MEANING.format(f"the nearest {n} years'" if (n := asked.flow_window) else "every year's")
    ]
    if asked.months:
        months = month_names(np.isin(np.arange(1, 13), asked.months)) or "every month"
        words.append(f"A year is {months} alone, and is named for the year in which it ends.")
    elif asked.first_month > 1:
        words.append(
            f"A {'water ' * (asked.first_month == 10)}year starts in "
            f"{calendar.month_name[asked.first_month]}, and is named for the year in which it ends."
        )
    if asked.step is not None:
        words.append(
            "Every year is as the latest method would have read it; to keep a real change in the "
            "figures, give it as intervention= (--intervention)."
        )
    return " ".join(words)


def find_years(
    firsts: Mapping[str, First], daily: Daily, asked: Trend, fitter: Fitter
) -> Years | None:
    jobs = for_each(lambda first: _job(first, daily, asked), firsts)
    each, changes, models, scales = {}, {}, {}, {}
    for label, answer in fitter.answer(jobs).items():
        series = firsts[label].series
        with about(label):
            if isinstance(answer, Unfitted):
                check = next((c for c in _REFUSING if how_to_ignore(c) in answer.reason), "days")
                warn(f"There are no annual figures. {answer.reason}", check=check)
                continue
            column, flow = series.column.name, series.column.flow
            scales[label] = _scale(column, flow, _units(series, asked), asked.flow_unit)
        each[label] = pd.DataFrame(answer["years"]).set_index("year")
        changes[label] = pd.DataFrame(answer["change"], columns=COLUMNS).set_index("figure")
        choice = jobs[label].choice
        models[label] = with_whole_model(formula_of(choice), series.rows.roles, choice.settings)
    if not each:
        return None
    notes = [_meaning(asked), *by_text(models), *by_text(scales)]
    table, change = (pd.concat(tables, names=["series"]) for tables in (each, changes))
    return Years(table, change, notes, asked.first_month)


def _scale(column: Any, flow: Any, units: LoadUnits | None, given: str | None) -> str:
    if units is None:
        return ""
    scale = f"`load` is the year's mean of {column} times {flow}, in their own units."
    if units.kg_a_day:
        return f"{scale} The kilograms take these to be {units.value} and {units.flow}."
    if given and not units.value:
        warn(f"The unit of {column} is not known. {_NO_KILOGRAMS}.", check="units")
    return scale if all(units) else f"{scale} {_NO_KILOGRAMS}."


def _figures(
    fit: Fitted, days: Calendar, years: pd.Index, flow: Any, window: int | None
) -> dict[str, Figure]:
    """As in EGRET, the flows' part is what a figure owes to having other than all years' flows."""
    multipliers = {"mean": None, "load": quoted(flow)} if flow else {"mean": None}
    draws = functools.partial(yearly_draws, fit, days, years, [*multipliers.values()])
    memory = min(_MEMORY, float(np.nanmedian(fit.data.gaps)) / 3)
    (realised,) = draws(realised=Realised(memory=memory))
    if not flow:
        return {"mean": Figure(realised[0])}
    flows = Flows.of(days, flow).thinned(fit, window)
    both, expected = draws(flows, [None, window]), draws()
    same = np.arange(realised.shape[-1]) % both.shape[-1]  # a short fit's draws are used again
    steady, moving, own = np.concatenate([both, expected])[..., same]
    found = {}
    for i, name in enumerate(multipliers):
        found[name] = Figure(realised[i], own[i] - steady[i])
        if name == "load" or flow in days.encoding.fitted:
            found[f"normalised_{name}"] = Figure(moving[i], moving[i] - steady[i])
    return found


def _yearly(
    fits: Sequence[Fitted],
    shares: Sequence[float],
    daily: pd.DataFrame,
    flow: Any,
    start_month: int,
    kg_a_day: float | None,
    months: Sequence[int] | None,
    window: int | None,
    periods: tuple[Period, Period] | None,
) -> Answer:
    """Means and loads, realised and flow-normalised, for the years that were sampled."""
    fit, load = fits[0], quoted(flow) if flow else None
    days = calendar_of(fit, daily, start_month, load, flow=flow, months=months)
    sampled = year_of(np.asarray(days.support.times), start_month)
    marks = days.marks.loc[sampled.min() : sampled.max()]
    if marks.empty:
        raise InputError(
            f"The daily table runs from {days.year[0]} to {days.year[-1]}, and the samples from "
            f"{sampled.min()} to {sampled.max()}; give the days of the years that were sampled."
        )
    each = [_figures(one, days, marks.index, flow, window) for one in fits]
    found, kilograms = {name: mixed([one[name] for one in each], shares) for name in each[0]}, {}
    doubt_years(fit, days, marks.index, bool(flow))
    covered = pd.Series(days.length).groupby(days.year).sum()[marks.index].to_numpy()
    for name in ("load", "normalised_load") if kg_a_day else ():
        kilograms[f"{name}_kg_day"] = found[name].times(kg_a_day)
        kilograms[f"{name}_kg_year"] = found[name].times(kg_a_day * covered[:, None])
    years = _with_ends(found, marks.index).join(marks).join(_with_ends(kilograms, marks.index))
    changes = changes_in(found | kilograms, days, marks, periods)
    return {"years": years.reset_index().to_dict("list"), "change": changes}


def _with_ends(figures: Mapping[str, Figure], years: pd.Index) -> pd.DataFrame:
    each = {name: summarised(figure.values, 0.95, years) for name, figure in figures.items()}
    return pd.DataFrame(
        {name + end: one[part] for name, one in each.items() for end, part in _ENDS.items()}, years
    )
