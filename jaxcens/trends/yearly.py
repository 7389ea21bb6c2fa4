"""The annual figures of a table of trends, from a second fit of each series."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.assess.summary import trend_slopes
from jaxcens.base.doubts import about
from jaxcens.base.errors import InputError, by_text, warn
from jaxcens.base.input_options import Trend
from jaxcens.base.settings import Settings
from jaxcens.formulas.expressions import find_column
from jaxcens.formulas.names import quoted
from jaxcens.formulas.observing import Rows
from jaxcens.prediction import support
from jaxcens.prediction.annual_means import annual_figures, check_years, days_to_average
from jaxcens.prediction.calendar import year_of
from jaxcens.results.fitted import Fitted, Unfitted, require_fitted
from jaxcens.trends.batches import fit_each, for_each
from jaxcens.trends.choice import Choice, choose_for_years
from jaxcens.trends.history import history_names, local_days, with_history
from jaxcens.trends.kilograms import LoadUnits, load_units
from jaxcens.trends.rows import model_of
from jaxcens.trends.verdicts import judge_chains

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


class _Record(NamedTuple):
    rows: Rows
    days: pd.DataFrame
    settings: Settings


def check_daily(rows: Rows, daily: pd.DataFrame, flow: Any, alone: bool = True) -> None:
    """Before any sampling, refuse a lack of columns, and one series' flows if they are wrong."""
    encoding = rows.design.encoding
    for name in [*[encoding.time_column] * (not encoding.time_parts), *[flow] * bool(flow)]:
        find_column(str(name), getattr(daily, "columns", ()))
    if not (flow and alone):
        return
    daily, columns = _own_days(daily, rows), rows.design.columns
    flows = support.without_codes(daily[find_column(flow, daily.columns)], encoding.words)
    support.refuse_codes(f"The table's {flow}", flows, True)
    sampled, days = local_days(rows, columns), local_days(rows, daily)
    if sampled is not None and days is not None:
        both = (sampled, columns[flow]), (days, flows)
        support.require_one_unit(flow, *(support.by_day(t, support.floats(q)) for t, q in both))


def _own_days(daily: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    """A column of `by` that the daily table has picks its rows; the others share them."""
    names = {str(name).casefold(): name for name in daily}
    for key in rows.by:
        if (name := names.get(str(key).casefold())) is not None:
            daily = daily[daily[name].astype("str") == str(rows.table[key].iloc[0])]
    return daily


def _record(daily: pd.DataFrame, flow: Any, answered: tuple[Rows, Fitted]) -> _Record:
    rows, fit = answered
    if (days := _own_days(daily, rows)).empty:
        raise InputError("The daily table has no rows for it; check that table's labels.")
    settings = fit.settings.changed(
        outliers=bool(fit.outlying.any()),  # without need, they take storm samples for faults
        prior=dataclasses.replace(fit.settings.prior, power_sd=_POWER_SD),
        draws=max(fit.settings.draws // 2, min(fit.settings.draws, 250)),
        store=Settings().store,
    )
    return _Record(*(with_history(rows, days, flow) if flow else (rows, days)), settings)


def find_years(
    answered: Mapping[str, tuple[Rows, Fitted] | Unfitted],
    column: Any,
    asked: Trend,
    progress: bool,
) -> Years | None:
    """`asked` holds the daily table itself, and the flow's name as the samples' table has it."""
    flow, records = (
        asked.flow,
        for_each(functools.partial(_record, asked.daily, asked.flow), answered),
    )

    def choose(record: _Record) -> Choice:
        return choose_for_years(record.rows, flow, record.settings)

    each, models, scales = {}, {}, {}
    for label, one in fit_each(records, choose, progress).items():
        if isinstance(answered[label], Unfitted):
            continue
        with about(label):
            try:
                fit, (rows, days, _) = require_fitted(one), records[label]
                judge_chains(fit, *trend_slopes(fit).values())
                units = load_units(rows, column, flow, asked.flow_unit) if flow else None
                each[label] = _yearly(fit, days, flow, asked.start_month, units and units.kg_a_day)
                models[label] = model_of(fit)
                scales[label] = _scale(column, flow, units, asked.flow_unit)
            except InputError as error:
                warn(f"There are no annual figures. {error}", check="days")
    if not each:
        return None
    return Years(pd.concat(each, names=["series"]), [_MEANING, *by_text(models), *by_text(scales)])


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
    fit: Fitted, daily: pd.DataFrame, flow: Any, start_month: int, kg_a_day: float | None
) -> pd.DataFrame:
    """Means and loads, realised and flow-normalised, for the years that were sampled."""
    load = quoted(flow) if flow else None
    days = days_to_average(fit, daily, start_month, load, flow=flow)
    history = [name for name in history_names(flow) if name in days.encoding.fitted]
    own = dataclasses.replace(days.support, values=days.support.values.drop(columns=history))
    days, sampled = (
        dataclasses.replace(days, support=own),
        year_of(np.asarray(own.times), start_month),
    )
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
    columns = {
        name + end: one[part] for name, one in figures.items() for end, part in _ENDS.items()
    }
    return pd.DataFrame(columns)
