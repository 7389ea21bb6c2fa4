"""The reading stage: pick a table's rows, and read each series of them as intervals."""

import dataclasses
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arrays import level_order
from jaxcens.base.doubts import among_sites
from jaxcens.base.errors import InputError, warn_of_idle
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censoring import NoLimit
from jaxcens.io.data.piles import with_piles_censored
from jaxcens.io.data.rounding import AUTO, unrounded
from jaxcens.io.tables import mixed, overlooked, selection
from jaxcens.io.tables.controls import control_rows
from jaxcens.io.tables.conversion import require_species, warn_of_bare_limits
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.limit_columns import (
    ByRow,
    doubt_limits_as_results,
    limit_columns,
    numbers_in,
)
from jaxcens.io.tables.response import Response, read_response
from jaxcens.io.tables.roles import Resolved, named_columns, with_arrays
from jaxcens.io.tables.totals import total_rows
from jaxcens.io.tables.unit_columns import UnitColumns, find_unit_columns
from jaxcens.io.text.cells import RECALCULATE, UNCALCULATED, distinct
from jaxcens.io.text.dates import as_times, is_dated

Positions = Int[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True)
class Whole:
    """All the selected rows of one column of values, with what is found once for their series."""

    table: pd.DataFrame
    roles: Roles
    column: Any
    by: list[Any]
    units: UnitColumns
    dates: str | None  # the order of day and month, if the user gave it
    time_parts: tuple[str, ...]
    source_rows: Positions  # among the user's
    labels: mixed.Labels
    limits: dict[Any, ByRow]  # the columns that may be limits
    numbers: ByRow  # in the column of values, to compare with those
    alone: bool  # no other series takes the same options
    flags: list[Any]  # the distinct ones, in the rows that were not selected too


@dataclasses.dataclass(frozen=True, kw_only=True)
class Samples:
    """Some of those rows. `read` gives a series its intervals, in the file's units."""

    whole: Whole
    table: pd.DataFrame
    positions: Positions  # among the whole's
    intervals: Response | None = None

    @property
    def roles(self) -> Roles:
        return self.whole.roles

    def take(self, rows: Positions) -> Self:
        own = {"table": self.table.take(rows), "positions": self.positions[rows]}
        return dataclasses.replace(self, **own, intervals=None)

    def split(self) -> dict[str, Positions]:
        """The rows of each series, by its label."""
        with rows_labelled(self.table.index):
            return selection.split_rows(self.table[self.whole.by])

    def read(self, base: float | None = None) -> Self:
        """A series is read alone, since its unit and its decimal mark are its own.

        `base` is for values that are logarithms, which it undoes.
        """
        if self.intervals is not None:
            return self
        whole, roles = self.whole, self.roles
        with rows_labelled(self.table.index):
            found = self._response()
            y = with_piles_censored(found.y, self._order()) if roles.substituted else found.y
            if roles.substituted and whole.alone and y is found.y:
                warn_of_idle("substituted", "no run of equal values looks like a limit")
            limits = {name: values[self.positions] for name, values in whole.limits.items()}
            cells, numbers = self.table[whole.column], whole.numbers[self.positions]
            explained = doubt_limits_as_results(y, cells, numbers, limits, roles)
        if isinstance(roles.rounded, str) and roles.rounded == AUTO and AUTO not in self.table:
            y = unrounded(y, self._order())
        y = y if base is None else _raised(y, base)
        found = found._replace(y=y, explained=explained, plain=found.plain and base is None)
        return dataclasses.replace(self, intervals=found)

    def _response(self) -> Response:
        whole = self.whole
        try:
            return read_response(self.table, whole.column, self.roles, whole.units, whole.flags)
        except NoLimit as error:
            labels = self.table.index[error.rows]
            remedy = selection.without_rows(whole.table, labels, self.roles.limit)
            raise InputError(f"{error} {remedy}") from None

    def _order(self) -> Positions:
        time, group = (lookup(option, self.table) for option in (self.roles.time, self.roles.group))
        rows = np.arange(len(self.table))
        rows = rows if time is None else np.argsort(as_times(time, self.whole.dates), kind="stable")
        return rows if group is None else rows[level_order(np.asarray(group, object)[rows])]


def _raised(y: Censored, base: float) -> Censored:
    arrays = y.arrays()
    for name in ("lower", "upper", "floor", "ceiling"):
        with np.errstate(over="ignore"):
            arrays[name] = np.where(np.isinf(arrays[name]), arrays[name], base ** arrays[name])
    large = np.isfinite(y.recorded) & (np.abs(y.recorded) * np.log10(base) > 100)
    refuse_rows(
        large, "The value is too large for a logarithm in {rows}; check the scale.", y.recorded
    )
    raised = Censored(**arrays, transform=())
    raised.notes = (*y.notes, f"The values are logarithms to base {base:.4g}, and were undone.")
    return raised


def select(
    resolved: Resolved,
    column: Any,
    predictors: list[Any],
    also: Collection[Any] = (),
    alone: bool = True,
) -> Samples:
    """`also` names other columns that the caller uses. `alone` says it has no other series."""
    source, roles, parts = resolved
    with rows_labelled(source.table.index):
        keys = selection.by_columns(roles.by, source.table)
        asked = selection.conditions_of(
            roles.where, selection.with_row_numbers(source.table, roles.where)
        )
        named = [
            c.column for c in asked if any(str(v).strip().casefold() == "na" for v in c.values)
        ]
        source = source.with_labels([*keys, *named, *columns_in(roles.group, source.table.columns)])
        table, roles = with_arrays(source.table, roles)
        numbered = selection.with_row_numbers(table, roles.where)
        units = find_unit_columns(table, column, predictors, roles)
        used = [column, *predictors, *named_columns(roles, table), *keys, *parts, *also]
        source.warn_of([*used, *(c.column for c in asked if c.column in table)])
        passes = selection.pick_rows(numbered, asked, source.dates)
        with among_sites(table[keys]):
            overlooked.warn_of_dropped_rows(numbered, asked, passes, column, roles, keys)
        flags = _distinct_flags(table, column, roles)
    kept = np.flatnonzero(passes.all(0))
    table = table if len(kept) == len(table) else table.take(kept)
    with rows_labelled(table.index):
        values, places = (
            [name for role in some for name in columns_in(role, table.columns)]
            for some in ((roles.flag, roles.lower), (roles.time, roles.group))
        )
        with among_sites(table[keys]):
            totals = total_rows(table, [*keys, *columns_in(roles.group, table.columns)], [column])
    table, kept = (table[~totals], kept[~totals]) if totals.any() else (table, kept)
    with rows_labelled(table.index):
        placeless = overlooked.placeless_rows(table, [column, *values], places, keys)
    table, kept = (table[~placeless], kept[~placeless]) if placeless.any() else (table, kept)
    with rows_labelled(table.index), among_sites(table[keys]):
        modelled = [column, *predictors, *keys, *columns_in(roles.group, table), *values]
        controls = control_rows(table, column, modelled, timed=roles.time is not None)
    table, kept = (table[~controls], kept[~controls]) if controls.any() else (table, kept)
    with rows_labelled(table.index), among_sites(table[keys]):
        for name in table[used].select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
            rows = table[name].isin([UNCALCULATED]).to_numpy()
            refuse_rows(rows, f"{name} is empty in {{rows}}; {RECALCULATE}.")
        roles = _checked(table, column, roles, units)
        overlooked.warn_of_unnamed_flags(table, column, predictors, used, roles, keys)
        overlooked.warn_of_borrowed_columns(table, column, roles)
        if keys:
            warn_of_bare_limits(table, units, roles)
    used += [units.value, units.limit, units.species, *units.others.values(), *units.unclaimed]
    rows = kept if source.origin is None else source.origin[kept]
    limits = limit_columns(table, column, roles.limit if isinstance(roles.limit, str) else None)
    limits = {} if roles.lower is not None else limits
    numbers = numbers_in(table[column]) if limits else np.full(len(table), np.nan)
    found = mixed.labels_of(table, used), limits, numbers, alone and not keys
    whole = Whole(table, roles, column, keys, units, source.dates, parts, rows, *found, flags)
    return Samples(whole=whole, table=table, positions=np.arange(len(table)))


def _distinct_flags(table: pd.DataFrame, column: Any, roles: Roles) -> list[Any]:
    flag = roles.flag
    if isinstance(flag, str):
        flag = None if flag == column else lookup(flag, table)
    return distinct(flag)[1] if np.ndim(flag) else []


def _checked(table: pd.DataFrame, column: Any, roles: Roles, units: UnitColumns) -> Roles:
    require_species(table, units, roles)
    if roles.limit_unit is not None and all(
        getattr(roles, name) is None for name in ("limit", "quantitation_limit", "floor", "ceiling")
    ):
        warn_of_idle("limit_unit", "no limit is given")
    unmarked = roles.flag is None and table[column].dtype.kind in "iuf" and not roles.words
    if unmarked and roles.quantitation_limit is not None:
        warn_of_idle("quantitation_limit", "no flag or word marks a row as beneath it")
    if (
        unmarked
        and roles.side == "right"
        and all(x is None for x in (roles.limit, roles.ceiling, roles.lower))
    ):
        warn_of_idle("side", "there is no flag or limit for it to place")
    if roles.time_unit and roles.time is None:
        raise InputError("time_unit says what the times count; give time= (--time) too.")
    if roles.time_unit and is_dated(as_times(lookup(roles.time, table)[:50])):
        warn_of_idle("time_unit", "the times are dates")
        return roles.changed(time_unit=None)
    return roles
