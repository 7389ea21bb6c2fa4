"""`lag(x, k)`: x as it was k steps of the grid before, in the same group."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.data import spacing as grids
from jaxcens.io.formulas.terms.term import Lookback
from jaxcens.io.tables.expressions import FUNCTIONS, called_name, lookup, parse, unparse
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.predictors import PLAIN, checked_column, require_finite
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import read_times, without_zone

Values = Float[np.ndarray, " row"]
Steps = Int[np.ndarray, " row"]
_APART = 2**40  # steps between two groups, so that no lag reaches from one to the other


class Lag(Lookback):
    name = "lag"

    def __init__(self, call: ast.Call, text: str) -> None:
        counts = [*call.args[1:], *(k.value for k in call.keywords)]
        steps = [getattr(count, "value", None) for count in counts] or [1]
        named = {keyword.arg for keyword in call.keywords} <= {"k"}
        if not (
            call.args and named and len(steps) == 1 and type(steps[0]) is int and steps[0] >= 0
        ):
            raise InputError(
                f"{text} needs a column and a whole number of steps, as in lag(rain, 2)."
            )
        self.text, self.expression, self.steps = text, unparse(call.args[0]), steps[0]
        tree, variables = parse(self.expression)
        called = {called_name(node) for node in ast.walk(tree)}
        if not variables or called - {*FUNCTIONS, "I", ""}:
            raise InputError(
                f"In {text}, only a column or arithmetic on columns can be lagged; put lag() "
                "inside the other function, as in smooth(lag(rain, 2))."
            )
        self.sources = tuple(variables.values())

    def unlagged(self, table: pd.DataFrame, words: Mapping[str, str]) -> Values:
        """Its expression on each row."""
        given = {name: table[find_column(name, table.columns)] for name in self.sources}
        read = pd.DataFrame({k: checked_column(k, v, {PLAIN}, words) for k, v in given.items()})
        values = as_floats("The argument of lag()", lookup(self.expression, read))
        require_finite([self.expression], values[:, None], read.notna().all(axis=1).to_numpy())
        return values

    def at_new_rows(
        self, table: pd.DataFrame, steps: Steps, past: Values, ages: Steps, words: Mapping[str, str]
    ) -> Values:
        """From a column of its own name, or the table's earlier rows, or else the record.

        The table's rows are at `steps`, and the record's `past` values at `ages`.
        """
        earlier = steps - self.steps
        values = at_steps(past, ages, earlier)
        if all(has_column(column, table) for column in self.sources):
            given = at_steps(self.unlagged(table, words), steps, earlier)
            values = np.where(np.isnan(given), values, given)
        for column in table:
            if _without_spaces(column) == _without_spaces(self.text):
                given = as_floats(self.text, table[column])
                values = np.where(np.isnan(given), values, given)
        refuse_rows(
            np.isnan(values),
            f"{self.text} is unknown in {{rows}}, since neither the record nor the table has "
            f"{listed(self.sources)} at that earlier step. Give the table (X=, --future) a row for "
            "that step if it follows the record, or else give the values in a column called "
            f"{self.text!r}.",
        )
        return values


def _without_spaces(name: Any) -> str:
    return str(name).casefold().replace(" ", "")


def at_steps(values: Values, steps: Steps, wanted: Steps) -> Values:
    """The mean of any replicates, or NaN where there is no value."""
    return pd.Series(values).groupby(steps).mean().reindex(wanted).to_numpy(float)


def steps_of(rows: int, time: np.ndarray | None, group: Any, freq: Any) -> tuple[Steps, Steps]:
    """Each row's step in its group; and that on one line, on which the groups lie far apart."""
    codes = np.zeros(rows, int) if group is None else pd.factorize(np.asarray(group, object))[0]
    if time is None:
        age = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        return age, age + _APART * codes
    refuse_rows(~np.isfinite(time), "There is no time in {rows}; fill it in or remove the row.")
    order = np.lexsort([time, codes])
    follows = np.append(False, (np.diff(codes[order]) == 0) & (time[order][1:] > time[order][:-1]))
    spacing = None if freq else grids.recognised(time[order], follows)
    if freq and freq != grids.UNEVEN:
        spacing = grids.stated(freq, time)
    if spacing is None:
        raise InputError(
            "lag() counts steps of a grid, and these times are uneven; give freq=, such as "
            "freq='month', or add a column of the earlier values to the table."
        )
    age = grids.steps_in_groups(spacing, time, codes)
    return age, age + _APART * codes


def with_lags(series: Series, wanted: Mapping[str, Lag]) -> tuple[Series, pd.DataFrame]:
    """With a column for each lag. And by row, what each lag is of, and then the row's step."""
    table, roles, selection = series.table, series.roles, series.selection
    time, group = (lookup(option, table) for option in (roles.time, roles.group))
    time = None if time is None else without_zone(read_times(time, selection.dates))
    values = np.column_stack([lag.unlagged(table, selection.missing) for lag in wanted.values()])
    shifted, ages = np.empty_like(values), np.empty(len(table), int)
    for rows in series.split().values() if selection.by else [series.positions]:
        when, where = (None if one is None else np.asarray(one)[rows] for one in (time, group))
        with rows_labelled(table.index[rows]):
            ages[rows], steps = steps_of(len(rows), when, where, roles.freq)
        for j, lag in enumerate(wanted.values()):
            shifted[rows, j] = at_steps(values[rows, j], steps, steps - lag.steps)
            values[rows, j] = at_steps(values[rows, j], steps, steps)
    columns = dict(zip(wanted, shifted.T, strict=True))
    return series.with_columns(columns), pd.DataFrame(values).assign(age=ages)
