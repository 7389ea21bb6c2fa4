"""The question of loads: each year's mean and load, from a second fit of each series."""

import calendar
import copy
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
from jaxcens.base.doubts import about, ignoring, is_ignored, refusing
from jaxcens.base.errors import InputError, by_text, warn
from jaxcens.base.input_options import Trend
from jaxcens.base.periods import Period
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.io.formulas.remarks import with_whole_model
from jaxcens.io.tables.daily import Daily
from jaxcens.io.tables.names import quoted
from jaxcens.monitoring.annual_model import choose_for_years
from jaxcens.monitoring.changes import COLUMNS, Figure, changes_in, changes_in_words, mixed
from jaxcens.monitoring.faults import Account, accounts_of, chances_of_fault, note_faults, without
from jaxcens.monitoring.fitter import Answer, Job
from jaxcens.monitoring.kilograms import LoadUnits, load_units
from jaxcens.monitoring.pipeline import Question, Request, Results, SeriesResult, fit_each
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.steps import on_days
from jaxcens.monitoring.verdicts import judge_chains
from jaxcens.report import charts, network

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

    def drawn(self, result: SeriesResult) -> network.Annual | None:
        """One series' part of the report."""
        label = result.label
        if result.samples is None or label not in self.table.index.levels[0]:
            return None
        year, title = _name_of_year(self.first_month), result.samples.title
        table: pd.DataFrame = self.table.loc[label].dropna(axis=1, how="all").rename_axis(year)
        load = (
            ("load_kg_year", "kg a year")
            if "load_kg_year" in table
            else ("load", f"{title} × flow")
        )
        drawn = {
            "mean": charts.of_years(table, "mean", title, year, result.row.get("standard")),
            "load": charts.of_years(table, *load, year),
        }
        return network.Annual(changes_in_words(self.changes.loc[[label]]), drawn, table)


def _name_of_year(first_month: int) -> str:
    if first_month == 1:
        return "year"
    months = f"{calendar.month_abbr[first_month]} to {calendar.month_abbr[first_month - 1]}"
    return f"{'water year' if first_month == 10 else 'year'} ({months}), by its end"


def _accounts(result: SeriesResult, settings: Settings) -> list[Account]:
    series, data = result.series, result.choice.data
    if not settings.outliers or is_ignored("outliers"):
        return accounts_of(np.zeros(len(data)))
    flow, columns = series.column.flow, series.rows.table
    flows = columns[flow].to_numpy(float, na_value=np.nan)[data.source] if flow else None
    return accounts_of(chances_of_fault(data, flows))


def _settings(of_trend: Settings) -> Settings:
    no_slow = {name: usual for name, usual in vars(Prior()).items() if name.startswith("slow_")}
    return of_trend.changed(
        slow=False,  # this model has its own curve in time
        prior=dataclasses.replace(of_trend.prior, **no_slow),
        draws=max(of_trend.draws // 4, min(of_trend.draws, 250)),
        store=("imputed",),
    )


class LoadQuestion(Question):
    """It is asked of the series whose trend has an answer."""

    def __init__(self, request: Request, daily: Daily) -> None:
        super().__init__(request)
        self.days = daily

    def prepare(self, results: Results) -> None:
        """They have been read, and each comes with its trend's model, which finds its faults."""

    def job(self, result: SeriesResult) -> Job:
        series, asked, settings = result.series, self.request.asked, self.request.settings
        rows, adjustments, steps = series.modelled()
        days = self.days.of(rows)
        if days.empty:
            raise InputError("The daily table has no rows for it; check that table's labels.")
        accounts = _accounts(result, settings)
        choice = choose_for_years(rows, adjustments, days, _settings(settings), accounts[0].faults)
        note_faults(result.choice.data, accounts)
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
        return Job(choice._replace(steps=steps), summarise)

    def years(self, trends: Results) -> Years | None:
        """A series with no annual figures keeps its trend."""
        asked = self.request.asked
        results = {label: copy.copy(result) for label, result in trends.items()}
        fit_each(self, results)
        tables, changes, models, scales = {}, {}, {}, {}
        for label, result in results.items():
            with about(label):
                if result.refusal:
                    reason, _, check = result.refusal
                    check = check if check in _REFUSING else "days"
                    warn(f"There are no annual figures. {reason}", check=check)
                    continue
                scales[label] = _scale(result.series, asked)
            assert result.job is not None
            answer, choice, roles = result.answer, result.job.choice, result.series.rows.roles
            tables[label] = pd.DataFrame(answer["years"]).set_index("year")
            changes[label] = pd.DataFrame(answer["change"], columns=COLUMNS).set_index("figure")
            models[label] = with_whole_model(choice.formula, roles, choice.settings)
        if not tables:
            return None
        notes = [_meaning(asked), *by_text(models), *by_text(scales)]
        table, change = (pd.concat(each, names=["series"]) for each in (tables, changes))
        return Years(table, change, notes, asked.first_month)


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
    flows = f"the nearest {asked.flow_window} years'" if asked.flow_window else "every year's"
    words = [_MEANING.format(flows)]
    if asked.months:
        months = month_names(np.isin(np.arange(1, 13), asked.months)) or "every month"
        words.append(f"A year is {months} alone, and is named for the year in which it ends.")
    elif asked.first_month > 1:
        words.append(
            f"A {'water year' if asked.first_month == 10 else 'year'} starts in "
            f"{calendar.month_name[asked.first_month]}, and is named for the year in which it ends."
        )
    if asked.step is not None:
        words.append(
            "Every year is as the latest method would have read it; to keep a real change in the "
            "figures, give it as intervention= (--intervention)."
        )
    return " ".join(words)


def _scale(series: SiteSeries, asked: Trend) -> str:
    column, flow, units = series.column.name, series.column.flow, _units(series, asked)
    if units is None:
        return ""
    scale = f"`load` is the year's mean of {column} times {flow}, in their own units."
    if units.kg_a_day:
        return f"{scale} The kilograms take these to be {units.value} and {units.flow}."
    if asked.flow_unit and not units.value:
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
