"""`lag(x, k)`: x as it was k steps of the grid before, in the same group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data import spacing as grids
from jaxcens.io.formulas.encoding import checked_column
from jaxcens.io.formulas.parsing import PLAIN, Lag
from jaxcens.io.tables.expressions import lookup
from jaxcens.io.tables.names import find_column

Values = Float[np.ndarray, " row"]
Steps = Int[np.ndarray, " row"]
_APART = 2**40  # steps between two groups, so that no lag reaches from one to the other


def unlagged(lag: Lag, table: pd.DataFrame, words: Mapping[str, str]) -> Values:
    """Its expression on each row."""
    given = {name: table[find_column(name, table.columns)] for name in lag.columns}
    read = pd.DataFrame({k: checked_column(k, v, {PLAIN}, words, None) for k, v in given.items()})
    values = as_floats("The argument of lag()", lookup(lag.expression, read))
    refuse_rows(
        ~np.isfinite(values) & read.notna().all(axis=1).to_numpy(),
        f"{lag.expression} is not a finite number in {{rows}}; correct the cells, empty them, or "
        "use another transform.",
    )
    return values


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
    if freq == grids.UNEVEN or not (
        spacing := grids.stated(freq, time) if freq else grids.recognised(time[order], follows)
    ):
        raise InputError(
            "lag() counts steps of a grid, and these times are uneven; give freq=, such as "
            "freq='month', or add a column of the earlier values to the table."
        )
    age = grids.steps_on(spacing, time, pd.Series(time).groupby(codes).transform("min").to_numpy())
    return age, age + _APART * codes
