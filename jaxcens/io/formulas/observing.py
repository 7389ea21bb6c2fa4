"""From a table and a formula to `Observations`."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.errors import InputError, counted, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows, refuse_rows, rows_labelled
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censoring import NoLimit
from jaxcens.io.data.domain import OutsideDomain
from jaxcens.io.data.observations import Observations
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas import remedies
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.parsing import read_terms, split_formula
from jaxcens.io.tables import mixed, overlooked, selection
from jaxcens.io.tables.controls import warn_of_controls
from jaxcens.io.tables.conversion import warn_of_bare_limits
from jaxcens.io.tables.expressions import columns_in, find_column, lookup, response_of
from jaxcens.io.tables.names import Verbatim
from jaxcens.io.tables.response import Response, read_limit, read_response
from jaxcens.io.tables.roles import Resolved, named_columns, resolve, with_arrays
from jaxcens.io.tables.unit_columns import UnitColumns, find_unit_columns
from jaxcens.io.text.cells import RECALCULATE, UNCALCULATED
from jaxcens.io.text.dates import read_times
from jaxcens.io.text.flags import UnknownFlag, read_flags
from jaxcens.io.text.vocabulary import user_words


@dataclasses.dataclass(frozen=True)
class Whole:
    """All the selected rows, with what is found once for all their series."""

    table: pd.DataFrame
    roles: Roles
    labels: mixed.Labels
    for_trends: bool  # whose remedies are other than a formula's

    @functools.cached_property
    def unknown_flags(self) -> list[str]:
        roles = self.roles
        try:
            read_flags(lookup(roles.flag, self.table), None, roles.side, user_words(roles.words))
        except InputError as error:
            return getattr(error, "words", [])
        return []


@dataclasses.dataclass(frozen=True)
class Rows:
    """The selected rows of a table, with their predictors."""

    table: pd.DataFrame
    roles: Roles
    design: Design
    positions: Int[np.ndarray, " row"]  # among all the selected rows
    units: UnitColumns
    by: list[Any]
    dates: str | None
    whole: Whole

    def by_series(self) -> dict[str, "Rows"]:
        with rows_labelled(self.table.index):
            positions = selection.split_rows(self.table[self.by])
        return {label: self.take(rows) for label, rows in positions.items()}

    def take(self, rows: Int[np.ndarray, " kept"]) -> "Rows":
        table, design = self.table.take(rows), self.design.take(rows)
        return dataclasses.replace(self, table=table, design=design, positions=self.positions[rows])

    def with_columns(self, columns: Mapping[str, Any]) -> "Rows":
        """For later terms to use."""
        design = self.design._replace(columns=self.design.columns.assign(**columns))
        return dataclasses.replace(self, table=self.table.assign(**columns), design=design)

    def with_response(self, response: str) -> "Rows":
        encoding = dataclasses.replace(self.design.encoding, response=response)
        return dataclasses.replace(self, design=self.design._replace(encoding=encoding))

    def design_of(self, terms: str) -> Design:
        """Other terms of the same columns, learnt from these rows alone."""
        old = self.design.encoding
        table = self.table if old.zones else self.design.columns  # each series has its own zone
        known = {"time_parts": old.time_parts, "words": old.words}
        with rows_labelled(table.index):
            return Design.of(*Encoding.learn(old.response, terms, table, self.roles.time, **known))

    def response(self) -> Response:
        """A series is read alone, since its unit and its decimal mark are its own."""
        encoding, roles = self.design.encoding, self.roles
        try:
            with rows_labelled(self.table.index):
                return read_response(self.table, encoding.response, roles, self.units)
        except UnknownFlag as error:
            message = error.asking_for(self.whole.unknown_flags or error.words)
        except NoLimit as error:
            labels = self.table.index[error.rows]
            message = f"{error} {remedies.without_rows(self.whole.table, labels, roles.limit)}"
        except OutsideDomain as error:
            remedy = remedies.untransformed(encoding, roles)
            message = f"{error} {remedies.LINEAR if self.whole.for_trends else remedy}"
        raise InputError(message)

    def times(self) -> Any:
        """As the formula read them, unless it did not, or a zone or an order of days applies."""
        encoding = self.design.encoding
        read = self.design.columns.get(encoding.time_column)
        if read is not None and read.dtype.kind == "M" and not (encoding.zones or self.dates):
            return read.to_numpy()
        time = lookup(self.roles.time, self.table)
        return None if time is None else read_times(time, self.dates).array

    def observe(self, freq: Any, response: Response | None = None) -> Observations:
        """`response` is for a caller that has read it already."""
        table, roles, design = self.table, self.roles, self.design
        y, limit_columns, _ = response or self.response()
        with rows_labelled(table.index):
            lacking, notes = np.isnan(design.X).any(1) & ~y.missing, y.notes
            if lacking.any():
                count, rows = counted(int(lacking.sum()), "row"), name_rows(lacking)
                notes += (f"A predictor is missing in {count}, taken as missing steps: {rows}.",)
                warn(notes[-1])
                y = y.take(np.where(lacking, -1, np.arange(len(y))))
                y.notes = notes
            time, group = self.times(), lookup(roles.group, table)
            data = arrange(
                y,
                design.X,
                intercept=False,
                time=time,
                freq=freq,
                group=group,
                repeats=roles.repeats,
                noise=read_limit("noise", roles.noise, table, roles.words),
                table=table,
            )
        labels = self.whole.labels
        if several := mixed.mixed_columns(labels, self.positions, table, y, design.X, time, group):
            mixed.warn_of_mixed(several, table, self.by, self.whole.for_trends)
        overlooked.warn_of_false_replicates(table, data, [*design.columns, *several], self.by)
        seen = ~y.missing
        slopes = {name: rows[seen].mean(0) for name, rows in design.slopes.items() if seen.any()}
        return dataclasses.replace(
            data,
            names=design.layout.names,
            smooths=design.layout.smooths,
            slopes=slopes,
            limit_columns=limit_columns,
        )


def select_rows(formula: str, source: Source, roles: Roles, order: int) -> Rows:
    return select_resolved(formula, resolve(source, roles, str(formula)), order)


def select_resolved(
    formula: str, resolved: Resolved, order: int, also: Collection[Any] = ()
) -> Rows:
    """`also` names columns that the caller will use, beside those of the formula."""
    source, roles, parts = resolved
    with rows_labelled(source.table.index):
        table, roles = with_arrays(source.table, roles)
        left, terms = split_formula(formula, table.columns)
        response = find_column(response_of(left)[0], table.columns)
        predictors = [find_column(name, table.columns) for name in read_terms(terms).uses]
        numbered = selection.with_row_numbers(table, roles.where)
        conditions = selection.conditions_of(roles.where, numbered)
        keys = selection.by_columns(roles.by, table)
        units = find_unit_columns(table, response, predictors, roles)
        used = [response, *predictors, *named_columns(roles, table), *keys, *parts, *also]
        chosen_by = [condition.column for condition in conditions if condition.column in table]
        source.warn_of([*used, *chosen_by])
        passes = selection.pick_rows(numbered, conditions, source.dates)
        overlooked.warn_of_dropped_rows(numbered, conditions, passes, response, roles)
    table = table[passes.all(0)]
    with rows_labelled(table.index):
        values, places = (
            [name for role in some for name in columns_in(role, table.columns)]
            for some in ((roles.flag, roles.lower), (roles.time, roles.group))
        )
        placeless = overlooked.placeless_rows(table, [response, *values], [*places, *keys])
    table = table[~placeless] if placeless.any() else table
    with rows_labelled(table.index):
        for name in table[used].select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
            rows = table[name].isin([UNCALCULATED]).to_numpy()
            refuse_rows(rows, f"{name} is empty in {{rows}}; {RECALCULATE}.")
        words = {word: kind for word, kind in user_words(roles.words).items() if kind == "missing"}
        learnt = Encoding.learn(left, terms, table, roles.time, time_parts=parts, words=words)
        design = Design.of(*learnt)
        overlooked.warn_of_unnamed_columns(table, response, used, roles, order)
        overlooked.warn_of_borrowed_columns(table, response, roles)
        warn_of_controls(table, [*predictors, *keys, *columns_in(roles.group, table)])
        if keys:
            warn_of_bare_limits(table, units, roles)
    used += [units.value, units.limit, *units.others.values(), *units.unclaimed]
    whole = Whole(table, roles, mixed.labels_of(table, used), isinstance(formula, Verbatim))
    return Rows(table, roles, design, np.arange(len(table)), units, keys, source.dates, whole)
