"""`annual` and `change`: means over years, in the units of the file."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.annual_doubts import doubt_unlike_periods, doubt_years
from jaxcens.analysis.prediction.calendar import Calendar, calendar_of
from jaxcens.analysis.prediction.normalising import Flows
from jaxcens.analysis.prediction.yearly_draws import Realised, yearly_draws
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.dominated import is_dominated
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_number, require_whole
from jaxcens.base.doubts import Ignore, ignoring, refusing
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Feedback
from jaxcens.io.data.types import Label, Table


@dataclasses.dataclass(frozen=True)
class _YearlyFigure:
    """Which kind was asked for: expected, normalised or realised."""

    normalise: Any
    window: int | None
    realised: bool
    memory: float | None
    seed: int

    def __post_init__(self) -> None:
        if self.window is not None and self.normalise is None:
            raise InputError(
                "window is for flow normalisation; give normalise= too, or leave it out."
            )
        if self.memory is not None and not self.realised:
            raise InputError(
                "memory is for realised years; give realised=True too, or leave it out."
            )
        if self.realised and self.normalise is not None:
            raise InputError("A normalised year never happened; leave out realised or normalise.")

    def draws(
        self, fit: Fitted, days: Calendar, years: list[int]
    ) -> Float[np.ndarray, "year sample"]:
        flows, realised = None, None
        window = None if self.window is None else require_whole("window", self.window, 1)
        if self.normalise is not None:
            flows = Flows.of(days, self.normalise)
        if self.realised:
            memory = 0 if self.memory is None else require_number("memory", self.memory)
            realised = Realised(require_whole("seed", self.seed, 0), memory)
        found = yearly_draws(fit, days, years, [days.multiply], flows, [window], realised)
        doubt_years(fit, days, years, flows is not None)
        return found[0, 0]


def summarised(draws: Float[np.ndarray, "row sample"], prob: float, index: Any) -> pd.DataFrame:
    tail = (1 - require_number("prob", prob, 0, 1)) / 2
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], 1)
    mean = np.where(is_dominated(draws), np.nan, draws.mean(1))
    return pd.DataFrame({"mean": mean, "median": median, "lower": lower, "upper": upper}, index)


def annual(
    idata: AnyResult,
    table: Table | None = None,
    normalise: str | Sequence[str] | None = None,
    multiply: str | float | None = None,
    start_month: int = 1,
    *,
    window: int | None = None,
    realised: bool = False,
    memory: float | None = None,
    prob: float = 0.95,
    group: Label | None = None,
    seed: int = 0,
    words: Mapping[Any, str] | None = None,
    ignore: Ignore = None,
) -> pd.DataFrame:
    """Each year's mean in the original units, with its interval.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        table: The predictors on every day, with their dates. A formula of time alone needs none.
        normalise: A column, such as "flow". Each day is averaged over every year's value on that
            day of the year, which takes out the effect of wet and dry years.
        multiply: A column or an expression, such as "flow * 86.4", for the mean daily load.
        start_month: The month in which a year starts; 10 gives water years. A year is named for the
            one in which it ends.
        window: Normalise with the flows of only this many years round each one, such as 15. It
            suits a river whose flows have themselves changed.
        realised: By default a figure is what the model expects from that year's predictors. True
            gives what the year was, by adding the errors that its own samples show.
        memory: For realised years, the days over which the noise is correlated. Samples a month
            apart cannot show it; `trend_table` takes 7, or a third of their gap if that is less.
        prob: The probability that each interval holds.
        group: Which group, for a fit with groups.
        seed: The same seed gives the same answer.
        words: Codes in the table beyond those of the fit, such as {-999999: "missing"}.
        ignore: Checks to overrule, from "seasons", "years", "flows", "days" and "outliers".

    Returns:
        A row for each year: the `mean`, `median`, `lower` and `upper` of its figure. `partial`
        marks a year that is covered only in part, and `unsampled` one with no sample.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.annual(fit).index[0])
        2010
    """
    fit, asked = fitted(idata), _YearlyFigure(normalise, window, realised, memory, seed)
    with ignoring(Feedback.among({"ignore": ignore}).ignore), refusing():
        days = calendar_of(fit, table, start_month, multiply, group, words)
        draws = asked.draws(fit, days, list(days.marks.index))
    return summarised(draws, prob, days.marks.index).join(days.marks)


def _period(name: str, value: Any, known: pd.Index) -> list[int]:
    ends = [value] if np.ndim(value) == 0 else list(value)
    whole = all(isinstance(end, numbers.Integral) for end in ends)
    if not whole or len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"{name} is {value!r}; give a year, or a pair such as (1985, 1989).")
    if ((known >= ends[0]) & (known <= ends[-1])).sum() <= ends[-1] - ends[0]:
        raise InputError(
            f"{name} is {value!r}, but not all those years have predictors, which run from "
            f"{known[0]} to {known[-1]}; choose others, or give a table that covers them."
        )
    return list(range(ends[0], ends[-1] + 1))


def compared(
    old: Float[np.ndarray, " sample"], new: Float[np.ndarray, " sample"]
) -> tuple[Float[np.ndarray, "2 sample"], float]:
    """The difference and the percent, and the chance of an increase."""
    percent = 100 * (new / old - 1) if (old > 0).all() else old * np.nan
    rise = np.nan if np.isnan(new - old).any() else float((new > old).mean())
    return np.stack([new - old, percent]), rise


def change(
    idata: AnyResult,
    before: int | tuple[int, int],
    after: int | tuple[int, int],
    table: Table | None = None,
    normalise: str | Sequence[str] | None = None,
    multiply: str | float | None = None,
    start_month: int = 1,
    *,
    window: int | None = None,
    realised: bool = False,
    memory: float | None = None,
    prob: float = 0.95,
    group: Label | None = None,
    seed: int = 0,
    words: Mapping[Any, str] | None = None,
    ignore: Ignore = None,
) -> pd.DataFrame:
    """The difference and the percent change between two periods.

    The percent is NaN unless the earlier mean is surely positive.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        before: The earlier period: a year, or a pair of its first and last years.
        after: The later period.
        table: The predictors on every day, with their dates. A formula of time alone needs none.
        normalise: A column, such as "flow". Each day is averaged over every year's value on that
            day of the year, which takes out the effect of wet and dry years.
        multiply: A column or an expression, such as "flow * 86.4", for the mean daily load.
        start_month: The month in which a year starts; 10 gives water years. A year is named for the
            one in which it ends.
        window: Normalise with the flows of only this many years round each one, such as 15. It
            suits a river whose flows have themselves changed.
        realised: By default a figure is what the model expects from that year's predictors. True
            gives what the year was, by adding the errors that its own samples show.
        memory: For realised years, the days over which the noise is correlated. Samples a month
            apart cannot show it; `trend_table` takes 7, or a third of their gap if that is less.
        prob: The probability that each interval holds.
        group: Which group, for a fit with groups.
        seed: The same seed gives the same answer.
        words: Codes in the table beyond those of the fit, such as {-999999: "missing"}.
        ignore: Checks to overrule, from "seasons", "years", "flows", "days" and "outliers".

    Returns:
        The rows `difference` and `percent`, each with its interval and the chance of an increase.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.change(fit, (2010, 2012), 2024).loc["percent", "upper"] < 0)
        True
    """
    fit, asked = fitted(idata), _YearlyFigure(normalise, window, realised, memory, seed)
    with ignoring(Feedback.among({"ignore": ignore}).ignore), refusing():
        days = calendar_of(fit, table, start_month, multiply, group, words)
        first = _period("before", before, days.marks.index)
        years = first + _period("after", after, days.marks.index)
        doubt_unlike_periods(days, years)
        draws = asked.draws(fit, days, years)
    both, rise = compared(draws[: len(first)].mean(0), draws[len(first) :].mean(0))
    found = summarised(both, prob, pd.Index(["difference", "percent"]))
    return found.assign(**days.marks.loc[years].any(), p_increase=rise)
