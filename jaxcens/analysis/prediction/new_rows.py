"""The rows that a prediction is for: their times, predictors and limits."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.groups import Group
from jaxcens.analysis.results.fitted import Fitted, Sides
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import as_pandas
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data.observations import INTERCEPT, Observations, design
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.terms.history import with_own_history
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.flag_columns import flag_of, look_censored
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.response import read_limit
from jaxcens.io.tables.time_columns import times_in
from jaxcens.io.text.dates import as_numbers, as_times, is_dated, read_times, show_time
from jaxcens.io.text.zones import on_local_clock


class NewRows(NamedTuple):
    group: Group
    time: np.ndarray  # or row numbers from 0, where there are no times
    X: Float[np.ndarray, "row coef"]
    sides: Sides
    limits: dict[str, Float[np.ndarray, " row"]]  # the table's, by edge and in the original units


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


def checked_times(fit: Fitted, time: Any) -> np.ndarray:
    times = as_times(time if np.ndim(time) else [time], zone=fit.data.zone)
    dated = fit.data.time is not None and is_dated(fit.data.time)
    if not len(times) or is_dated(times) != dated:
        kind = "dates" if dated else "numbers"
        raise InputError(f"The fit's times are {kind}; give the forecast's as {kind} too.")
    refuse_rows(~np.isfinite(times), "There is no time in {rows}; fill it in or remove the row.")
    return times


def local_times(fit: Fitted, time: Any, times: np.ndarray) -> np.ndarray:
    """`checked_times(fit, time)` on the samples' clock, or on its own if they name no place."""
    if fit.data.zone is None or fit.data.zone.name == "UTC":
        read = read_times(time if np.ndim(time) else [time])
        return pd.DatetimeIndex(read).tz_localize(None).to_numpy("datetime64[us]")
    return on_local_clock(fit.data.zone, times)


def zoned(fit: Fitted, times: np.ndarray) -> Any:
    return fit.data.zone.restore(times) if fit.data.zone else times


def steps_after(data: Observations, row: int, times: np.ndarray) -> np.ndarray:
    """How far these times lie after a fitted row: in steps, or on uneven times in their unit."""
    if data.time is None:
        if (times % 1).any():
            raise InputError("This fit has no times, so time counts its rows; give whole numbers.")
        return times - data.age[row]
    if data.spacing is None:
        return as_numbers(times) - as_numbers(data.time[[row]])
    return steps_on(data.spacing, times, data.time[[row]])


def times_ahead(fit: Fitted, group: Group, steps: Any, table: Any, time: Any) -> np.ndarray:
    """A forecast's: those that were given, or else the next steps of the grid."""
    data = fit.data
    last = data.ends[group.place]
    if time is None:
        if data.uneven:
            raise InputError("The times are uneven, so steps have no length; give time= (--time).")
        if steps is None and table is not None:
            steps = len(table)
        ahead = np.arange(require_whole("steps", steps, 1)) + 1
        if data.spacing is None or data.time is None:
            return data.age[last] + ahead
        return data.spacing.after(data.time[[last]], ahead)
    if data.time is None:
        raise InputError("This fit has no times; give a number of steps.")
    times, end = checked_times(fit, time), data.time[last]
    if not group.new:  # which has no record to follow
        early = f"The time is not after the last fitted one, {show_time(end)}, in {{rows}}"
        refuse_rows(times <= end, f"{early}; forecast later times, or use predict.")
        same_step = steps_after(data, last, times) <= 0
        refuse_rows(same_step, f"{early} by a whole step; forecast later times.")
    if steps not in (None, len(times)):
        raise InputError(f"steps is {steps} but there are {len(times)} times; leave out steps.")
    return times


def new_rows(fit: Fitted, group: Group, table: Any, times: np.ndarray | None) -> NewRows:
    """With independent errors and no lags they need no times."""
    data, encoding = fit.data, fit.encoding
    if times is None and (fit.dependent or data.lagged is not None or table is None):
        column = encoding and encoding.time_column
        place = f"a table with the column {column!r}, or " if column else ""
        kind = "as row numbers from 0" if data.time is None else "with the times"
        raise InputError(f"A prediction needs its times; give {place}time= {kind}.")
    labels = np.arange(len(table)) if times is None else times
    if encoding is None:
        X, sides = _of_arrays(data, table, len(labels))
    else:
        columns = encoding.columns(_completed(fit, group, table, times, len(labels)))
        X = encoding.predictors(columns)
        sides = {name: side.to_numpy(float) for name, side in encoding.sides(columns).items()}
    empty = ~np.isfinite(np.hstack([X, *sides.values()])).all(1)
    refuse_rows(empty, "A future predictor is empty in {rows}; fill it in.")
    limits = {
        edge: where.offset + where.factor * read_limit(edge, where.expression, table)
        for edge, where in data.limit_columns.items()
        if isinstance(table, pd.DataFrame) and columns_in(where.expression, table.columns)
    }
    return NewRows(group, labels, X, sides, limits)


def _matrix(X: Any, wanted: tuple[str, ...], count: int, intercept: bool = False) -> np.ndarray:
    if isinstance(X, pd.DataFrame):
        named = {str(name): X[name] for name in X}
        X = pd.DataFrame({name: named[find_column(name, named)] for name in wanted}, X.index)
    matrix = design(X, count, intercept)[0]
    if matrix.shape[1] != len(wanted) + intercept:
        remedy = f"give X with {listed(wanted, 12)}" if wanted else "leave out X"
        raise InputError(f"The forecast needs the fit's predictors for each step; {remedy}.")
    return matrix


def _of_arrays(data: Observations, X: Any, count: int) -> tuple[np.ndarray, Sides]:
    """After a fit to arrays, a table holds the sides' columns too."""
    intercept = data.names[:1] == (INTERCEPT,)
    names = data.names[intercept:]
    if data.sides and not isinstance(X, pd.DataFrame):
        every = dict.fromkeys(sum((side.names for side in data.sides.values()), names))
        raise InputError(
            f"The forecast needs {listed(every, 12)} for each step; give X as a table of them."
        )
    sides = {name: _matrix(X, side.names, count) for name, side in data.sides.items()}
    return _matrix(X, names, count, intercept), sides


def _completed(
    fit: Fitted, group: Group, X: Any, times: np.ndarray | None, count: int
) -> pd.DataFrame:
    """The columns for a formula, with its times, lags and histories filled in."""
    encoding, local = fit.encoding, None
    assert encoding is not None
    table = pd.DataFrame(index=range(count)) if X is None else pd.DataFrame(X)
    if len(table) != count:
        raise InputError(f"X has {len(table)} rows but the forecast has {count}; give one a step.")
    if times is not None:
        local = on_local_clock(fit.data.zone, times)
        if encoding.time_column:
            table = table.assign(**{encoding.time_column: zoned(fit, times)})
        if encoding.parsed.lags:
            table = table.assign(**_lagged(fit, group, table, times))
    table = with_own_history(encoding, table, local, fit.data.time)
    absent = [name for name in encoding.fitted if not has_column(name, table)]
    if absent:
        raise InputError(
            f"The forecast needs future values of {listed(absent)}; give a table with these "
            "columns and a row a step (X=, --future)."
        )
    for name in (find_column(name, table) for name in encoding.amounts if fit.data.censored_name):
        flag = flag_of(name, table)
        hidden = (
            np.zeros(count, bool) if flag is None else look_censored(table, name, Roles(), flag)
        )
        refuse_rows(hidden, f"{name} is censored in {{rows}}; give a number, and clear {flag}.")
    return table


def _lagged(
    fit: Fitted, group: Group, table: pd.DataFrame, times: np.ndarray
) -> dict[str, np.ndarray]:
    data, encoding = fit.data, fit.encoding
    assert encoding is not None and data.lagged is not None
    own = (data.group == group.place) & (not group.new)
    steps = steps_after(data, data.starts[group.place], times).astype(int)
    each = zip(data.lagged[own].T, encoding.parsed.lags.values(), strict=True)
    return {
        lag.text: lag.at_new_rows(table, steps, past, data.age[own], encoding.words)
        for past, lag in each
    }
