"""The columns of values in a wide table, each with its own flag, limit and unit."""

import fnmatch
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.base.input_options import BY_COLUMN, Roles
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.flag_columns import is_flag
from jaxcens.io.tables.names import find_column
from jaxcens.io.tables.ownership import kin_of, named_after, owner_of, role_words
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.flags import NO, YES
from jaxcens.io.text.units import read_unit
from jaxcens.io.text.vocabulary import CENSORING, plain

_FLAG = re.compile("flag|flg|qual|remark|rmk|cen|bdl|^(?:nd|lt)$|detect(?:ed)?$")
_LIMIT = re.compile("lim|lo[dqr]|^[mr]?[dr]l$|pql")


def _role(name: Any, table: pd.DataFrame, column: Any) -> str | None:
    """What `name` is to `column`, by its name and its cells: 'flag', 'limit' or 'unsure'."""
    words = role_words(name, column)
    if name == column or not words:
        return None
    within = kin_of(table).within
    nearer = [other for other in within(name) if 0 < len(role_words(name, other)) < len(words)]
    if any(all(len(role_words(other, third)) < 2 for third in within(other)) for other in nearer):
        return None  # flagDP is of DP, though it could be a D flag of P
    cells = {plain(cell) for cell in table[name].dropna().unique()[:50]}
    numbers = any(re.search(r"\d", cell) for cell in cells - YES - NO)
    if is_flag(str(name), table[name], column) or (_FLAG.search(words) and not numbers):
        return "flag"
    if _LIMIT.search(words):
        return "limit"
    return "unsure" if cells <= YES | NO and cells & YES and cells & NO else None


def partners(table: pd.DataFrame, column: Any) -> dict[Any, str]:
    """The flags and limits that are named after a column, with the role of each."""
    names = kin_of(table).holding[column]
    roles = {name: _role(name, table, column) for name in names}
    return {name: role for name, role in roles.items() if role}


class Families:
    """Each column of values with those that are named after it, which no other needs to read."""

    def __init__(self, table: pd.DataFrame, columns: list[Any], named: Iterable[Any]) -> None:
        """`named` are the columns that some column's options name."""
        self._table, self._kin = table, kin_of(table)
        self._members = {
            c: {c, *partners(table, c), *(n for n in self._kin.holding[c] if named_after(n, c))}
            for c in columns
        }
        self._places = {name: place for place, name in enumerate(table)}
        self._shared = set(table).difference(named, *self._members.values())

    def table_for(self, column: Any, needed: Iterable[Any]) -> tuple[pd.DataFrame, set[Any]]:
        """And the other columns of values that it holds, with their flags and limits.

        Those stay only to show whose a needed column is, as Cu does for flagCu.
        """
        own = {column, *partners(self._table, column), *needed}
        kin = {c for name in own for c in self._kin.within(name) if c in self._members}
        kept = self._shared.union(own, *(self._members[c] for c in kin))
        others = {n for c in kin for n in (c, *partners(self._table, c))}
        others |= kept & self._members.keys()
        return self._table[sorted(kept, key=self._places.__getitem__)], others - own


def _holds_values(column: pd.Series) -> bool:
    def is_value(cell: Any) -> bool:
        return read_cell(str(cell), ".", {}).kind in (*CENSORING, "measured")

    if column.dtype.kind in "iufbmM":
        return column.dtype.kind in "iuf"
    cells = [str(cell).replace(",", ".") for cell in column.dropna().unique()[:50]]
    return any(is_value(cell) and re.search(r"\d", cell) for cell in cells)


def _matching(pattern: str, table: pd.DataFrame, taken: Collection[Any]) -> list[Any]:
    found = [n for n in table if fnmatch.fnmatchcase(str(n).casefold(), pattern.casefold())]
    found = [name for name in found if name not in taken and _holds_values(table[name])]
    attached = {name for column in found for name in partners(table, column)}
    found = [name for name in found if name not in attached]
    if not found:
        raise InputError(
            f"No column of values matches {pattern!r}; the columns are {listed(table, 30)}."
        )
    return found


def value_columns(asked: Any, table: pd.DataFrame, taken: Collection[Any]) -> list[Any] | Any:
    """One column's name; or a list, for several names or a pattern, which skips `taken`."""
    several = isinstance(asked, Iterable) and not isinstance(asked, str)
    if isinstance(asked, pd.Series) and len(asked) == len(table):
        raise InputError("Give the column's name, and not its values.")
    found = []
    for name in map(str, asked if several else [asked]):
        try:
            found.append(find_column(name, table.columns))
        except InputError:
            if not re.search(r"[*?,]|\[.+\]", name):
                raise
            parts, several = [part.strip() for part in name.split(",")], True
            found += (
                value_columns(parts, table, taken) if parts[1:] else _matching(name, table, taken)
            )
    if not found:
        raise InputError("No column was named; give one, or a list of them.")
    return list(dict.fromkeys(found)) if several else found[0]


def _certain(table: pd.DataFrame, column: Any, role: str, columns: list[Any]) -> Any:
    """The one column that has this role by its name, or None."""
    names = [name for name, kind in partners(table, column).items() if kind == role]
    names = [name for name in names if name not in columns]
    if role == "flag":
        names = [name for name in names if is_flag(str(name), table[name], column)] or names
    if not names:
        return None
    words = role_words(names[0], column)
    rivals = [c for c in kin_of(table).within(names[0]) if role_words(names[0], c) == words]
    rivals = [other for other in rivals if other in columns]
    remedy = f"say which is meant, as in {as_argument(role, {column: names[0]})}."
    if names[1:] or rivals[1:]:
        message = f"{listed(names)} may be the {role} of {' or '.join(map(str, rivals))}."
        if role == "flag":
            raise InputError(message, remedy)
        doubt("columns", f"No limit was taken. {message}", remedy)
        return None
    if role == "flag":
        return names[0]
    values, limits = floats(table[column]), floats(table[names[0]])
    if (values < limits).sum() > max((values >= limits).sum(), 2):
        doubt(
            "columns",
            f"Most values of {column} lie below {names[0]}, so it was not taken for a detection "
            f"limit.",
            f"If it is one, pass {as_argument(role, {column: names[0]})}.",
        )
        return None
    return names[0]


def for_columns(name: str, option: Any, columns: list[Any]) -> dict[Any, Any]:
    """An option's value for each column that it speaks of."""
    if not isinstance(option, Mapping):
        return {} if option is None else dict.fromkeys(columns, option)
    try:
        known = dict.fromkeys(columns)
        return {find_column(str(key), known): value for key, value in option.items()}
    except InputError as error:
        raise InputError(f"The keys of {name} must be columns of values. {error}") from None


def require_unowned(given: Mapping[str, Any], table: pd.DataFrame, columns: list[Any]) -> None:
    for role in BY_COLUMN if columns[1:] else ():
        for name in columns_in(given.get(role), table.columns):
            owner = next((c for c in columns if owner_of(name, table, c) == c), None)
            if owner:
                remedy = as_argument(role, {owner: name})
                raise InputError(
                    f"{name} is named after {owner}, and cannot be the {role} of every column. "
                    f"Leave it out to pair the columns by name, or pass {remedy}."
                )


def require_columns(roles: Roles, table: pd.DataFrame) -> None:
    """A wrong name is the user's mistake, and not a reason for each series."""
    for role in (role for role in BY_COLUMN if role not in ("side", "to_unit")):
        option = getattr(roles, role)
        if isinstance(option, str) and not columns_in(option, table.columns):
            if role == "flag" or (role.endswith("unit") and not read_unit(option).known):
                lookup(option, table[:0])
            elif not role.endswith("unit"):
                read_limit(role, option, table[:0])


def own_options(
    table: pd.DataFrame, column: Any, columns: list[Any], given: Mapping[str, Any], by_name: bool
) -> dict[str, Any]:
    """One column's options. `by_name` finds the flag and the limit that `given` leaves open."""
    own = {}
    for role in BY_COLUMN:
        each = for_columns(role, given.get(role), columns)
        if column in each:
            own[role] = each[column]
    for role in ("flag", "limit") if by_name and own.get("lower") is None else ():
        if role not in own:
            own[role] = _certain(table, column, role, columns)
    if by_name and own.get("flag") is None and own.get("lower") is None:
        for name in (name for name, role in partners(table, column).items() if role == "unsure"):
            doubt(
                "columns",
                f"{name} may be the flag of {column}, but was not used.",
                f"If it is, pass "
                f"{as_argument('flag', {column: name})}, with words= (--word) if yes means "
                "detected.",
            )
    return own
