"""`predict`: the series at any times, given all that was seen; and `forecast`, after the record."""

import dataclasses
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxcens.analysis.prediction.groups import Group, groups_in
from jaxcens.analysis.prediction.new_errors import Draws, draw_errors, with_hidden
from jaxcens.analysis.prediction.new_rows import (
    NewRows,
    checked_times,
    local_times,
    new_rows,
    steps_after,
    table_and_time,
    times_ahead,
    zoned,
)
from jaxcens.analysis.prediction.predictive import limits_by_draw
from jaxcens.analysis.prediction.support import Support
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.dominated import is_dominated, moments
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_choice, require_number, require_whole
from jaxcens.base.arrays import per_row
from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import doing
from jaxcens.base.rows import refuse_rows
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State
from jaxcens.io.data import transform
from jaxcens.io.data.types import Label, Noise, Numbers, Predictors, Table, Times
from jaxcens.io.text.dates import is_dated
from jaxcens.run import machine

SCALES = ("latent", "original", "recorded")
_DRAWS = 4000
_VALUES = 2**24  # draws times rows, by default


@dataclasses.dataclass(frozen=True)
class Forecast:
    """Draws of the future, or of any times, on three scales.

    Attributes:
        latent: the response as it was fitted, with no limits.
        original: the same with the response's transform undone, in the units of the file.
        recorded: `original` as the instrument would record it, held at its limits.
        index: the times, or the steps from 1.
        group: the group that was forecast.
        no_mean: the scales on which the model has no mean, as exp of a Student-t value has none.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.forecast(fit, 3).exceedance(0.05).shape
        (3,)
    """

    latent: Draws
    original: Draws
    recorded: Draws
    index: pd.Index
    group: str | None = None
    no_mean: tuple[str, ...] = ()

    @property
    def draws(self) -> Draws:
        return self.latent

    def exceedance(self, threshold: Any) -> pd.Series:
        """The probability that a sample is above `threshold`, in the original units.

        That is the sample's value before any censoring, with its noise. For the level beneath the
        noise, make the forecast with `noise=False`.
        """
        above = self.original > per_row("threshold", threshold, (len(self.index),))
        return pd.Series(above.mean(0), self.index, name="exceedance")

    def summary(self, prob: float = 0.95, scale: str = "latent") -> pd.DataFrame:
        """A row a step: mean, sd, median, and an interval with equal tails.

        A mean that does not exist, or that a few draws would decide, is NaN, as is its sd.
        """
        require_choice("scale", scale, SCALES)
        tail, draws = (1 - require_number("prob", prob, 0, 1)) / 2, getattr(self, scale)
        lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], 0)
        blank = is_dominated(draws.T)
        if scale == "recorded":  # few draws may pass a limit and still be nothing extreme
            blank &= is_dominated(self.original.T)
        found = moments(draws.T, blank | (scale in self.no_mean))
        return pd.DataFrame(found | {"median": median, "lower": lower, "upper": upper}, self.index)

    def __repr__(self) -> str:
        return repr(self.summary())


def forecast(
    idata: AnyResult,
    steps: int | None = None,
    X: Predictors | None = None,
    *,
    time: Times | None = None,
    group: Label | None = None,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    noise: Noise = True,
    seed: int = 0,
) -> Forecast:
    """Simulate the future, with the uncertainty of the parameters and of censored last rows.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        steps: How many steps of the grid.
        X: Future predictors, a row a step. After `fit_table` it is a table of the columns that the
            formula uses, where the time column is filled in for you.
        time: The dates or times to forecast, in place of `steps`. Uneven times need it.
        group: Which series of a fit with groups. With pooled terms it may be one that was never
            sampled, whose steps count from the last sample of any group.
        floor: The instrument's lower limit, in the original units. By default it is that of the
            table's limit column, or else the latest one.
        ceiling: The same for its upper limit.
        noise: After a fit with noise, True gives a sample's value, and False the level beneath it.
            A known noise has its median sd, unless you give one number, or one for each row.
        seed: The same seed gives the same answer.

    Returns:
        A `Forecast`, which holds the draws.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.forecast(fit, 12).summary(scale="original"))
        12
    """
    fit, random = fitted(idata), np.random.default_rng(require_whole("seed", seed, 0))
    if time is None and steps is not None and np.ndim(steps) == 1:
        steps, time = None, cast(Times, steps)
    table, time = table_and_time(fit, X, time)
    (own, _), *others = groups_in(fit, table, group)
    if others:
        raise InputError(
            "A forecast is for one group, and X has several; use predict for them all."
        )
    rows = new_rows(fit, own, table, times_ahead(fit, own, steps, table, time))
    found = _draw(random, fit, rows, _DRAWS, noise, floor, ceiling, ahead=True)
    if fit.data.time is None:
        return dataclasses.replace(found, index=pd.Index(np.arange(len(rows.X)) + 1, name="step"))
    return found


@doing("Predicting")
def predict(
    idata: AnyResult,
    table: Table | None = None,
    *,
    time: Times | None = None,
    group: Label | None = None,
    noise: Noise = True,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    draws: int | None = None,
    seed: int = 0,
    ignore: Ignore = None,
) -> Forecast:
    """Draw the series at any times, before, within or after the record, given all that was seen.

    The draws are joint, so a sum over days has the right interval. On a grid, the times within one
    step share its error.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        table: The predictors, as `forecast`'s X. After `fit_table` it holds the times too.
        time: The times, if the table lacks them. For a fit with none, row numbers from 0.
        group: Which group. With pooled terms it may be one that was never sampled. By default each
            row has that of the table's column, if the fit's groups came from one.
        noise: After a fit with noise, True gives a sample's value, and False the level beneath it.
            A known noise has its median sd, unless you give one number, or one for each row.
        floor: The instrument's lower limit, in the original units. By default it is that of the
            table's limit column, or else the latest one.
        ceiling: The same for its upper limit.
        draws: By default 4,000, or as few as 1,000 for long tables.
        seed: The same seed gives the same answer.
        ignore: Checks to overrule, of "seasons", "years" and "flows".

    Returns:
        A `Forecast`, which holds the draws.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.predict(fit, time=["2015-03-01", "2020-07-04"]).summary())
        2
    """
    fit, random = fitted(idata), np.random.default_rng(require_whole("seed", seed, 0))
    table, time = table_and_time(fit, table, time)
    groups, places = zip(*groups_in(fit, table, group), strict=True)
    with ignoring(Feedback.among({"ignore": ignore}).ignore):
        each = [
            _supported_rows(fit, own, _some(table, place), _some(time, place))
            for own, place in zip(groups, places, strict=True)
        ]
    total = sum(len(rows.X) for rows in each)
    if draws is None:
        draws = int(np.clip(_VALUES // total, 1000, _DRAWS))
    count = require_whole("draws", draws, 1)
    machine.require_memory(16 * count * total, "ask for fewer draws or rows")
    fit, found = with_hidden(fit), []
    for rows, place in zip(each, places, strict=True):
        given = (_some(option, place) for option in (noise, floor, ceiling))
        found.append(_draw(random, fit, rows, count, *given))
    return found[0] if len(found) == 1 else _joined(found, np.concatenate(places))


def _draw(
    random: np.random.Generator,
    fit: Fitted,
    rows: NewRows,
    count: int,
    noise: Any,
    floor: Any,
    ceiling: Any,
    ahead: bool = False,
) -> Forecast:
    """w = mean + scale (errors + noise), for one group."""
    group, end = rows.group, fit.data.ends[rows.group.place]
    states, latent = draw_errors(random, fit, group, rows.time, count, ahead)
    scale = fit.scale_at(states, rows.sides)
    latent *= scale
    own, more, age = group.effects(random, fit, states), {}, np.arange(len(rows.X))
    unbroken = fit.settings.lagged and (steps_after(fit.data, end, rows.time) == age + 1).all()
    if unbroken:  # or the mean refuses these rows
        last = fit.means(states)[:, None, end - np.arange(fit.settings.lagged)]
        own, more = own._replace(lag_start=last), {"age": age}
    latent += fit.mean_at(own, rows.X, rows.sides, group.place, **more)
    latent += _noise(random, fit, states, noise, scale, len(rows.X))
    original = fit.original(states, latent)
    low, high = _limits(fit, states, rows, {"floor": floor, "ceiling": ceiling})
    no_mean: tuple[str, ...] = ()
    if fit.model.tails and "log" in dict(fit.data.y.transform):
        no_mean = ("original",) if np.isfinite(high).all() else ("original", "recorded")
    index = pd.Index(zoned(fit, rows.time), name="time")
    return Forecast(latent, original, np.clip(original, low, high), index, group.name, no_mean)


def _limits(fit: Fitted, states: State, rows: NewRows, given: dict[str, Any]) -> list[Draws]:
    """The floor and the ceiling: as given, or as in the table, or else as then in force."""
    data, place, found = fit.data, rows.group.place, []
    latest = data.ends[[place]]
    if data.time is not None and is_dated(data.time) == is_dated(rows.time):
        later = data.time[data.group == place][1:]
        latest = data.starts[place] + np.searchsorted(later, rows.time, "right")
    ends = [transform.undo(data.y.transform, end[:, latest]) for end in limits_by_draw(fit, states)]
    for edge, limit in zip(given, np.sort(np.broadcast_arrays(*ends), 0), strict=True):
        if given[edge] is None:
            stated = rows.limits.get(edge, np.nan)
            found.append(np.where(np.isnan(stated), limit, stated))
        else:
            found.append(per_row(edge, given[edge], rows.time.shape))
    return found


def _noise(
    random: np.random.Generator, fit: Fitted, states: State, noise: Any, scale: Any, rows: int
) -> Draws | float:
    """What measuring would add to each of some rows."""
    parts = fit.model.of(Role.NOISE)
    if np.ndim(noise) or np.asarray(noise).dtype != bool:
        sd = per_row("noise", noise, (rows,))
        refuse_rows(~(sd >= 0), "The noise's sd is empty or negative in {rows}; correct it.")
    elif not (noise and parts):
        return 0.0
    elif fit.data.known_noise is None:
        sd = np.sqrt(parts.variance(states))[:, None] * scale
    else:
        sd = np.nanmedian(fit.data.known_noise)
    shape, nu = (len(states.sigma2), rows), parts.degrees_of_freedom(states)
    drawn = random.standard_normal(shape) if nu is None else random.standard_t(nu[:, None], shape)
    return np.multiply(drawn, sd, out=drawn)


def _some(values: Any, rows: Any) -> Any:
    """Of a table, or of an option that may have a value for each row."""
    if isinstance(rows, slice) or not np.ndim(values):
        return values
    return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]


def _joined(each: list[Forecast], rows: np.ndarray) -> Forecast:
    """Several groups' draws, in the order of the table."""
    order = np.argsort(rows)
    draws = (np.hstack([getattr(one, scale) for one in each])[:, order] for scale in SCALES)
    times = each[0].index.append([one.index for one in each[1:]])[order]
    groups = np.repeat([one.group for one in each], [len(one.index) for one in each])[order]
    index = pd.MultiIndex.from_arrays([groups, times], names=["group", times.name])
    latent, original, recorded = draws
    return Forecast(latent, original, recorded, index, None, max(one.no_mean for one in each))


def _supported_rows(fit: Fitted, group: Group, table: Any, time: Any) -> NewRows:
    """The rows to predict, with a warning where the samples say little of them."""
    support = Support.of(fit, None if group.new else group.place)
    values = support.checked_values(table) if fit.encoding else None
    rows = new_rows(fit, group, table, None if time is None else checked_times(fit, time))
    if values is None:
        values = pd.DataFrame(rows.X, columns=fit.data.names)
    dated = time is not None and support.times is not None
    support.doubt_rows(values, local_times(fit, time, rows.time) if dated else None)
    return rows
