"""Flow normalisation: each day of a year, paired with the flows of that day in other years."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.analysis.prediction.calendar import Calendar, is_dry, wet_predictors
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arrays import floats
from jaxcens.base.errors import InputError, listed
from jaxcens.io.formulas.encoding import Matrix
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.names import find_column

_AT_ONCE = 2**14  # pairs, since evaluating a formula costs the same for few rows as for some
_ENOUGH = 600  # flows, in a thinned window

Windows = Sequence[int | None]  # each is the number of years that lend their flows, or all


class Pairs(NamedTuple):
    """What one year's figure adds up."""

    rows: Int[np.ndarray, " pair"]  # of the calendar
    table: pd.DataFrame
    lengths: Float[np.ndarray, "window pair"]  # the time that each stands for
    X: Matrix


@dataclasses.dataclass(frozen=True)
class Flows:
    """The distinct values that some columns take on each day of the year."""

    days: Calendar
    names: list[Any]
    day: Int[np.ndarray, " row"]  # of the year, as 1231
    value: Int[np.ndarray, " row"]  # which one each row has
    first: Int[np.ndarray, " value"]  # a row that has it
    weight: Float[np.ndarray, " value"]  # 1, unless they are thinned

    @classmethod
    def of(cls, days: Calendar, normalise: Any) -> "Flows":
        """A flow takes its history along."""
        columns, parsed = days.table.columns, days.encoding.parsed
        names = [find_column(name, columns) for name in np.atleast_1d(normalise).tolist()]
        unused = set(names) - {*parsed.read, *columns_in(days.multiply, columns)}
        if unused:
            raise InputError(
                f"The fit does not use {listed(unused)}; normalise one of its predictors."
            )
        names += [name for name, history in parsed.histories.items() if history.column in names]
        dates = pd.DatetimeIndex(days.local)
        day = np.asarray(dates.month * 100 + dates.day)
        day[day == 229] = 228
        keys = [day, *(days.table[name].to_numpy() for name in names)]
        value = days.table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        first = np.unique(value, return_index=True)[1]
        return cls(days, names, day, value, first, np.ones(len(first)))

    def _time_in(self, year: int, window: int | None) -> Float[np.ndarray, " value"]:
        """Of each value, in the years round one. At an end of the table, those slide inward."""
        years = self.days.year
        length = window or np.ptp(years) + 1
        start = max(min(year - (length - 1) // 2, years[-1] - length + 1), years[0])
        inside = (start <= years) & (years < start + length)
        return np.bincount(self.value, self.days.length * inside)

    def _paired(self, year: int, windows: Windows) -> tuple[Pairs, Int[np.ndarray, " pair"]]:
        """As yet without X; and the value that each pair has."""
        days, day, rows = self.days, self.day[self.first], np.flatnonzero(self.days.year == year)
        times = np.array([self._time_in(year, window) for window in windows])
        value = np.flatnonzero((times * self.weight).any(0))
        lent = pd.DataFrame({"value": value, "day": day[value]})
        pairs = pd.DataFrame({"row": rows, "day": self.day[rows]}).merge(lent, on="day")
        rows, value = pairs["row"].to_numpy(), pairs["value"].to_numpy()
        shares = np.array([time[value] / np.bincount(day, time)[day[value]] for time in times])
        swapped = {name: days.table[name].to_numpy()[self.first[value]] for name in self.names}
        lengths = days.length[rows] * shares * self.weight[value]
        return Pairs(rows, days.table.iloc[rows].assign(**swapped), lengths, days.X[:0]), value

    def _with_predictors(self, each: list[Pairs]) -> list[Pairs]:
        table = pd.concat([pairs.table for pairs in each])
        X = wet_predictors(self.days.encoding, table, is_dry(table, self.days.flows))
        parts = np.split(X, np.cumsum([len(pairs.rows) for pairs in each])[:-1])
        return [pairs._replace(X=own) for pairs, own in zip(each, parts, strict=True)]

    def pairs(self, years: Iterable[int], windows: Windows) -> Iterator[Pairs]:
        waiting: list[Pairs] = []
        for year in years:
            if sum(len(pairs.rows) for pairs in waiting) > _AT_ONCE:
                yield from self._with_predictors(waiting)
                waiting = []
            waiting.append(self._paired(year, windows)[0])
        yield from self._with_predictors(waiting)

    def thinned(self, fit: Fitted, window: int | None) -> "Flows":
        """A weighted sample of one flow's values, so that the work is linear in the years.

        It favours those that carry most of the mean or the load, and is spread evenly over months
        and flows. Its weights give both exactly for a middle year, at the posterior mean.
        """
        days, flow = self.days, floats(self.days.table[self.names[0]])[self.first]
        count = _ENOUGH * max(len(days.marks) / (window or np.inf), 1)
        whole = days.marks.index[~days.marks["partial"]]
        if 2 * count > len(flow) or whole.empty:
            return self
        pilot, value = self._paired(whole[len(whole) // 2], [None])
        (pilot,), state = self._with_predictors([pilot]), fit.mean()
        median = np.nan_to_num(fit.original(state, pilot.X @ np.asarray(state.beta)))
        integrands = np.ones(len(value)), median, median * flow[value]
        parts = np.array([np.bincount(value, pilot.lengths[0] * f, len(flow)) for f in integrands])
        parts = parts / np.abs(parts).sum(1, keepdims=True)
        chance = np.clip(count * np.abs(parts).mean(0), count / len(flow) / 4, 1)
        lender = days.year[self.first] * bool(window)  # a window needs each of its years right
        parts = np.vstack([parts * (lender == year) for year in np.unique(lender)])
        order, weight = np.lexsort([flow, self.day[self.first] // 100, lender]), np.zeros(len(flow))
        taken = order[np.diff(np.floor(0.5 + np.cumsum(chance[order])), prepend=0) > 0]
        weight[taken], shares = 1 / chance[taken], parts / chance
        tilt = np.linalg.lstsq(shares * weight @ parts.T, parts @ (1 - weight))[0]
        return dataclasses.replace(self, weight=weight * np.maximum(1 + tilt @ shares, 0))
