"""`rise(flow)` and `antecedent(flow, days)`: what the flow did before each day.

A rising river carries more than a falling one, and so does the first flood after a drought.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError, listed
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.parsing import History
from jaxcens.io.tables.flows import by_day, without_codes
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.text.dates import as_numbers, is_dated

Values = Float[np.ndarray, " row"]
_COVERED = 0.9  # of the rows, whose day and the day before must have a flow
_LATE = 31  # days after the first sample, by which a table for predictions should have begun


def daily_means(
    table: pd.DataFrame, flow: Any, local: np.ndarray | None, words: Mapping[str, str]
) -> pd.Series:
    """The mean flow of each day that has one. It is empty without dates."""
    if local is None or not is_dated(local):
        return pd.Series([], dtype=float)
    flows = floats(without_codes(table[find_column(flow, table.columns)], words))
    return by_day(local, np.where(np.isfinite(flows) & (flows >= 0), flows, np.nan)).dropna()


def covers(flows: pd.Series, local: np.ndarray | None) -> bool:
    """Whether these flows by day can give rows at those times their history."""
    if local is None or flows[flows > 0].nunique() < 3:
        return False
    days = np.floor(as_numbers(local))
    return bool((np.isin(days, flows.index) & np.isin(days - 1, flows.index)).mean() >= _COVERED)


def history_at(history: History, flows: pd.Series, local: np.ndarray) -> Values:
    """A dry day counts as the lowest flow, and a gap is crossed by a line.

    It is NaN before the flows begin and after they end.
    """
    logs = np.log(flows.clip(lower=flows[flows > 0].min()))
    logs = logs.reindex(np.arange(flows.index[0], flows.index[-1] + 1)).interpolate()
    if history.half_life is None:
        found = np.tanh(2 * logs.diff().fillna(0))
    else:
        found = np.log(np.exp(logs).ewm(halflife=history.half_life).mean())
    return found.reindex(np.floor(as_numbers(local))).to_numpy()


def with_own_history(
    encoding: Encoding, table: pd.DataFrame, local: np.ndarray | None, sampled: Any
) -> pd.DataFrame:
    """A table of days to predict, with the columns that a fit's formula makes from them.

    `sampled` holds the fit's times.
    """
    wanted = {k: v for k, v in encoding.parsed.histories.items() if not has_column(k, table)}
    for name, history in wanted.items():
        flows = daily_means(table, history.column, local, encoding.words)
        if local is None or not covers(flows, local):
            raise InputError(
                f"{name} needs the {history.column} of the days before; give a table with a row "
                "for every day, and pick the days that you want from the answer."
            )
        # No sample says what a faster rise or a longer drought does.
        fitted = encoding.fitted[name]
        values = np.clip(history_at(history, flows, local), fitted.min(), fitted.max())
        table = table.assign(**{name: values})
    if wanted and flows.index[0] > as_numbers(sampled).min() + _LATE:
        note(
            "days",
            f"The table begins after the samples do, so {listed(wanted)} cannot see the days "
            "before it, and its first months may be off; start it where the fit's days started.",
        )
    return table
