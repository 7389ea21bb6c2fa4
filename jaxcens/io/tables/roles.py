"""Make a column of whatever the options give by row: the index, arrays, a time in parts."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.expressions import columns_in, is_label
from jaxcens.io.tables.names import folded, has_column
from jaxcens.io.tables.selection import names_in
from jaxcens.io.tables.time_columns import joined_time, time_parts

BY_ROW = (
    *("flag", "limit", "floor", "ceiling", "lower", "quantitation_limit", "rounded"),
    *("unit", "limit_unit", "time", "group", "noise"),
)
INDEX = "index"


def resolve(
    source: Source, roles: Roles, read: Collection[str] = (), times: Collection[str] = ()
) -> tuple[Source, Roles]:
    """With columns for the index and for a time in parts, which `roles` then names.

    A formula will `read` some columns, and some of those as `times`.
    """
    table, roles = _with_index(source.table, _with_labels(source.table, roles), read)
    if table.empty:
        raise InputError("The table has no rows; check the file or the selection.")
    parts = time_parts(roles.time, table.columns)
    if len(parts) < 2:
        return source._replace(table=table), roles.changed(time=parts[0]) if parts else roles
    name = next(n for n in (*times, "date", "datetime", "(time)") if not has_column(n, table))
    with rows_labelled(table.index):
        table = table.assign(**{name: joined_time(table, parts, source.dates)})
    return source._replace(table=table, time_parts=parts), roles.changed(time=name)


def columns_named(options: Iterable[Any], columns: Collection[Any]) -> list[Any]:
    """By any of these options, each a name, an expression, or a list or a dict of them."""
    names: list[Any] = []
    for option in options:
        if isinstance(option, Mapping):
            names += columns_named(option.values(), columns)
        elif isinstance(option, str):
            names += [*columns_in(option, columns), *option.split(",")]
        elif isinstance(option, list | tuple):
            names += option
    wanted = set(map(folded, names))
    return [column for column in columns if folded(column) in wanted]


def named_columns(roles: Roles, table: pd.DataFrame) -> list[Any]:
    return [c for name in BY_ROW for c in columns_in(getattr(roles, name), table.columns)]


def _with_labels(table: pd.DataFrame, roles: Roles) -> Roles:
    """In an option that takes no number, a number is a column's label."""
    names = ("time", "flag", "group", "by", "unit", "limit_unit")
    given = {name: getattr(roles, name) for name in names}
    return roles.changed(**{k: str(v) for k, v in given.items() if is_label(v, table.columns)})


def index_levels(table: pd.DataFrame) -> dict[str, int]:
    """The levels of the index, by the names that they may be given and that no column has."""
    names = enumerate(table.index.names)
    # A file's index only numbers its lines.
    levels = {str(name): place for place, name in names if name and folded(name) != "line"}
    levels |= {INDEX: 0, "(index)": 0}
    return {name: place for name, place in levels.items() if not has_column(name, table)}


def _with_index(
    table: pd.DataFrame, roles: Roles, read: Collection[str]
) -> tuple[pd.DataFrame, Roles]:
    """The index as a column, where the options name it or it is to be `read`."""
    time, index, levels = roles.time, table.index, index_levels(table)
    meant = isinstance(time, str) and time == INDEX and INDEX in levels
    if index.nlevels == 1 and (meant or (isinstance(time, pd.Index) and time.equals(index))):
        roles = roles.changed(time=next(iter(levels)))
    texts = [option for option in vars(roles).values() if isinstance(option, str)]
    named = columns_named([*texts, roles.by, names_in(roles.where), [*read]], [*table, *levels])
    made = {name: index.get_level_values(levels[name]) for name in named if name in levels}
    return table.assign(**made), roles


def with_arrays(table: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, Roles]:
    """Options with a value for each row become columns, so that they follow a selection."""
    given = {name: getattr(roles, name) for name in BY_ROW}
    arrays = {
        name: value
        for name, value in given.items()
        if not isinstance(value, pd.Series)
        and np.shape(value) == (len(table),)
        and not np.ma.isMaskedArray(value)
    }
    columns = {f"({name})": value for name, value in arrays.items()}
    return table.assign(**columns), roles.changed(**{name: f"({name})" for name in arrays})
