"""What a fit's samples support: their seasons, their years and the range of their predictors."""

import calendar
import dataclasses
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arrays import floats
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.rows import name_rows, refuse_rows, rows_labelled
from jaxcens.io.data.observations import Observations
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.tables.flows import by_day, refuse_codes, require_one_unit
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.text.dates import as_numbers, is_dated, month_of
from jaxcens.io.text.zones import on_local_clock

Mask = Bool[np.ndarray, " row"]
_SEASON = 3  # months on end without a sample; quarterly samples leave two


def month_names(months: Bool[np.ndarray, " month"]) -> str:
    """'November to February, June'."""
    names, runs = calendar.month_name[1:], []
    for first in np.flatnonzero(months & ~np.roll(months, 1)):
        last = (first + np.roll(months, -first).argmin() - 1) % 12
        runs.append(names[first] if last == first else f"{names[first]} to {names[last]}")
    return ", ".join(runs)


def logged(encoding: Encoding) -> list[str]:
    """Those that the formula cannot take at zero."""
    factors = encoding.parsed.factors.values()
    under = {n for f in factors if {"log", "log2", "log10"} & {*f.calls} for n in f.variables}
    found = []
    for name in encoding.amounts:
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


@dataclasses.dataclass(frozen=True)
class Support:
    """The rows that had a response. Times are on the local clock, or None without dates."""

    times: np.ndarray | None  # of the group that is asked for
    months: Bool[np.ndarray, " month"]  # sampled, or too near a sampled one to doubt
    values: pd.DataFrame  # the predictors that are amounts
    value_times: np.ndarray | None  # of those; NaT in another group or series
    logged: Collection[str]

    @classmethod
    def of(cls, fit: Fitted, group: int | None) -> "Support":
        """For one group, or for all."""
        data, encoding, seen = fit.data, fit.encoding, ~fit.data.y.missing
        if encoding is None:
            values, positive = pd.DataFrame(data.X, columns=data.names), []
        else:
            values, positive = _amounts(data, encoding), logged(encoding)
        values = values[~values.index.isin(np.flatnonzero(~seen))]
        if data.time is None or not is_dated(data.time):
            return cls(None, np.ones(12, bool), values, None, positive)
        local = on_local_clock(data.zone, data.time)
        own = seen & ((data.group == group) | (group is None))
        times = pd.Series(local).where(own).reindex(values.index).to_numpy() if encoding else None
        return cls(local[own], _months_supported(local[seen]), values, times, positive)

    def checked_values(self, table: Any) -> pd.DataFrame:
        """Those of the amounts that a table for predictions has, under the fit's names."""
        table, found = pd.DataFrame(table), {}
        for name in self.values:
            if has_column(name, table):
                column, positive = table[find_column(name, table.columns)], name in self.logged
                refuse_codes(name, column, positive, "correct the cells or remove the rows")
                with rows_labelled(table.index):
                    refuse_rows(
                        (floats(column) == 0) & positive,
                        f"{name} is zero in {{rows}}, and has no logarithm, so a dry day has no "
                        "prediction; remove those rows. `annual` allows for them.",
                    )
                found[name] = column
        return pd.DataFrame(found)

    def compare(self, table: pd.DataFrame, local: np.ndarray) -> None:
        """The table's predictors with the samples', on the days that both have."""
        for name in self.values.filter(table.columns) if self.value_times is not None else ():
            sampled = by_day(np.asarray(self.value_times), floats(self.values[name]))
            apart = np.abs(require_one_unit(name, sampled, by_day(local, floats(table[name]))))
            for factor, share in ((10, 0.05), (2.5, 0.5)) if name in self.logged else ():
                count = (apart > np.log(factor)).sum()
                if count > max(2, share * len(apart)):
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
        for name in table:
            far = np.logical_or(*self.beyond(name, table))
            if far.any():
                remedy = "Predictions there are extrapolated; check the cells and their unit."
                note("flows", f"{self.far_rows(name, table, far)} {remedy}")
        if self.times is None or local is None or not len(self.times):
            return
        sampled, days = np.unique(as_numbers(self.times)), as_numbers(local)
        phases = np.sort(np.add.outer([-365.25, 0, 365.25], sampled % 365.25), None)
        out = ~self.months[month_of(local)] & (_distance(phases, days % 365.25) > 31)
        if out.any():
            note(
                "seasons",
                f"{self.never_sampled()} Predictions then ({counted(int(out.sum()), 'row')}) rest "
                f"on the model alone; keep to {month_names(self.months)}.",
            )
        slack = max(183, 2 * np.median(np.diff(sampled)) if len(sampled) > 1 else 0)
        years, known = (times.astype("datetime64[Y]") for times in (local, self.times))
        out = ~np.isin(years, known) & (_distance(sampled, days) > slack)
        if out.any():
            note(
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


def _distance(ordered: np.ndarray, values: np.ndarray) -> Float[np.ndarray, " row"]:
    nearest = np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
    return np.abs(ordered[nearest] - values)


def _amounts(data: Observations, encoding: Encoding) -> pd.DataFrame:
    """Indexed by their fitted rows, or by -1 where those are not known."""
    if data.amounts is not None:
        return pd.DataFrame(data.amounts, columns=encoding.amounts)
    # Formats before 6 have them only in the table's order, among those of any other series.
    values = encoding.fitted[encoding.amounts]
    rows = data.in_source_order(np.arange(len(data)))
    rows = rows[data.complete[rows]]
    return values.set_axis(rows if len(rows) == len(values) else [-1] * len(values))
