"""The rows that a forecast is for: their times and their predictors."""

import os
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.analysis.results.fitted import Fitted, Sides
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import as_floats, as_pandas
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.core.model.variables import State
from jaxcens.io.data.observations import INTERCEPT, design
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas import lags
from jaxcens.io.tables.expressions import columns_in, find_column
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


class WantedGroup(NamedTuple):
    """One that was never sampled takes its grid and its limits from the one sampled last."""

    place: int
    name: str | None = None
    new: bool = False

    @classmethod
    def of(cls, fit: Fitted, group: Any) -> "WantedGroup":
        data, names = fit.data, fit.data.group_names
        pooled = any(not parameter.shared for parameter in fit.model.parameters)
        if not pooled or group is None or np.ndim(group) or str(group) in names:
            place = group_index(fit, group)
            return cls(place, names[place] if names else None)
        if like := [name for name in names if _spelling(name) == _spelling(str(group))]:
            raise InputError(
                f"No group is called {group!r}; write {like[0]!r} for that one, or another name "
                "for one that was never sampled."
            )
        ends = (data.age if data.time is None else data.time)[data.ends]
        return cls(int(ends.argmax()), str(group), True)

    def effects(self, random: np.random.Generator, fit: Fitted, states: State) -> State:
        """A new group draws its own from the population."""
        own = (p for p in fit.model.parameters if self.new and not p.shared)
        return states._replace(**{p.name: p.draw(random, None, states) for p in own})


def _spelling(name: str) -> list[str]:
    """Its words and its numbers, so that W-03 is w3, but MW-1-1 is not MW-11."""
    pieces = re.findall(r"^-|[^\W\d_]+|\d+", re.sub(r"\.0+$", "", name.casefold().strip()))
    return [piece.lstrip("0") for piece in pieces]


def groups_in(fit: Fitted, table: Any, group: Any) -> dict[Any, Any]:
    """The rows of each group that is asked for, by name or in the formula's column of groups."""
    column = fit.encoding and fit.encoding.parsed.parted.group
    if not (column and isinstance(table, pd.DataFrame) and has_column(column, table)):
        return {group: slice(None)} if not np.ndim(group) else {str(group): slice(None)}
    labels = table[find_column(column, table.columns)]
    if group is not None:
        other = labels.notna() & (labels.astype("str") != str(group))
        refuse_rows(
            other.to_numpy(),
            f"The column {column} names another group than {group!r} in {{rows}}; leave out group.",
        )
        return {group: slice(None)}
    refuse_rows(
        labels.isna().to_numpy(), "There is no group in {rows}; fill it in or remove the row."
    )
    return dict(labels.groupby(labels.to_numpy(object), sort=False).indices)


def has_column(name: str, table: pd.DataFrame) -> bool:
    return name.casefold() in {str(column).casefold() for column in table}


def group_index(fit: Fitted, group: Any) -> int:
    names = fit.data.group_names
    if group is None and len(names) <= 1:
        return 0
    if str(group) not in names:
        remedy = f"choose from {listed(names, 12)}" if names else "this fit has no groups"
        raise InputError(f"A forecast is for one group, and group is {group!r}; {remedy}.")
    return names.index(str(group))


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
    found = _predictors(fit, group, X, dated, times)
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
        return Future(times, ahead, *_predictors(fit, group, X, times, times), _limits(fit, X))
    data = fit.data
    if data.uneven:
        raise InputError("The times are uneven, so steps have no length; give time= (--time).")
    count = require_whole("steps", len(X) if steps is None and X is not None else steps, 1)
    ahead, grid = np.arange(1, count + 1), None
    if data.spacing is not None and data.time is not None:
        grid = data.spacing.after(data.time[data.ends[group.place]].repeat(count), ahead)
    found = _predictors(fit, group, X, grid, data.age[data.ends[group.place]] + ahead)
    return Future(grid, ahead, *found, _limits(fit, X))


def zoned(fit: Fitted, times: np.ndarray) -> Any:
    return fit.data.zone.restore(times) if fit.data.zone else times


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


def _predictors(
    fit: Fitted, group: WantedGroup, X: Any, times: np.ndarray | None, steps: np.ndarray
) -> tuple[np.ndarray, Sides]:
    """`steps` count from the group's first row, and are read only where there are no times."""
    if (encoding := fit.encoding) is not None:
        columns = encoding.columns(_table(fit, group, X, times, steps))
        matrix, sides = encoding.predictors(columns), encoding.sides(columns)
    else:
        X, sides = _parted(fit, X, len(steps))
        intercept = fit.data.names[:1] == (INTERCEPT,)
        matrix = _matrix(X, fit.data.names[intercept:], len(steps), intercept)
    found = {name: np.asarray(side, float) for name, side in sides.items()}
    empty = ~np.isfinite(np.hstack([matrix, *found.values()])).all(1)
    refuse_rows(empty, "A future predictor is empty in {rows}; fill it in.")
    return matrix, found


def _matrix(X: Any, wanted: tuple[str, ...], count: int, intercept: bool = False) -> np.ndarray:
    if isinstance(X, pd.DataFrame):
        named = {str(name): X[name] for name in X}
        X = pd.DataFrame({name: named[find_column(name, named)] for name in wanted}, X.index)
    matrix = design(X, count, intercept)[0]
    if matrix.shape[1] != len(wanted) + intercept:
        remedy = f"give X with {listed(wanted, 12)}" if wanted else "leave out X"
        raise InputError(f"The forecast needs the fit's predictors for each step; {remedy}.")
    return matrix


def _parted(fit: Fitted, X: Any, count: int) -> tuple[Any, dict[str, np.ndarray]]:
    """After a fit to arrays, a table holds the sides' columns too."""
    wanted = {name: side.names for name, side in fit.data.sides.items()}
    if wanted and not isinstance(X, pd.DataFrame):
        every = dict.fromkeys([*fit.data.names, *(n for names in wanted.values() for n in names)])
        names = listed((name for name in every if name != INTERCEPT), 12)
        raise InputError(f"The forecast needs {names} for each step; give X as a table of them.")
    return X, {name: _matrix(X, names, count) for name, names in wanted.items()}


def _table(
    fit: Fitted, group: WantedGroup, X: Any, times: np.ndarray | None, steps: np.ndarray
) -> pd.DataFrame:
    """The future columns for a formula, with its times, its group and its lags filled in."""
    encoding, count = fit.encoding, len(steps)
    assert encoding is not None
    table = pd.DataFrame(index=range(count)) if X is None else pd.DataFrame(X)
    if len(table) != count:
        raise InputError(f"X has {len(table)} rows but the forecast has {count}; give one a step.")
    if encoding.time_column and times is not None:
        table = table.assign(**{encoding.time_column: zoned(fit, times)})
    if encoding.parsed.lags:
        table = table.assign(**_lagged(fit, group, table, times, steps))
    if absent := [name for name in encoding.fitted if not has_column(name, table)]:
        raise InputError(
            f"The forecast needs future values of {listed(absent)}; give a table with these "
            "columns and a row a step (X=, --future)."
        )
    return table


def _lagged(
    fit: Fitted,
    group: WantedGroup,
    table: pd.DataFrame,
    times: np.ndarray | None,
    steps: np.ndarray,
) -> dict[str, np.ndarray]:
    """From the table's earlier rows, or else from the record."""
    data, encoding, found = fit.data, fit.encoding, {}
    assert encoding is not None and data.lagged is not None
    own = (data.group == group.place) & (not group.new)
    if times is not None and data.time is not None and data.spacing is not None:
        steps = steps_on(
            data.spacing, times, data.time[data.starts[group.place]].repeat(len(times))
        )
    for past, (name, lag) in zip(data.lagged.T, encoding.parsed.lags.items(), strict=True):
        same = [
            c
            for c in table
            if str(c).casefold().replace(" ", "") == name.casefold().replace(" ", "")
        ]
        stated = as_floats(name, table[same[0]]) if same else np.nan
        wanted, given = steps.astype(int) - lag.steps, np.full(len(steps), np.nan)
        if all(has_column(column, table) for column in lag.columns):
            given = lags.at_steps(
                lags.unlagged(lag, table, encoding.words), steps.astype(int), wanted
            )
        given = np.where(np.isnan(given), lags.at_steps(past[own], data.age[own], wanted), given)
        found[name] = np.where(np.isnan(stated), given, stated)
        refuse_rows(
            np.isnan(found[name]),
            f"{name} is unknown in {{rows}}, since neither the record nor the table has "
            f"{listed(lag.columns)} at that earlier step. Give the table (X=, --future) a row for "
            "that step if it follows the record, or else give the values in a column called "
            f"{name!r}.",
        )
    return found
