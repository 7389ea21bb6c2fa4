"""The predictors of rows that were not fitted, with their sides and lags."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.prediction.wanted_groups import WantedGroup
from jaxcens.analysis.results.fitted import Fitted, Sides
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data.observations import INTERCEPT, design
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.formulas import lags
from jaxcens.io.formulas.history import with_own_history
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.names import has_column
from jaxcens.io.text.zones import on_local_clock


def zoned(fit: Fitted, times: np.ndarray) -> Any:
    return fit.data.zone.restore(times) if fit.data.zone else times


def future_predictors(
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
    local = None if times is None else on_local_clock(fit.data.zone, times)
    table = with_own_history(encoding, table, local, fit.data.time)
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
