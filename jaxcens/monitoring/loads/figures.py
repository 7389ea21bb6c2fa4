"""Each year's mean and load from a fit, how they changed, and how much of that the flows did."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.fitting.sampling import sample_one
from jaxcens.analysis.prediction.annual_doubts import doubt_unlike_periods, doubt_years
from jaxcens.analysis.prediction.annual_means import compared, summarised
from jaxcens.analysis.prediction.calendar import Calendar, calendar_of, year_of
from jaxcens.analysis.prediction.normalising import Flows
from jaxcens.analysis.prediction.yearly_draws import Realised, yearly_draws
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import ignoring, refusing
from jaxcens.base.errors import InputError, warn
from jaxcens.base.periods import Period
from jaxcens.io.tables.names import quoted
from jaxcens.monitoring.fitter import Answer
from jaxcens.monitoring.loads.faults import Account, without
from jaxcens.monitoring.verdicts import judge_chains
from jaxcens.report.headline import in_words

ByYear = Float[np.ndarray, "year sample"]
_YEARS = 5  # in each period by default, or a third of a shorter record
# In days. What sparse samples take for noise lasts this long in rivers that are sampled daily, so
# it does not average away within a flood. It is too short for such samples to see.
_MEMORY = 7.0
_OF_YEAR = {"": "median", "_lower": "lower", "_upper": "upper"}
_SIZES = "difference", "percent", "from_flows", "at_given_flow"
_ENDS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}
_IN_WORDS = {
    "normalised_load": "with wet and dry years evened out, the load",
    "normalised_mean": "with wet and dry years evened out, the mean",
    "load": "the load that was really carried",
    "mean": "the mean as it really was",
}
COLUMNS = (
    *("figure", "before", "after", "before_value", "after_value"),
    *(name + end for name in _SIZES for end in _ENDS),
    *("p_increase", "verdict", "reason"),
)


class Figure(NamedTuple):
    values: ByYear
    of_flows: ByYear | None = None  # what its flows add to the figure under all years' flows

    def times(self, factor: Any) -> "Figure":
        return Figure(
            self.values * factor, None if self.of_flows is None else self.of_flows * factor
        )


def mixed(figures: Sequence[Figure], shares: Sequence[float]) -> Figure:
    """With a share of its draws from each."""
    count = figures[0].values.shape[1]
    source = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
    source = np.random.default_rng(0).permutation(source)  # or a share would be of one chain
    values = np.choose(source, [figure.values for figure in figures])
    parts = [figure.of_flows for figure in figures if figure.of_flows is not None]
    return Figure(values, np.choose(source, parts) if parts else None)


def _named(period: Period) -> str:
    return "-".join(map(str, dict.fromkeys(period)))


def _periods(marks: pd.DataFrame, asked: tuple[Period, Period] | None) -> tuple[Period, ...] | str:
    """Or the reason why there are none."""
    if asked is None:
        whole = marks.index[~marks["partial"]]
        if len(whole) < 2:
            return "A change needs two whole years of daily flows with samples."
        count = int(np.clip(len(whole) // 3, 1, _YEARS))
        return (whole[0], whole[count - 1]), (whole[-count], whole[-1])
    for first, last in asked:
        if not {*range(first, last + 1)} <= {*marks.index}:
            reason = (
                f"There is no change for {_named((first, last))}, since the years with figures run "
                f"from {marks.index[0]} to {marks.index[-1]}; choose periods among them."
            )
            warn(reason, check="years")
            return reason
    return asked


def changes_in(
    figures: Mapping[str, Figure],
    days: Calendar,
    marks: pd.DataFrame,
    asked: tuple[Period, Period] | None,
) -> list[dict[str, Any]]:
    """A record for each figure. `marks` has its years."""
    periods = _periods(marks, asked)
    if isinstance(periods, str):
        return [{"figure": name, "reason": periods} for name in figures]
    counted = ~marks["partial"].to_numpy() | (asked is not None)
    before, after = (counted & marks.index.isin(range(a, b + 1)) for a, b in periods)
    doubt_unlike_periods(days, marks.index[before | after].tolist())
    records = []
    for name, (values, of_flows) in figures.items():
        old, new = values[before].mean(0), values[after].mean(0)
        sizes, rise = compared(old, new)
        if of_flows is not None:
            flows = of_flows[after].mean(0) - of_flows[before].mean(0)
            sizes = np.vstack([sizes, flows, sizes[0] - flows])
        ends = np.quantile(sizes, [*_ENDS.values()], 1).T.ravel().tolist()
        labels = name, *map(_named, periods), float(np.median(old)), float(np.median(new))
        record = dict(zip(COLUMNS, [*labels, *ends], strict=False))
        verdict = "" if np.isnan(rise) else in_words(rise)
        records.append(record | {"p_increase": rise, "verdict": verdict, "reason": ""})
    return records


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


def annual_figures(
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
        {name + end: one[part] for name, one in each.items() for end, part in _OF_YEAR.items()},
        years,
    )


def summary(fit: Fitted, ignored: list[str], accounts: list[Account], **options: Any) -> Answer:
    """`fit` is that of the first account."""
    fits = [fit]
    for account in accounts[1:]:
        again = sample_one(without(fit.data, account.faults), fit.settings)
        fits.append(dataclasses.replace(again, encoding=fit.encoding))
    for one in fits:
        (slope,) = trend_slopes(one).values()
        judge_chains(one, slope)
    with ignoring(ignored), refusing():
        return annual_figures(fits, [account.share for account in accounts], **options)


def briefly(changes: pd.DataFrame) -> pd.DataFrame:
    """For reading. The two parts are in percent of the earlier period, so no unit matters."""
    own = changes[~changes.index.get_level_values("figure").str.contains("_kg_")]
    parts = {f"percent_{name}": 100 * own[name] / own["before_value"] for name in _SIZES[2:]}
    shown = own[["before", "after", "percent", "percent_lower", "percent_upper", "verdict"]]
    return shown.assign(**parts).dropna(axis=1, how="all")


def changes_in_words(changes: pd.DataFrame) -> list[str]:
    """Of one series. The normalised figures lead, since they say whether it is getting cleaner."""
    rows = {key[-1]: row for key, row in changes.iterrows() if pd.notna(row.get("percent"))}
    found = []
    for figure in (name for name in _IN_WORDS if name in rows):
        row, sized = rows[figure], rows.get(f"{figure}_kg_year")
        words = (
            f"From {row['before']} to {row['after']}, {_IN_WORDS[figure]} moved by "
            f"{row['percent']:+.3g}% (95% interval {row['percent_lower']:+.3g}% to "
            f"{row['percent_upper']:+.3g}%)"
        )
        if sized is not None:
            old, new = (float(f"{sized[end]:.3g}") for end in ("before_value", "after_value"))
            words += f", from {old:,.12g} to {new:,.12g} kg a year"
        flows = 100 * row.get("from_flows", 0) / row["before_value"]
        if abs(flows) >= 0.05:
            words += f". The flows account for {flows:+.1f} points of that"
        found.append(f"{words}.")
    return found
