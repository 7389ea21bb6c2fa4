"""From a table and a formula to `Observations`."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError, counted, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows, refuse_rows, rows_labelled
from jaxcens.data.arrange import arrange
from jaxcens.data.observations import Observations
from jaxcens.files.reading import Source
from jaxcens.formulas import overlooked, selection
from jaxcens.formulas.conversion import warn_of_bare_limits
from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.expressions import columns_in, find_column, lookup, response_of
from jaxcens.formulas.parsing import read_terms, split_formula
from jaxcens.formulas.response import read_limit, read_response
from jaxcens.formulas.roles import named_columns, with_arrays, with_index, with_joined_time
from jaxcens.formulas.slopes import Slopes, slopes_by_row
from jaxcens.formulas.smooths import blocks
from jaxcens.formulas.unit_columns import UnitColumns, find_unit_columns
from jaxcens.text.cells import RECALCULATE, UNCALCULATED
from jaxcens.text.dates import read_times
from jaxcens.text.vocabulary import user_words


@dataclasses.dataclass(frozen=True)
class Rows:
    """The selected rows of a table, with their predictors."""

    table: pd.DataFrame
    roles: Roles
    encoding: Encoding
    X: pd.DataFrame
    slopes: dict[str, Slopes]
    units: UnitColumns
    by: list[Any]
    dates: str | None

    def by_series(self) -> dict[str, "Rows"]:
        with rows_labelled(self.table.index):
            positions = selection.split_rows(self.table[self.by])
        return {label: self.take(rows) for label, rows in positions.items()}

    def with_terms(self, terms: str) -> "Rows":
        """Other predictors, learnt from these rows alone."""
        old = self.encoding
        with rows_labelled(self.table.index):
            known = {"time_parts": old.time_parts, "words": old.words}
            encoding = Encoding.learn(old.response, terms, self.table, self.roles.time, **known)
            X = encoding.predictors(self.table)
            slopes = slopes_by_row(encoding, self.table, X)
        return dataclasses.replace(self, encoding=encoding, X=X, slopes=slopes)

    def take(self, rows: np.ndarray) -> "Rows":
        slopes = {name: slopes[rows] for name, slopes in self.slopes.items()}
        return dataclasses.replace(
            self, table=self.table.iloc[rows], X=self.X.iloc[rows], slopes=slopes
        )

    def observe(self, freq: Any) -> Observations:
        table, roles, X = self.table, self.roles, self.X
        with rows_labelled(table.index):
            y, limit_columns = read_response(table, self.encoding.response, roles, self.units)
            lacking, notes = X.isna().any(axis=1).to_numpy() & ~y.missing, y.notes
            if lacking.any():
                count, rows = counted(int(lacking.sum()), "row"), name_rows(lacking)
                notes += (f"A predictor is missing in {count}, taken as missing steps: {rows}.",)
                warn(notes[-1])
            y = y.take(np.where(lacking, -1, np.arange(len(y))))
            y.notes, time = notes, lookup(roles.time, table)
            data = arrange(
                y,
                X,
                intercept=False,
                time=None if time is None else read_times(time, self.dates).array,
                freq=freq,
                group=lookup(roles.group, table),
                repeats=roles.repeats,
                noise=read_limit("noise", roles.noise, table, roles.words),
                table=table,
            )
        overlooked.warn_of_mixed_series(table, data, self.encoding.fitted.columns)
        seen = ~y.missing
        slopes = {name: rows[seen].mean(0) for name, rows in self.slopes.items() if seen.any()}
        return dataclasses.replace(
            data, slopes=slopes, limit_columns=limit_columns, smooths=blocks(data.names)
        )


def select_rows(formula: str, source: Source, roles: Roles, order: int) -> Rows:
    table, roles = with_index(source.table, roles, str(formula))
    if table.empty:
        raise InputError("The table has no rows; check the file or the selection.")
    with rows_labelled(table.index):
        table, roles, parts = with_joined_time(table, roles, str(formula), source.dates)
        table, roles = with_arrays(table, roles)
        left, terms = split_formula(formula, table.columns)
        response = find_column(response_of(left)[0], table.columns)
        predictors = [find_column(name, table.columns) for name in read_terms(terms).uses]
        conditions = selection.conditions_of(roles.where, table)
        keys = selection.by_columns(roles.by, table)
        units = find_unit_columns(table, response, predictors, roles)
        used = [response, *predictors, *named_columns(roles, table), *keys, *parts]
        chosen_by = [condition.column for condition in conditions]
        source.warn_of([*used, *chosen_by])
        passes = selection.pick_rows(table, conditions, source.dates)
        overlooked.warn_of_dropped_rows(table, conditions, passes, response, roles)
    table = table[passes.all(0)]
    with rows_labelled(table.index):
        for name in table[used].select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
            rows = table[name].isin([UNCALCULATED]).to_numpy()
            refuse_rows(rows, f"{name} is empty in {{rows}}; {RECALCULATE}.")
        words = {word: kind for word, kind in user_words(roles.words).items() if kind == "missing"}
        encoding = Encoding.learn(left, terms, table, roles.time, time_parts=parts, words=words)
        X = encoding.predictors(table)
        overlooked.warn_of_unnamed_columns(table, response, used, roles, order)
        overlooked.warn_of_controls(table, [*predictors, *keys, *columns_in(roles.group, table)])
        if keys:
            warn_of_bare_limits(table, units, roles)
        slopes = slopes_by_row(encoding, table, X)
    return Rows(table, roles, encoding, X, slopes, units, keys, source.dates)
