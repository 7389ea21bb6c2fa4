"""How each annual figure changed between two periods, and how much of that the flows did."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.annual_doubts import doubt_unlike_periods
from jaxcens.analysis.prediction.annual_means import compared
from jaxcens.analysis.prediction.calendar import Calendar
from jaxcens.base.errors import warn
from jaxcens.base.periods import Period
from jaxcens.report.headline import in_words

ByYear = Float[np.ndarray, "year sample"]
_YEARS = 5  # in each period by default, or a third of a shorter record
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
