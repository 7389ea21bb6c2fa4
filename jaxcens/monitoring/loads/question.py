"""The question of loads: each year's mean and load, from a second fit of each series."""

import calendar
import copy
import dataclasses
import functools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analysis.prediction.support import month_names
from jaxcens.base.doubts import about, is_ignored
from jaxcens.base.errors import InputError, by_text, warn
from jaxcens.base.input_options import Trend
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.io.formulas.remarks import with_whole_model
from jaxcens.io.tables.conversion import only_unit
from jaxcens.io.tables.daily import Daily
from jaxcens.io.tables.series import Series
from jaxcens.io.text.units import read_unit
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.loads.faults import Account, accounts_of, chances_of_fault, note_faults
from jaxcens.monitoring.loads.figures import COLUMNS, changes_in_words, summary
from jaxcens.monitoring.loads.model import choose_for_years
from jaxcens.monitoring.pipeline import Question, Request, Results, SeriesResult, fit_each
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.steps import on_days
from jaxcens.report import charts, network

_MEANING = (
    "The annual figures come from a second fit. `mean` and `load` are what each year was, given "
    "its samples; the normalised ones are expected values under {} flows."
)
_NO_KILOGRAMS = (
    "For kilograms, give both units, as unit='mg/L' and flow_unit='m3/s' (--unit, --flow-unit)"
)
_REFUSING = "days", "flows", "seasons"  # the checks that can withhold the years
# In a column's name, where letter case means nothing, only these are beyond doubt.
_PER = r"(?:[/_ .]|[_ .]?per[_ .]?)?"
_OF_VALUES = {f"{p}g{_PER}l": f"{p[1]}g/L" for p in ("[m]", "[uµμ]", "[n]")} | {
    f"g{_PER}m[3³]": "g/m3"
}
_OF_FLOWS = {f"cms|cumecs?|m[3³]{_PER}s": "m3/s", f"cfs|ft[3³]{_PER}s": "ft3/s"}
_OF_FLOWS |= {f"l{_PER}s": "L/s", f"m[3³]{_PER}d(?:ay)?": "m3/d"}
_DIMENSIONS = "mass/volume", "volume/time"


class LoadUnits(NamedTuple):
    value: str
    flow: str

    @property
    def kg_a_day(self) -> float | None:
        """Of a load of 1. The base units are the gram, the litre and the second."""
        value, flow = map(read_unit, self)
        known = (value.dimension.partition(" ")[0], flow.dimension) == _DIMENSIONS
        return value.size * flow.size * 86400 / 1000 if known else None


def check_flow_unit(unit: str | None) -> None:
    if unit is not None and read_unit(str(unit)).dimension != _DIMENSIONS[1]:
        raise InputError(
            f"flow_unit is {unit!r}; give a volume per time, such as m3/s, cfs or L/s."
        )


def _in_name(name: Any, spellings: dict[str, str]) -> str:
    for pattern, unit in spellings.items():
        if re.search(rf"(?:^|[_ .,(\[])(?:{pattern})(?: as \w+)?[)\]]?$", str(name).lower()):
            return unit
    return ""


def load_units(rows: Series, column: Any, flow: Any, flow_unit: str | None) -> LoadUnits:
    """From the options, else a column of units, else the columns' names."""
    flows = rows.selection.units.others.get(flow)
    return LoadUnits(
        rows.response().unit or _in_name(column, _OF_VALUES),
        flow_unit or (_in_name(flow, _OF_FLOWS) if flows is None else only_unit(rows.table, flows)),
    )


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
            summary,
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
                    reason, _, check, cause, remedy = result.refusal
                    check = check if check in _REFUSING else "days"
                    said = f"There are no annual figures. {cause or reason}"
                    warn(said, check=check, remedy=remedy)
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
