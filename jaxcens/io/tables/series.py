"""The reader: pick a table's rows, and read each series of them as intervals."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.base.arrays import level_order
from jaxcens.base.doubts import among_sites
from jaxcens.base.errors import InputError, warn_of_idle
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censoring import NoLimit
from jaxcens.io.data.domain import OutsideDomain
from jaxcens.io.data.piles import with_piles_censored
from jaxcens.io.data.rounding import AUTO, unrounded
from jaxcens.io.files.reading import Source
from jaxcens.io.tables import mixed
from jaxcens.io.tables.conversion import require_species, warn_of_bare_limits
from jaxcens.io.tables.expressions import columns_in, lookup, response_of
from jaxcens.io.tables.flag_columns import (
    look_censored,
    warn_of_borrowed_columns,
    warn_of_unnamed_flags,
)
from jaxcens.io.tables.left_out import (
    control_rows,
    placeless_rows,
    total_rows,
    warn_of_dropped_rows,
)
from jaxcens.io.tables.limit_columns import (
    ByRow,
    doubt_limits_as_results,
    limit_columns,
    numbers_in,
)
from jaxcens.io.tables.names import find_column, folded
from jaxcens.io.tables.predictors import PLAIN, checked_column, complete_rows, require_finite
from jaxcens.io.tables.response import Response, read_response
from jaxcens.io.tables.roles import named_columns, with_arrays
from jaxcens.io.tables.selection import (
    by_columns,
    conditions_of,
    pick_rows,
    split_rows,
    with_row_numbers,
    without_rows,
)
from jaxcens.io.tables.unit_columns import UnitColumns, find_unit_columns
from jaxcens.io.text.cells import RECALCULATE, UNCALCULATED, distinct
from jaxcens.io.text.dates import (
    as_times,
    calendar_years,
    is_dated,
    read_times,
    without_zone,
    zone_of,
)
from jaxcens.io.text.vocabulary import user_words
from jaxcens.io.text.zones import Zone, on_local_clock

Positions = Int[np.ndarray, " row"]


@dataclasses.dataclass(frozen=True)
class Selection:
    """All the selected rows of one column of values, with what is found once for their series."""

    table: pd.DataFrame
    roles: Roles
    column: Any
    by: list[Any]
    units: UnitColumns
    dates: str | None  # the order of day and month, if the user gave it
    time_parts: tuple[str, ...]
    missing: dict[str, str]  # the user's words for a missing value
    source_rows: Positions  # among the user's
    labels: mixed.Labels
    limits: dict[Any, ByRow]  # the columns that may be limits
    numbers: ByRow  # in the column of values, to compare with those
    alone: bool  # no other series takes the same options
    flags: list[Any]  # the distinct ones, in the rows that were not selected too


@dataclasses.dataclass(frozen=True)
class Series:
    """Some of those rows. `timed` reads their times, and `read` their intervals."""

    selection: Selection
    table: pd.DataFrame
    positions: Positions  # in the selection
    scale: str  # as a formula's left side has it, such as log(conc)
    times: Any = None  # an array of numbers, or of dates on the clock of `zone`
    zone: Zone | None = None
    intervals: Response | None = None  # in the file's units

    @property
    def roles(self) -> Roles:
        return self.selection.roles

    @property
    def years(self) -> Float[np.ndarray, " row"]:
        return calendar_years(self.times, self.roles.time_unit)

    @property
    def days(self) -> np.ndarray | None:
        """The times on the local clock, if they are dates."""
        return on_local_clock(self.zone, self.times) if is_dated(self.times) else None

    def stamps(self) -> Any:
        """The times with their zone; None if the rows have none."""
        dates = self.selection.dates
        if self.times is not None and is_dated(self.times) and not (self.zone or dates):
            return self.times
        time = lookup(self.roles.time, self.table)
        return None if time is None else read_times(time, dates).array

    def take(self, rows: Positions) -> "Series":
        times = None if self.times is None else self.times[rows]
        table, positions = self.table.take(rows), self.positions[rows]
        return Series(self.selection, table, positions, self.scale, times, self.zone)

    def split(self) -> dict[str, Positions]:
        """The rows of each series, by its label."""
        with rows_labelled(self.table.index):
            return split_rows(self.table[self.selection.by])

    def with_columns(self, columns: Mapping[str, Any]) -> "Series":
        return dataclasses.replace(self, table=self.table.assign(**columns))

    def on_scale(self, scale: str) -> "Series":
        return dataclasses.replace(self, scale=scale)

    def timed(self, flows: Collection[Any]) -> "Series":
        """With its times read, and those columns as numbers. `roles.time` names a column."""
        table, time, missing = self.table, self.roles.time, self.selection.missing
        with naming_rows(table, self.selection.by):
            stamps = read_times(table[find_column(time, table.columns)])
            zone = zone_of(stamps)
            zone = zone and zone._replace(local=True)  # days and years are local
            times = without_zone(stamps, zone)
            read = {n: checked_column(n, table[n], {PLAIN}, missing) for n in flows}
            columns = pd.DataFrame({time: times, **read}, table.index)
            complete = complete_rows(columns)
            calendar_years(times, self.roles.time_unit)  # refuses numbers that are no years
            numbers = columns[list(flows)].select_dtypes("number")
            require_finite(list(numbers), numbers.to_numpy(float, na_value=np.nan), complete)
        return dataclasses.replace(self.with_columns(read), times=times, zone=zone)

    def response(self, linear: str = "That is scale='linear' (--scale linear).") -> Response:
        """The intervals on its `scale`. `linear` says how to do without a transform."""
        found, column = self.read().intervals, self.selection.column
        assert found is not None
        y = found.y
        try:
            with rows_labelled(self.table.index):
                for step in response_of(self.scale)[1]:
                    y = y.transformed(step, self.table[column])
        except OutsideDomain as error:
            # A flag that was not named may show that they are non-detects.
            flagged = look_censored(self.table, column, self.roles)[error.rows].any()
            explained = flagged or found.explained
            remedy = error.remedy.replace(error.as_code, "") if explained else error.remedy
            raise InputError(error.cause, f"{remedy} {linear}", check=error.check) from None
        return found._replace(y=y)

    def read(self, base: float | None = None) -> "Series":
        """A series is read alone, since its unit and its decimal mark are its own.

        `base` is for values that are logarithms, which it undoes.
        """
        if self.intervals is not None:
            return self
        selection, roles = self.selection, self.roles
        with rows_labelled(self.table.index):
            found = self._response()
            y = with_piles_censored(found.y, self._order()) if roles.substituted else found.y
            if roles.substituted and selection.alone and y is found.y:
                warn_of_idle("substituted", "no run of equal values looks like a limit")
            limits = {name: values[self.positions] for name, values in selection.limits.items()}
            cells, numbers = self.table[selection.column], selection.numbers[self.positions]
            explained = doubt_limits_as_results(y, cells, numbers, limits, roles)
        if isinstance(roles.rounded, str) and roles.rounded == AUTO and AUTO not in self.table:
            y = unrounded(y, self._order())
        y = y if base is None else _raised(y, base)
        found = found._replace(y=y, explained=explained, plain=found.plain and base is None)
        return dataclasses.replace(self, intervals=found)

    def _response(self) -> Response:
        selection = self.selection
        try:
            return read_response(
                self.table, selection.column, self.roles, selection.units, selection.flags
            )
        except NoLimit as error:
            labels = self.table.index[error.rows]
            remedy = without_rows(selection.table, labels, self.roles.limit)
            raise InputError(str(error), remedy) from None

    def _order(self) -> Positions:
        time, group = (lookup(option, self.table) for option in (self.roles.time, self.roles.group))
        rows = np.arange(len(self.table))
        rows = (
            rows
            if time is None
            else np.argsort(as_times(time, self.selection.dates), kind="stable")
        )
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
    note = f"The values are logarithms to base {base:.4g}, and were undone."
    return Censored(**arrays, transform=()).noted(*y.notes, note)


@contextlib.contextmanager
def naming_rows(table: pd.DataFrame, by: list[Any]) -> Iterator[None]:
    """Messages name rows by this table's index, and a doubt of some rows is of their series."""
    with rows_labelled(table.index), among_sites(table[by]):
        yield


def select(
    source: Source,
    roles: Roles,
    scale: str,
    predictors: list[Any],
    also: Collection[Any] = (),
    alone: bool = True,
) -> Series:
    """The rows that are samples, of a source that has been through `resolve`.

    `scale` is the column of values, under any transform. `also` names other columns that the
    caller uses, and `alone` says that it has no other series.
    """
    column = find_column(response_of(scale)[0], source.table.columns)
    by = by_columns(roles.by, source.table)
    asked = conditions_of(roles.where, with_row_numbers(source.table, roles.where))
    named_na = [one.column for one in asked if "na" in map(folded, one.values)]
    source = source.with_labels([*by, *named_na, *columns_in(roles.group, source.table.columns)])
    table, roles = with_arrays(source.table, roles)
    units = find_unit_columns(table, column, predictors, roles)
    used = [column, *predictors, *named_columns(roles, table), *by, *source.time_parts, *also]
    with rows_labelled(table.index):
        source.warn_of([*used, *(one.column for one in asked if one.column in table)])
    with naming_rows(table, by):
        numbered = with_row_numbers(table, roles.where)
        passes = pick_rows(numbered, asked, source.dates)
        warn_of_dropped_rows(numbered, asked, passes, column, roles, by)
        flags = _distinct_flags(table, column, roles)

    groups, times = columns_in(roles.group, table), columns_in(roles.time, table)
    values = [column, *columns_in(roles.flag, table), *columns_in(roles.lower, table)]
    modelled, timed = [*values, *predictors, *by, *groups], roles.time is not None
    kept = np.arange(len(table))
    for left_out in (
        lambda rows: ~passes.all(0),
        lambda rows: total_rows(rows, [*by, *groups], [column]),
        lambda rows: placeless_rows(rows, values, [*times, *groups], by),
        lambda rows: control_rows(rows, column, modelled, timed),
    ):
        with naming_rows(table, by):
            out = left_out(table)
        if out.any():
            table, kept = table[~out], kept[~out]

    with naming_rows(table, by):
        for name in table[used].select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
            rows = table[name].isin([UNCALCULATED]).to_numpy()
            refuse_rows(rows, f"{name} is empty in {{rows}}; {RECALCULATE}.")
        roles = _checked(table, column, roles, units)
        warn_of_unnamed_flags(table, column, predictors, used, roles, by)
        warn_of_borrowed_columns(table, column, roles)
        if by:
            warn_of_bare_limits(table, units, roles)
    used += [units.value, units.limit, units.species, *units.others.values(), *units.unclaimed]
    limit = roles.limit if isinstance(roles.limit, str) else None
    limits = limit_columns(table, column, limit) if roles.lower is None else {}
    selection = Selection(
        table,
        roles,
        column,
        by,
        units,
        source.dates,
        source.time_parts,
        missing={word: kind for word, kind in user_words(roles.words).items() if kind == "missing"},
        source_rows=kept if source.origin is None else source.origin[kept],
        labels=mixed.labels_of(table, used),
        limits=limits,
        numbers=numbers_in(table[column]) if limits else np.full(len(table), np.nan),
        alone=alone and not by,
        flags=flags,
    )
    return Series(selection, table, np.arange(len(table)), scale)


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
