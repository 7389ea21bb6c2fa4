"""Make a column of whatever the options give by row: the index, arrays, a time in parts."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import rows_labelled
from jaxcens.io.files.reading import Source
from jaxcens.io.tables.expressions import columns_in, is_label
from jaxcens.io.tables.time_columns import joined_time, time_parts

BY_ROW = (
    *("flag", "limit", "floor", "ceiling", "lower", "quantitation_limit", "rounded"),
    *("unit", "limit_unit", "time", "group", "noise"),
)
INDEX = "index"


class Resolved(NamedTuple):
    """A table in which the index and a time in parts have become the columns that `roles` names."""

    source: Source
    roles: Roles
    time_parts: tuple[str, ...]


def resolve(source: Source, roles: Roles, formula: str = "") -> Resolved:
    table, roles = _with_index(source.table, _with_labels(source.table, roles), formula)
    if table.empty:
        raise InputError("The table has no rows; check the file or the selection.")
    parts = time_parts(roles.time, table.columns)
    if len(parts) < 2:
        roles = roles.changed(time=parts[0]) if parts else roles
        return Resolved(source._replace(table=table), roles, ())
    # The joined time takes the name that the formula gives it.
    taken = {str(name).casefold() for name in table}
    wanted = re.findall(r"\b(?:trend|season)\( *(\w+)", formula)
    name = next(n for n in (*wanted, "date", "datetime", "(time)") if n.casefold() not in taken)
    with rows_labelled(table.index):
        table = table.assign(**{name: joined_time(table, parts, source.dates)})
    return Resolved(source._replace(table=table), roles.changed(time=name), parts)


def named_columns(roles: Roles, table: pd.DataFrame) -> list[Any]:
    return [c for name in BY_ROW for c in columns_in(getattr(roles, name), table.columns)]


def _with_labels(table: pd.DataFrame, roles: Roles) -> Roles:
    """In an option that takes no number, a number is a column's label."""
    names = ("time", "flag", "group", "by", "unit", "limit_unit")
    given = {name: getattr(roles, name) for name in names}
    return roles.changed(**{k: str(v) for k, v in given.items() if is_label(v, table.columns)})


def _with_index(table: pd.DataFrame, roles: Roles, text: str) -> tuple[pd.DataFrame, Roles]:
    """The index as a column, where `text` or the options name it."""
    time, index = roles.time, table.index
    # A file's index only numbers its lines, and a column is found in any letter case.
    taken = {"line", *(str(name).casefold() for name in table)}
    meant = isinstance(time, str) and time == INDEX and INDEX not in taken
    if index.nlevels == 1 and (meant or (isinstance(time, pd.Index) and time.equals(index))):
        roles = roles.changed(time="(index)" if INDEX in taken else INDEX)
        if index.name is not None and str(index.name).casefold() not in taken:
            roles = roles.changed(time=str(index.name))
    options = (v for k, v in vars(roles).items() if isinstance(v, str) or k in ("where", "by"))
    text += " ".join(f" {option}" for option in options)
    levels = {str(name): place for place, name in enumerate(index.names) if name is not None}
    named = {
        name: index.get_level_values(place)
        for name, place in (levels | {INDEX: 0, "(index)": 0}).items()
        if name.casefold() not in taken
        and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text + " ")
    }
    return table.assign(**named), roles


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
