"""Find which of a table's columns hold the units of which."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from jaxcens.base.input_options import Roles
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.ownership import may_be_of
from jaxcens.io.text.species import split_species
from jaxcens.io.text.units import read_unit
from jaxcens.io.text.vocabulary import is_blank

_UNIT_WORD = re.compile(r"(?:units?|uom|einheit(?:en)?|unit[eéà]s?|unidad(?:es)?|eenheid|enhet)$")
_UNIT_IN_NAME = re.compile(r"(?<![a-z])(?:[muµμn]g(?:[/_ ]|.?per.?)?(?:l|kg|m3)|pp[mb])(?![a-z])")
_FILLERS = {"measure", "measurement", "of", "code", "cd", "name", "label", "text", "value", "de"}
_FILLERS |= {"abbreviation", "abbr", "desc", "description", "symbol", "short", "maß", "mass"}
_OF_VALUE = {"result", "reported", "report", "conc", "concentration", "obs", "observed", "sample"}
_OF_VALUE |= {"parameter", "param", "determinand", "analyte", "variable", "lab", "meas", "mesure"}
_OF_VALUE |= {"reporting", "original", "raw", "std", "standard"}
_OF_LIMIT = {"limit", "detection", "quantitation", "dl", "mdl", "lod", "loq", "rl"}
_OF_STANDARD = {
    "standard",
    "std",
    "guideline",
    "criterion",
    "criteria",
    "mcl",
    "eqs",
    "wqs",
    "limit",
}
_OF_STANDARD |= {"threshold", "objective", "permit", "action", "screening", "level", "reg"}
_IN_HEADER = re.compile(
    r"(?<![a-z])(?:([muµμn]g)(?:[/_ .]|.?per.?)?(l|kg|m3)|(pp[mb]))(?![a-z])(?:[_ ]as[_ ](\w+))?"
)


class UnitColumns(NamedTuple):
    value: Any
    limit: Any
    others: dict[Any, Any]  # each predictor's
    unclaimed: list[Any]  # those that may be the response's after all
    species: Any = None  # that says "as N" or the like


def _words(name: Any) -> set[str]:
    unnumbered = re.sub(r"[._]\d+$", "", str(name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unnumbered.replace("UoM", " uom"))
    return set(re.findall(r"[^\W_]+", spaced.casefold())) - _FILLERS


def _known_units(column: pd.Series) -> list[str]:
    labels = [str(cell) for cell in column.dropna().unique()[:20] if not is_blank(str(cell))]
    return [read_unit(label).dimension if read_unit(label).known else "" for label in labels]


def _stem(name: Any, column: pd.Series) -> set[str] | None:
    """What a column of units is about, or None if it is not one."""
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M":
        return None
    words = _words(name)
    if any(map(_UNIT_WORD.search, words)):
        return {_UNIT_WORD.sub("", word) for word in words} - _FILLERS - {""}
    dimensions = _known_units(column)
    return set() if dimensions and all("/" in one for one in dimensions) else None


def _stems(table: pd.DataFrame, taken: Collection[Any]) -> dict[Any, set[str]]:
    """Of the other columns that hold units."""
    each = {name: _stem(name, table[name]) for name in table if name not in taken}
    return {name: stem for name, stem in each.items() if stem is not None}


def _is_species(name: Any, column: pd.Series) -> bool:
    if column.dtype.kind not in "OSU":
        return False
    named = re.search("speciat|basis|expressed|(?:^|[ _]|reported)as$", str(name).casefold())
    cells = (str(cell) for cell in column.dropna().unique()[:50])
    return any(
        (named or cell[:3].casefold() == "as ") and split_species(cell)[0] == "" != cell
        for cell in cells
    )


def find_unit_columns(
    table: pd.DataFrame, response: Any, predictors: Collection[Any], roles: Roles
) -> UnitColumns:
    """A unit column belongs to the column whose name it shares; a plain one, to the response."""
    stems = _stems(table, [response])

    by_word: dict[str, list[Any]] = {}  # or a wide table would compare every pair
    for unit, stem in stems.items():
        by_word.setdefault(max(stem, key=len, default=""), []).append(unit)

    def owned_by(name: Any) -> list[Any]:
        words = _words(name)
        mine = [unit for word in words for unit in by_word.get(word, ()) if stems[unit] <= words]
        return sorted(mine, key=lambda unit: (-len(stems[unit]), table.columns.get_loc(unit)))

    def rank(unit: Any) -> tuple[bool, int, bool, int]:
        """In a wide table, a column of units follows its values."""
        distance = table.columns.get_loc(unit) - table.columns.get_loc(response)
        return not any(_known_units(table[unit])), len(stems[unit]), distance < 0, abs(distance)

    numbers = [name for name in table.select_dtypes("number") if name != response]
    taken = {unit for name in numbers for unit in owned_by(name) if _words(name) == stems[unit]}
    taken |= {unit for name in numbers for unit in owned_by(name) if stems[unit] - _OF_VALUE}
    free = [unit for unit, stem in stems.items() if unit not in taken and not stem & _OF_LIMIT]
    if _UNIT_IN_NAME.search(str(response).casefold()):
        free = []
    general = sorted((unit for unit in free if stems[unit] <= _OF_VALUE), key=rank)
    value = next(iter(owned_by(response) + general), None)
    limits = columns_in(roles.limit, table.columns) + columns_in(roles.floor, table.columns)
    of_limit = [unit for name in limits for unit in owned_by(name)]
    of_limit += [unit for unit, stem in stems.items() if limits and stem & _OF_LIMIT]
    species = (name for name in table if _is_species(name, table[name]))
    return UnitColumns(
        value,
        next((unit for unit in of_limit if unit != value), None),
        {name: owned_by(name)[0] for name in predictors if owned_by(name)},
        [unit for unit in free if value is None and any(_known_units(table[unit]))],
        next((name for name in species if may_be_of(response, name, table)), None),
    )


def unit_in_name(name: Any) -> str:
    """As in "MCL (ug/L)" or mcl_ug_l; or ''."""
    for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", str(name)):
        if read_unit(split_species(text)[0]).known:
            return text.strip()
    found = _IN_HEADER.search(str(name).casefold())
    if not found:
        return ""
    unit = found[3] or f"{found[1]}/{found[2].replace('l', 'L')}"
    species = split_species(f"as {found[4]}")[1]
    return f"{unit} as {species}" if species else unit


def unit_column_of(table: pd.DataFrame, standard: Any, found: UnitColumns) -> Any:
    """The one that is named after a standard, or for any standard, or that comes next to it."""
    taken = standard, found.value, *found.others.values()
    stems = _stems(table, taken)
    words, following = _words(standard), table.columns[table.columns.get_loc(standard) + 1 :][:1]
    named = sorted(
        (n for n in stems if stems[n] and stems[n] <= words), key=lambda n: -len(stems[n])
    )
    others = [_words(n) for n in table if n not in stems and n != standard]
    free = [n for n in stems if n != found.limit and stems[n] not in others]
    general = [n for n in free if stems[n] & _OF_STANDARD and not stems[n] & _OF_LIMIT - {"limit"}]
    return next(iter(named + [n for n in free if n in following] + general), None)
