"""The rows that a forecast is for: their times, predictors and limits."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.analysis.prediction.future_predictors import (
    future_predictors,
)
from jaxcens.analysis.prediction.wanted_groups import WantedGroup
from jaxcens.analysis.results.fitted import Fitted, Sides
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import as_pandas
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.response import read_limit
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_times, is_dated, read_times, show_time
from jaxcens.io.text.zones import on_local_clock


class Future(NamedTuple):
    time: np.ndarray | None
    ahead: Int[np.ndarray, " step"]  # rows after the last fitted one, from 1
    X: Float[np.ndarray, "step coef"]
    sides: Sides
    limits: dict[str, Float[np.ndarray, " step"]]  # by edge, in the original units


def table_and_time(fit: Fitted, X: Any, time: Any) -> tuple[Any, Any]:
    """The user's predictors as a table, if they are one; and the times, from it if need be."""
    X, time = as_pandas(X), as_pandas(time)
    if isinstance(X, dict):
        X = pd.DataFrame({name: pd.Series(np.ravel(column)) for name, column in X.items()})
    elif isinstance(X, pd.DataFrame | str | os.PathLike):
        X = Source.of(X).table
    if not isinstance(X, pd.DataFrame):
        return X, time
    if isinstance(time, str) and (time == "index" or time in X):
        return X, X.get(time, X.index)
    if time is None and fit.encoding and fit.encoding.time_column:
        time = times_in(X, fit.encoding.time_column, fit.encoding.time_parts)
    return X, time


def rows_at(fit: Fitted, group: WantedGroup, X: Any, time: Any) -> Future:
    """Rows at any times. With independent errors they need none."""
    X, time = table_and_time(fit, X, time)
    if time is None and (fit.dependent or fit.data.lagged is not None or X is None):
        column = fit.encoding and fit.encoding.time_column
        place = f"a table with the column {column!r}, or " * bool(column)
        kind = "as row numbers from 0" if fit.data.time is None else "with the times"
        raise InputError(f"A prediction needs its times; give {place}time= {kind}.")
    times = np.arange(len(X)) if time is None else checked_times(fit, time)
    dated = None if time is None or fit.data.time is None else times
    found = future_predictors(fit, group, X, dated, times)
    return Future(times, np.arange(len(times)), *found, _limits(fit, X))


def checked_times(fit: Fitted, time: Any) -> np.ndarray:
    times = as_times(time if np.ndim(time) else [time], zone=fit.data.zone)
    dated = fit.data.time is not None and is_dated(fit.data.time)
    if not len(times) or is_dated(times) != dated:
        kind = "dates" if dated else "numbers"
        raise InputError(f"The fit's times are {kind}; give the forecast's as {kind} too.")
    refuse_rows(~np.isfinite(times), "There is no time in {rows}; fill it in or remove the row.")
    return times


def future_rows(fit: Fitted, group: WantedGroup, steps: Any, X: Any, time: Any) -> Future:
    if time is None and np.ndim(steps) == 1:
        steps, time = None, steps
    X, time = table_and_time(fit, X, time)
    if time is not None:
        times, ahead = _given_times(fit, group, time)
        if steps not in (None, len(times)):
            raise InputError(f"steps is {steps} but there are {len(times)} times; leave out steps.")
        return Future(
            times, ahead, *future_predictors(fit, group, X, times, times), _limits(fit, X)
        )
    data = fit.data
    if data.uneven:
        raise InputError("The times are uneven, so steps have no length; give time= (--time).")
    count = require_whole("steps", len(X) if steps is None and X is not None else steps, 1)
    ahead, grid = np.arange(1, count + 1), None
    if data.spacing is not None and data.time is not None:
        grid = data.spacing.after(data.time[data.ends[group.place]].repeat(count), ahead)
    found = future_predictors(fit, group, X, grid, data.age[data.ends[group.place]] + ahead)
    return Future(grid, ahead, *found, _limits(fit, X))


def local_times(fit: Fitted, time: Any, times: np.ndarray) -> np.ndarray:
    """`checked_times(fit, time)` on the samples' clock, or on its own if they name no place."""
    if fit.data.zone is None or fit.data.zone.name == "UTC":
        read = read_times(time if np.ndim(time) else [time])
        return pd.DatetimeIndex(read).tz_localize(None).to_numpy("datetime64[us]")
    return on_local_clock(fit.data.zone, times)


def _limits(fit: Fitted, X: Any) -> dict[str, np.ndarray]:
    if not isinstance(X, pd.DataFrame):
        return {}
    return {
        edge: where.offset + where.factor * read_limit(edge, where.expression, X)
        for edge, where in fit.data.limit_columns.items()
        if columns_in(where.expression, X.columns)
    }


def _given_times(fit: Fitted, group: WantedGroup, time: Any) -> tuple[np.ndarray, np.ndarray]:
    data = fit.data
    if data.time is None:
        raise InputError("This fit has no times; give a number of steps.")
    times = checked_times(fit, time)
    last = data.time[data.ends[group.place]]
    if group.new:  # which has no record to follow
        return times, np.arange(1, len(times) + 1)
    message = f"The time is not after the last fitted one, {show_time(last)}, in {{rows}}"
    refuse_rows(~(times > last), f"{message}; forecast later times, or use predict.")
    if data.spacing is None:
        return times, np.unique(times, return_inverse=True)[1] + 1
    ahead = steps_on(data.spacing, times, last.repeat(len(times)))
    refuse_rows(ahead < 1, f"{message} by a whole step; forecast later times.")
    return times, ahead
