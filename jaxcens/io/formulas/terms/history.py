"""`rise(flow)` and `antecedent(flow, days)`: what the flow did before each day.

A rising river carries more than a falling one, and so does the first flood after a drought.
"""

import ast
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.formulas.terms.term import Lookback
from jaxcens.io.tables.daily import daily_means, flows_by_day
from jaxcens.io.tables.expressions import parse, unparse
from jaxcens.io.tables.names import has_column
from jaxcens.io.tables.series import Series
from jaxcens.io.text.dates import as_numbers

if TYPE_CHECKING:
    from jaxcens.io.formulas.encoding import Encoding

Values = Float[np.ndarray, " row"]
_COVERED = 0.9  # of the rows, whose day and the day before must have a flow
_LATE = 31  # days after the first sample, by which a table for predictions should have begun


class History(Lookback):
    """A function of the logarithms of the daily flows."""

    count: ClassVar[int]  # of the positive numbers that follow the column

    def __init__(self, call: ast.Call, text: str) -> None:
        self.days: list[Any] = [getattr(argument, "value", None) for argument in call.args[1:]]
        positive = all(type(one) in (int, float) and 0 < one < np.inf for one in self.days)
        counted = len(self.days) == self.count and not call.keywords
        if not (call.args and isinstance(call.args[0], ast.Name) and positive and counted):
            raise InputError(
                f"Cannot read {text}; write rise(flow), or antecedent(flow, 10) with a half-life "
                "in days, where flow is a column as it stands."
            )
        (self.column,) = self.sources = tuple(parse(unparse(call.args[0]))[1].values())

    def of_logs(self, logs: pd.Series) -> pd.Series:
        raise NotImplementedError

    def at(self, flows: pd.Series, local: np.ndarray) -> Values:
        """A dry day counts as the lowest flow, and a gap is crossed by a line.

        It is NaN before the flows begin and after they end.
        """
        logs = np.log(flows.clip(lower=flows[flows > 0].min()))
        logs = logs.reindex(np.arange(flows.index[0], flows.index[-1] + 1)).interpolate()
        return self.of_logs(logs).reindex(np.floor(as_numbers(local))).to_numpy()


class Rise(History):
    name = "rise"
    count = 0

    def of_logs(self, logs: pd.Series) -> pd.Series:
        return np.tanh(2 * logs.diff().fillna(0))


class Antecedent(History):
    name = "antecedent"
    count = 1  # the half-life in days

    def of_logs(self, logs: pd.Series) -> pd.Series:
        return np.log(np.exp(logs).ewm(halflife=self.days[0]).mean())


def covers(flows: pd.Series, local: np.ndarray | None) -> bool:
    """Whether these flows by day can give rows at those times their history."""
    if local is None or flows[flows > 0].nunique() < 3:
        return False
    days = np.floor(as_numbers(local))
    return bool((np.isin(days, flows.index) & np.isin(days - 1, flows.index)).mean() >= _COVERED)


def has_history(series: Series, days: pd.DataFrame, flow: Any) -> bool:
    return covers(flows_by_day(series, days, flow), series.days)


def histories_of(
    series: Series, days: pd.DataFrame, wanted: Mapping[str, History]
) -> dict[str, Float[np.ndarray, " row"]]:
    """For the samples of one series, from its days."""
    local, found = series.days, {}
    for name, history in wanted.items():
        flows = flows_by_day(series, days, history.column)
        if local is None or not covers(flows, local):
            raise InputError(
                f"{name} needs the {history.column} of each sample's day and of the days before; "
                "give a table of those days as daily= (--daily), with the samples' column names."
            )
        values = history.at(flows, local)
        found[name] = np.nan_to_num(values, nan=np.nanmedian(values))
        outside = np.isnan(values) & ~np.isnat(local)
    if wanted and outside.any():
        with rows_labelled(series.table.index):
            note(
                "days",
                f"The daily table does not reach the samples in {name_rows(outside)}, so they were "
                "given a typical history of flow; add their days to it.",
            )
    return found


def with_own_history(
    encoding: "Encoding", table: pd.DataFrame, local: np.ndarray | None, sampled: Any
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
        values = np.clip(history.at(flows, local), fitted.min(), fitted.max())
        table = table.assign(**{name: values})
    if wanted and flows.index[0] > as_numbers(sampled).min() + _LATE:
        note(
            "days",
            f"The table begins after the samples do, so {listed(wanted)} cannot see the days "
            "before it, and its first months may be off; start it where the fit's days started.",
        )
    return table
