"""`annual` and `change`: means over years, in the units of the file."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.annual_doubts import doubt_unlike_periods, doubt_years
from jaxcens.analysis.prediction.calendar import Calendar, calendar_of, is_dry, wet_predictors
from jaxcens.analysis.prediction.forecast import Draws
from jaxcens.analysis.prediction.smoothing import draw_errors
from jaxcens.analysis.prediction.support import Mask
from jaxcens.analysis.prediction.wanted_groups import WantedGroup, group_index
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.dominated import is_dominated
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_number, require_whole
from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import doing
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.part import Role
from jaxcens.core.model.variables import State
from jaxcens.io.data import transform
from jaxcens.io.data.types import Label, Table
from jaxcens.io.tables.expressions import columns_in, find_column
from jaxcens.io.tables.response import read_limit

ByYear = Float[np.ndarray, "multiplier year sample"]
_DRAWS, _CHUNK = 1000, 64  # rows at a time, whose draws stay in the cache


def days_to_average(
    fit: Fitted, table: Any, start_month: int, multiply: Any, group: Any = None, **options: Any
) -> Calendar:
    month = require_whole("start_month", start_month, 1)
    require_at_most("start_month", month, 12, "give the number of a month")
    # The exponential of a Student-t value has no mean.
    if fit.model.of(Role.SIGNAL).tails and not transform.is_linear(fit.data.y.transform):
        raise InputError(
            "With Student-t errors a transformed response may have no mean; fit with normal "
            "innovations, or take medians from predict."
        )
    return calendar_of(fit, table, month, multiply, group_index(fit, group), **options)


@doing("Averaging the years")
def _yearly_draws(
    fit: Fitted,
    days: Calendar,
    years: Iterable[int],
    normalise: Any,
    multipliers: list[Any],
    realised: bool = False,
    group: Any = None,
    seed: int = 0,
    only: Mask | None = None,
) -> ByYear:
    """`only` gives the part of each figure that comes from those rows."""
    index, wanted = group_index(fit, group), np.isin(days.year, list(years))
    names = [] if normalise is None else np.atleast_1d(normalise).tolist()
    names = [find_column(name, days.table.columns) for name in names]
    multiplied = columns_in(multipliers[-1], days.table.columns)
    if unused := set(names) - {*days.encoding.fitted, *multiplied}:
        raise InputError(f"The fit does not use {listed(unused)}; normalise one of its predictors.")
    if realised and names:
        raise InputError("A normalised year never happened; leave out realised or normalise.")
    if realised:
        random = np.random.default_rng(require_whole("seed", seed, 0))
        states, errors = draw_errors(random, fit, WantedGroup(index), days.time[wanted], _DRAWS)
    else:
        states = fit.thinned(_DRAWS)
    # Outliers count as faults of measurement, so only the noise's scale enters.
    variance, noise = fit.model.variance(states), np.sqrt(fit.model.of(Role.NOISE).variance(states))
    found, place = [], np.cumsum(wanted) - 1
    for year in years:
        rows = np.flatnonzero(days.year == year)
        table, X, count = days.table.iloc[rows], days.X[rows], days.length[rows]
        if names:
            rows, table, count = days.with_every_years(rows, names)
        dry = is_dry(table, days.flows)
        X = wet_predictors(days.encoding, table, dry) if names else X
        length = days.length[rows] * count / np.bincount(rows, count)[rows]
        weight = np.array([_weights(each, table, length, dry) for each in multipliers])
        used = ~dry if only is None else ~dry & only[rows]
        undefined = np.isnan(weight).all(1)  # the mean of a year that was dry throughout
        rows, X, weight = rows[used], X[used], weight[:, used]
        total, sides = np.zeros((len(multipliers), len(variance))), {}
        if fit.data.sides and len(rows):
            sides = days.encoding.sides(days.encoding.columns(table[used]))
        for start in range(0, len(rows), _CHUNK):
            some = slice(start, start + _CHUNK)
            own = {name: side.to_numpy()[some] for name, side in sides.items()}
            mean, scale = fit.mean_at(states, X[some], own, index), fit.scale_at(states, own)
            if realised:
                mean += scale * errors[:, place[rows[some]]]
                sample = mean + scale * noise[:, None] * random.normal(size=mean.shape)
                values = fit.original(states, sample)
            else:
                values = _expected(fit, states, mean, scale**2 * variance[:, None])
            total += weight[:, some] @ values.T
        found.append(np.where(undefined[:, None], np.nan, total))
    return np.stack(found, 1)


def _expected(fit: Fitted, states: State, mean: Draws, variance: Draws) -> Draws:
    """In the units of the file, for values that are normal on the model's scale."""
    plain = tuple(step for step in fit.data.y.transform if step[0] not in transform.MARKERS)
    if fit.data.box_cox.power == 0:
        return transform.mean_undone(plain, mean, variance)
    # Single precision is three times as fast, and far finer than Laplace's method.
    mean, variance, power = jax.tree.map(np.float32, (mean, variance, states.power))
    logs = np.minimum(fit.data.box_cox.log_mean(mean, variance, power), 88)  # its largest
    return transform.undo(plain, logs).astype(float)


def _weights(
    multiplier: Any, table: pd.DataFrame, length: Float[np.ndarray, " row"], dry: Mask
) -> Float[np.ndarray, " row"]:
    """A dry day has a load, of zero, but no concentration."""
    factor = 1 if multiplier is None else read_limit("multiplier", multiplier, table)
    return length * factor / (length[~dry | (factor == 0)].sum() or np.nan)


def check_years(
    fit: Fitted,
    days: Calendar,
    years: Iterable[int],
    multiply: Any,
    normalise: Any,
    group: Any = None,
) -> None:
    def medians(years: Iterable[int], multiply: Any, only: Mask | None) -> Any:
        draws = _yearly_draws(fit, days, years, None, [multiply], group=group, only=only)
        return np.median(draws[0], 1)

    doubt_years(days, sorted(set(years)), multiply, normalise is not None, medians)


def _summarised(draws: Float[np.ndarray, "row sample"], prob: float, index: Any) -> pd.DataFrame:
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
    realised: bool = False,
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
        realised: By default a figure is what the model expects from that year's predictors. True
            gives what the year was, by adding the errors that its own samples show.
        prob: The probability that each interval holds.
        group: Which group, for a fit with groups.
        seed: The same seed gives the same answer.
        words: Codes in the table beyond those of the fit, such as {-999999: "missing"}.
        ignore: Checks to overrule, from "seasons", "years", "flows" and "days".

    Returns:
        A row for each year: the `mean`, `median`, `lower` and `upper` of its figure. `partial`
        marks a year that is covered only in part, and `unsampled` one with no sample.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.annual(fit).index[0])
        2010
    """
    fit, options = fitted(idata), (prob, realised, group, seed)
    with ignoring(Feedback.among({"ignore": ignore}).ignore):
        days = days_to_average(fit, table, start_month, multiply, group, words=words)
        years = days.marks.index
        found = annual_figures(fit, days, years, normalise, {"mean": multiply}, *options)["mean"]
        check_years(fit, days, years, multiply, normalise, group)
    return found.join(days.marks)


def annual_figures(
    fit: Fitted,
    days: Calendar,
    years: pd.Index,
    normalise: Any,
    multipliers: Mapping[str, Any],
    prob: float = 0.95,
    *options: Any,
) -> dict[str, pd.DataFrame]:
    """The figures for each multiplier, from one set of predictions."""
    draws = _yearly_draws(fit, days, years, normalise, list(multipliers.values()), *options)
    return {k: _summarised(one, prob, years) for k, one in zip(multipliers, draws, strict=True)}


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


def change(
    idata: AnyResult,
    before: int | tuple[int, int],
    after: int | tuple[int, int],
    table: Table | None = None,
    normalise: str | Sequence[str] | None = None,
    multiply: str | float | None = None,
    start_month: int = 1,
    *,
    realised: bool = False,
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
        realised: By default a figure is what the model expects from that year's predictors. True
            gives what the year was, by adding the errors that its own samples show.
        prob: The probability that each interval holds.
        group: Which group, for a fit with groups.
        seed: The same seed gives the same answer.
        words: Codes in the table beyond those of the fit, such as {-999999: "missing"}.
        ignore: Checks to overrule, from "seasons", "years", "flows" and "days".

    Returns:
        The rows `difference` and `percent`, each with its interval and the chance of an increase.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.change(fit, (2010, 2012), 2024).loc["percent", "upper"] < 0)
        True
    """
    fit = fitted(idata)
    with ignoring(Feedback.among({"ignore": ignore}).ignore):
        days = days_to_average(fit, table, start_month, multiply, group, words=words)
        first = _period("before", before, days.marks.index)
        years = first + _period("after", after, days.marks.index)
        (draws,) = _yearly_draws(fit, days, years, normalise, [multiply], realised, group, seed)
        doubt_unlike_periods(days, years)
        check_years(fit, days, years, multiply, normalise, group)
    old, new = draws[: len(first)].mean(0), draws[len(first) :].mean(0)
    percent = 100 * (new / old - 1) if (old > 0).all() else old * np.nan
    rise = np.nan if np.isnan(new - old).any() else (new > old).mean()
    found = _summarised(np.stack([new - old, percent]), prob, pd.Index(["difference", "percent"]))
    return found.assign(**days.marks.loc[years].any(), p_increase=rise)
