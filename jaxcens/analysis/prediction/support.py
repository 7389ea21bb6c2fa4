"""What a fit's samples support: their seasons, their years and the range of their predictors."""

import calendar
import dataclasses
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import doubt, how_to_ignore, is_ignored
from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.rows import name_rows, refuse_rows, rows_labelled
from jaxcens.io.data.observations import Observations
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.parsing import CATEGORY, TIME
from jaxcens.io.text.dates import as_numbers, calendar_years, is_dated
from jaxcens.io.text.numerals import NUMBER, to_number
from jaxcens.io.text.zones import Zone

Mask = Bool[np.ndarray, " row"]
_SEASON = 3  # months on end without a sample; quarterly samples leave two
_FEWEST_SHARED = 5  # days, to compare two tables
_CODE = re.compile(r"-(\d)\1+(\.\1+)?")  # such as -99, -888 or -999.9


def on_local_clock(zone: Zone | None, times: np.ndarray) -> np.ndarray:
    return zone.restore(times).tz_localize(None).to_numpy("datetime64[us]") if zone else times


def month_of(times: np.ndarray) -> Int[np.ndarray, " row"]:
    """From 0, for January."""
    return times.astype("datetime64[M]").astype(int) % 12


def sampled_years(data: Observations) -> Float[np.ndarray, " row"]:
    return calendar_years(np.asarray(data.time)[~data.y.missing])


def month_names(months: Bool[np.ndarray, " month"]) -> str:
    """'November to February, June'."""
    names, runs = calendar.month_name[1:], []
    for first in np.flatnonzero(months & ~np.roll(months, 1)):
        last = (first + np.roll(months, -first).argmin() - 1) % 12
        runs.append(names[first] + f" to {names[last]}" * bool(last != first))
    return ", ".join(runs)


def floats(column: pd.Series) -> Float[np.ndarray, " row"]:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def amounts(encoding: Encoding) -> list[str]:
    """The predictors that are quantities, and not times or labels."""
    return [
        name
        for name in encoding.fitted.select_dtypes("number")
        if name != encoding.time_column and not encoding.parsed.uses[name] & {CATEGORY, TIME}
    ]


def logged(encoding: Encoding) -> list[str]:
    """Those that the formula cannot take at zero."""
    factors = encoding.parsed.factors.values()
    under = {n for f in factors if {"log", "log2", "log10"} & {*f.calls} for n in f.variables}
    found = []
    for name in amounts(encoding):
        if name not in under or encoding.fitted[name].min() <= 0:
            continue
        bare = rf"log\d*\(`?{re.escape(name)}`?\)"  # spares evaluating the usual case
        if re.search(bare, encoding.terms) or not _takes_zero(encoding, name):
            found.append(name)
    return found


def _takes_zero(encoding: Encoding, name: str) -> bool:
    try:
        X = encoding.materialise(encoding.fitted[:1].assign(**{name: 0}))
        return bool(np.isfinite(X).all())
    except InputError:
        return False


def without_codes(column: pd.Series, words: Mapping[str, str]) -> pd.Series:
    """With the numbers that the user calls missing made empty. A 99 may be a real flow."""
    numbers = [to_number(w, ".") for w in words if words[w] == "missing" and NUMBER.fullmatch(w)]
    codes = [code for code in numbers if code is not None and not 0 <= code < 999]
    return column.mask(np.isin(floats(column), codes)) if codes else column


def refuse_codes(name: Any, column: pd.Series, positive: bool, remedy: str = "") -> None:
    """A number below zero is no flow, and one like -9999 is no measurement of anything."""
    values = floats(column)
    odd = list(np.unique(values[values < 0])) if positive else _codes(values)
    if not odd:
        return
    code = f"{odd[0]:.12g}"
    remedy = remedy or (
        f"if {code} stands for a missing value, pass words={{{code}: 'missing'}} "
        f"(--word={code}=missing), and otherwise correct or empty those cells"
    )
    with rows_labelled(column.index):
        what = "below zero" if positive else "a code"
        refuse_rows(np.isin(values, odd), f"{name} is {what} in {{rows}}; {remedy}.", column)


def _codes(values: Float[np.ndarray, " row"]) -> list[float]:
    """Numbers that look like codes, and lie far below the rest: -222 may be a redox potential."""
    alike = [v for v in np.unique(values[values <= -99]) if _CODE.fullmatch(f"{v:.12g}")]
    rest = values[np.isfinite(values) & ~np.isin(values, alike)]
    return [v for v in alike if len(rest) > 1 and v < 3 * min(rest.min(), 0)]


def by_day(local: np.ndarray, values: Float[np.ndarray, " row"]) -> pd.Series:
    return pd.Series(values).groupby(np.floor(as_numbers(local))).mean()


def require_one_unit(name: Any, sampled: pd.Series, given: pd.Series) -> Float[np.ndarray, " day"]:
    """Refuse a steady ratio between two `by_day`. Returns the log ratios on the days they share."""
    ratios = np.log(given[given > 0] / sampled[sampled > 0]).dropna().to_numpy()
    if len(ratios) < _FEWEST_SHARED or is_ignored("flows"):
        return ratios[:0]
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if abs(middle) > max(np.log(1.3), 2 * (high - low)):
        raise InputError(
            f"The table and the samples disagree on the {len(ratios):,} days that they share: the "
            f"table's {name} is about {np.exp(middle):.4g} times the samples'. Give both in one "
            f"unit and from one gauge, or if that is meant, pass {how_to_ignore('flows')}."
        )
    return ratios


@dataclasses.dataclass(frozen=True)
class Support:
    """The rows that had a response. Times are on the local clock, or None without dates."""

    times: np.ndarray | None  # of the group that is asked for
    months: Bool[np.ndarray, " month"]  # sampled, or too near a sampled one to doubt
    values: pd.DataFrame  # the predictors that are amounts
    value_times: np.ndarray | None  # of those; NaT in another group
    logged: Collection[str]

    @classmethod
    def of(cls, fit: Fitted, group: int) -> "Support":
        data, encoding, seen = fit.data, fit.encoding, ~fit.data.y.missing
        if encoding is None:
            values, rows = pd.DataFrame(data.X[seen], columns=data.names), None
        else:
            values, rows = _own_values(encoding, data.X[seen])
        positive = logged(encoding) if encoding else []
        if data.time is None or not is_dated(data.time):
            return cls(None, np.ones(12, bool), values, None, positive)
        local, own = on_local_clock(data.zone, data.time[seen]), data.group[seen] == group
        each = None if rows is None else np.where(own, local, np.datetime64("NaT", "us"))[rows]
        return cls(local[own], _months_supported(local), values, each, positive)

    def compare(self, table: pd.DataFrame, local: np.ndarray) -> None:
        """The table's predictors with the samples', on the days that both have."""
        for name in self.values if self.value_times is not None else ():
            sampled = by_day(np.asarray(self.value_times), floats(self.values[name]))
            apart = np.abs(require_one_unit(name, sampled, by_day(local, floats(table[name]))))
            for factor, share in ((10, 0.05), (2.5, 0.5)) if name in self.logged else ():
                if (count := (apart > np.log(factor)).sum()) > max(2, share * len(apart)):
                    doubt(
                        "flows",
                        f"The table and the samples differ in {name} by over {factor} times on "
                        f"{count:,} of the {len(apart):,} days that they share; check that both "
                        "are from one gauge, and in one unit throughout.",
                    )
                    break

    def beyond(self, name: str, table: pd.DataFrame) -> tuple[Mask, Mask]:
        """Far below and far above: by the width of the sampled range, or under a quarter of it."""
        values, sampled = floats(table[name]), floats(self.values[name])
        least, most = sampled.min(), sampled.max()
        if name in self.logged:
            return (values > 0) & (values < least / 4), values > 2 * most
        return values < 2 * least - most, values > 2 * most - least

    def far_rows(self, name: str, table: pd.DataFrame, far: Mask) -> str:
        sampled = floats(self.values[name])
        cells = np.char.mod("%.6g", floats(table[name]))
        with rows_labelled(table.index):
            return (
                f"The table goes far beyond the sampled {name}, {sampled.min():.4g} to "
                f"{sampled.max():.4g}, in {name_rows(far, cells)}."
            )

    def never_sampled(self) -> str:
        share = "Most" if self.months.sum() < 6 else "Part"
        return f"{share} of the year was never sampled: {month_names(~self.months)}."

    def doubt_rows(self, table: pd.DataFrame, local: np.ndarray | None) -> None:
        """For predictions of single rows, which may well lie a little past the record."""
        if local is not None:
            self.compare(table, local)
        for name in self.values:
            if (far := np.logical_or(*self.beyond(name, table))).any():
                remedy = "Predictions there are extrapolated; check the cells and their unit."
                doubt("flows", f"{self.far_rows(name, table, far)} {remedy}")
        if self.times is None or local is None or not len(self.times):
            return
        sampled, days = np.unique(as_numbers(self.times)), as_numbers(local)
        phases = np.sort(np.add.outer([-365.25, 0, 365.25], sampled % 365.25), None)
        if (out := ~self.months[month_of(local)] & (_distance(phases, days % 365.25) > 31)).any():
            doubt(
                "seasons",
                f"{self.never_sampled()} Predictions then ({counted(int(out.sum()), 'row')}) rest "
                f"on the model alone; keep to {month_names(self.months)}.",
            )
        slack = max(183, 2 * np.median(np.diff(sampled)) if len(sampled) > 1 else 0)
        years, known = (times.astype("datetime64[Y]") for times in (local, self.times))
        if (out := ~np.isin(years, known) & (_distance(sampled, days) > slack)).any():
            doubt(
                "years",
                f"There are no samples in {listed(np.unique(years[out]))}, so predictions there "
                "rest on the model alone; keep to the years that were sampled.",
            )


def _months_supported(local: np.ndarray) -> Bool[np.ndarray, " month"]:
    if (local == local.astype("datetime64[Y]")).all():  # values that stand for whole years
        return np.ones(12, bool)
    empty = ~np.isin(np.arange(12), month_of(local))
    starts = np.all([np.roll(empty, -k) for k in range(_SEASON)], 0)
    return ~np.any([np.roll(starts, k) for k in range(_SEASON)], 0)


def _nearest(ordered: np.ndarray, values: np.ndarray) -> Int[np.ndarray, " row"]:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)


def _distance(ordered: np.ndarray, values: np.ndarray) -> Float[np.ndarray, " row"]:
    return np.abs(ordered[_nearest(ordered, values)] - values)


def _own_values(
    encoding: Encoding, X: Float[np.ndarray, "row coef"]
) -> tuple[pd.DataFrame, Int[np.ndarray, " value"] | None]:
    """The amounts behind these rows of X, and which row each is.

    An encoding also holds other series' rows, and those with no response, and a saved one has no
    labels. So rows are known by their predictors.
    """
    values = encoding.fitted[amounts(encoding)]
    if values.empty:
        return values, None
    mix = np.sqrt(np.arange(X.shape[1]) + np.pi)
    keys, fitted = X @ mix, encoding.materialise(encoding.fitted) @ mix
    order = np.argsort(keys)
    rows = order[_nearest(keys[order], fitted)]
    own = np.isclose(keys[rows], fitted, rtol=1e-12, atol=1e-12)
    averaged = 2 * own.sum() < len(X)  # repeats were, and match no row
    return (values, None) if averaged else (values[own], rows[own])
