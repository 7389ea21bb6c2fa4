"""`fit_table`: a formula and a table."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcens.base.errors import InputError, rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.data.observations import Observations
from jaxcens.files.reading import read_lines
from jaxcens.fitting.many_series import Builder, fit_batch
from jaxcens.fitting.one_series import fit_observations
from jaxcens.formulas.encoding import Encoding, split_formula
from jaxcens.formulas.overlooked import warn_of_unused_columns
from jaxcens.formulas.roles import Roles, observe
from jaxcens.formulas.selection import pick_rows, split_rows
from jaxcens.results.arviz_io import Result, native
from jaxcens.results.batches import join_series
from jaxcens.results.fitted import Fits


def fit_table(
    formula: str,
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    flag: Any = None,
    limit: Any = None,
    side: str = "left",
    lower: Any = None,
    quantitation_limit: Any = None,
    words: Mapping[Any, str] | None = None,
    time: Any = None,
    freq: Any = None,
    repeats: str = "refuse",
    group: Any = None,
    where: Mapping[str, Any] | None = None,
    by: str | list[str] | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Fit a formula such as "log(conc) ~ log(flow) + trend(date) + season(date)".

    A transform of the response applies to its limits too. A row with a missing predictor becomes
    a missing step.

    Args:
        table: a DataFrame, or the path of a file for `read_table`.
        flag, limit, side, quantitation_limit, words: as for `censor`, in the table's units. Text
            names a column, or is an expression of columns.
        lower: the column of lower bounds, when the response holds the upper ones. An empty cell
            in either is an open end.
        time, freq, repeats, group: as for `fit`, with columns given by name.
        where: keep the rows whose columns hold these values.
        by: fit a series for each value of these columns, as `fit_many` does.
        options: the other options of `fit`.
    """
    settings = Settings.of(options if by is None else {"store": (), **options})
    roles = Roles(
        flag=flag,
        limit=limit,
        side=side,
        lower=lower,
        quantitation_limit=quantitation_limit,
        words=words,
        time=time,
        freq=freq,
        group=group,
        repeats=repeats,
    )
    if not isinstance(table, pd.DataFrame | Mapping):
        table = read_lines(table)
    rows = pick_rows(pd.DataFrame(table), where)
    return native(join_series(fit_rows(formula, rows, roles, by, settings, progress)))


def _encode(
    formula: str, table: pd.DataFrame, roles: Roles, order: int
) -> tuple[Encoding, pd.DataFrame]:
    if table.empty:
        raise InputError("The table has no rows; check the file or the selection.")
    with rows_labelled(table.index):
        encoding = Encoding.learn(*split_formula(formula, table.columns), table, roles.time)
        X = encoding.predictors(table)
    warn_of_unused_columns(table, encoding, roles, order)
    return encoding, X


def observe_table(
    formula: str, table: pd.DataFrame, roles: Roles, order: int
) -> tuple[Observations, Encoding]:
    encoding, X = _encode(formula, table, roles, order)
    return observe(table, encoding, X, roles), encoding


def fit_rows(
    formula: str,
    table: pd.DataFrame,
    roles: Roles,
    by: str | list[str] | None,
    settings: Settings,
    progress: bool,
) -> Fits:
    if not by:
        data, encoding = observe_table(formula, table, roles, settings.order)
        return Fits({None: fit_observations(data, settings, progress, encoding)})
    encoding, X = _encode(formula, table, roles, settings.order)

    def builder(rows: Any) -> Builder:
        return lambda freq: observe(
            table.iloc[rows], encoding, X.iloc[rows], dataclasses.replace(roles, freq=freq)
        )

    with rows_labelled(table.index):
        builders = {label: builder(rows) for label, rows in split_rows(table, by).items()}
    return fit_batch(builders, roles.freq, settings, progress, encoding)
