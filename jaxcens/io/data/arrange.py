"""From the user's rows to `Observations`: check, sort, combine repeats, fill the grid."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_pandas, index_of, level_order, warn_of_indexes
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, counted, listed, warn_of_idle
from jaxcens.base.input_options import Timing
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data import spacing as grids
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censored_predictor import split_censored, with_censored
from jaxcens.io.data.censoring import as_censored
from jaxcens.io.data.noise import with_noise, with_repeats_settled
from jaxcens.io.data.observations import Observations, Side, design
from jaxcens.io.text.dates import read_times, without_zone, zone_of

_MAX_GRID = 20_000_000


def arrange(y: Any, X: Any = None, **options: Any) -> Observations:
    """X may be a dict, one of whose columns is a `Censored`."""
    X, censored = split_censored(X)
    return with_censored(_arranged(y, X, **options), censored)


def _arranged(
    y: Any,
    X: Any,
    *,
    intercept: bool = True,
    time: Any = None,
    freq: Any = None,
    group: Any = None,
    repeats: str = "refuse",
    noise: Any = False,
    table: pd.DataFrame | None = None,
    **sides: Any,
) -> Observations:
    """`table` is what the rows came from, if they came from one. `sides` are given as X is."""
    repeats = Timing(repeats=repeats).repeats
    warn_of_indexes(y=y, X=X, time=time, group=group, noise=noise, **sides)
    time, group = as_pandas(time), as_pandas(group)
    response = as_censored(y)
    if response.lower.ndim != 1:
        raise InputError(
            f"y has shape {response.shape}; give one series, as censor(values, flag=...) makes "
            "from two columns. For several series, use fit_many."
        )
    if not len(response):
        raise InputError("y has no rows; give at least one series of values.")
    names, matrix = _usable("X", X, response, intercept)
    given = {name: _usable(name, one, response) for name, one in sides.items() if one is not None}
    found = {name: Side.of(*one, centred=name == "sigma") for name, one in given.items() if one[0]}
    codes, group_names = _group_codes(group, len(response))
    data = Observations(response, matrix, names, np.arange(len(response)), codes, group_names)
    labels = None if table is None else table.index
    data = with_noise(
        dataclasses.replace(data, notes=response.notes, labels=labels, sides=found), noise
    )
    if time is None:
        if freq is not None:
            raise InputError("freq states the grid of the times; give time= too.")
        if repeats != "refuse":
            warn_of_idle("repeats", "without time= no rows share a time")
        _warn_of_dated_index(y, X)
        return _sorted(data)
    times = read_times(_index(y, X) if isinstance(time, str) and time == "index" else time)
    data = dataclasses.replace(data, time=_checked_times(times, len(data)), zone=zone_of(times))
    assert data.time is not None
    spacing = None if freq is None or freq == grids.UNEVEN else grids.stated(freq, data.time)
    moments = data.time if spacing is None else _steps(data, spacing)
    data = _sorted(data)
    data = with_repeats_settled(data, moments[data.source], repeats, table)
    if spacing is not None:
        return _on_grid(data, spacing, moments[data.source])
    spacing = None if freq else grids.recognised(np.asarray(data.time), ~np.isnan(data.gaps))
    return data if spacing is None else _on_grid(data, spacing, _steps(data, spacing))


def _usable(
    called: str, X: Any, y: Censored, intercept: bool = False
) -> tuple[tuple[str, ...], np.ndarray]:
    if isinstance(X, str) and called != "X":
        raise InputError(f"{called} is {X!r}; give its values, as for X, or use fit_table.")
    if called == "sigma" and np.isscalar(X):
        raise InputError(
            f"sigma is {X!r}, but it holds predictors of the errors' sd; give a value for each "
            "row. The variance itself is sigma2."
        )
    X = np.full(len(y), X) if called == "offset" and np.isscalar(X) else X
    matrix, names = design(X, len(y), intercept, called)
    unusable = np.isinf(matrix) | np.isnan(matrix) & ~y.missing[:, None]
    refuse_rows(
        unusable.any(1),
        f"{called} is NaN or infinite in {{rows}}, in {listed(np.array(names)[unusable.any(0)])}; "
        "fill it in, or make y NaN there to treat the row as a missing step.",
    )
    return names, matrix


def _index(y: Any, X: Any) -> pd.Index:
    index = index_of(y, X)
    if index is None:
        raise InputError("time is 'index', but neither y nor X has one; give the times themselves.")
    return index


def _warn_of_dated_index(y: Any, X: Any) -> None:
    dates = index_of(y, X)
    if isinstance(dates, pd.DatetimeIndex) and not (dates.inferred_freq and dates[0] < dates[-1]):
        message = "The index holds uneven dates, but rows were taken as consecutive"
        doubt("columns", f"{message}.", "pass time='index'.")


def _checked_times(time: pd.Index, rows: int) -> np.ndarray:
    times = without_zone(time)
    if len(times) != rows:
        raise InputError(f"time has {len(times)} entries but y has {rows}; give one for each row.")
    refuse_rows(~np.isfinite(times), "There is no time in {rows}; fill it in or remove the row.")
    return times


def _group_codes(group: Any, rows: int) -> tuple[np.ndarray, tuple[str, ...]]:
    if group is None:
        return np.zeros(rows, int), ()
    if np.shape(group) != (rows,):
        raise InputError(
            f"group has shape {np.shape(group)} but y has {rows} rows; give one label a row."
        )
    codes, labels = pd.factorize(np.asarray(group, dtype=object))
    refuse_rows(codes < 0, "There is no group in {rows}; fill it in or remove the row.")
    order = pd.unique(codes[level_order(group)])
    return np.argsort(order)[codes], tuple(str(label) for label in labels[order])


def _sorted(data: Observations) -> Observations:
    order = np.lexsort([data.group] if data.time is None else [data.time, data.group])
    if (np.diff(order) > 0).all():
        return data
    keys = "group" if data.time is None else "group and time" if data.group_names else "time"
    return data.take(order).noted(f"The rows were sorted by {keys}.")


def _steps(data: Observations, spacing: grids.Spacing) -> grids.Steps:
    return grids.steps_in_groups(spacing, np.asarray(data.time), data.group)


def _on_grid(data: Observations, spacing: grids.Spacing, steps: grids.Steps) -> Observations:
    assert data.time is not None
    lengths = steps[data.ends] + 1
    if lengths.sum() > max(_MAX_GRID, len(data)):
        raise InputError(
            f"The grid ({spacing}) would have {lengths.sum():,} steps; give a longer freq."
        )
    offsets = np.cumsum(lengths) - lengths
    place = offsets[data.group] + steps
    empty = np.flatnonzero(np.bincount(place) == 0)
    rows = np.insert(np.arange(len(data)), np.searchsorted(place, empty), -1)
    place, absent = np.sort(np.append(place, empty)), rows < 0
    group = np.repeat(np.arange(len(lengths)), lengths)[place]
    grid = spacing.after(data.time[data.starts][group], place - offsets[group])
    known, seen = data.known_noise, ~data.y.missing

    def on_steps(X: np.ndarray) -> np.ndarray:
        constant = np.ptp(X[seen], axis=0) == 0 if seen.any() else False
        return np.where(absent[:, None], np.where(constant, X[np.argmax(seen)], np.nan), X[rows])

    filled = dataclasses.replace(
        data.with_predictors(on_steps),
        y=data.y.take(rows),
        source=np.where(absent, -1, data.source[rows]),
        group=group,
        time=np.where(absent, grid, data.time[rows]),
        spacing=spacing,
        replicate=None if data.replicate is None else data.replicate[rows] & ~absent,
        known_noise=None if known is None else np.where(absent, np.nan, known[rows]),
    )
    note = f"Missing values stand in for {counted(int(absent.sum()), 'absent step')}."
    return filled.noted(note) if absent.any() else filled
