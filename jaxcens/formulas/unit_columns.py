"""Find a table's columns of units, and bring one series' values and limits to one unit."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import doubt, how_to_ignore, is_ignored
from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows
from jaxcens.formulas.expressions import columns_in, lookup
from jaxcens.text.units import read_unit
from jaxcens.text.vocabulary import is_blank

ByRow = Float[np.ndarray, " row"]
_UNIT_WORD = re.compile(r"units?|uom|einheit(?:en)?|unit[eéà]s?|unidad(?:es)?|eenheid|enhet")
_FILLERS = {"measure", "measurement", "of", "code", "cd", "name", "label", "text", "value", "de"}
_OF_VALUE = {"result", "reported", "report", "conc", "concentration", "obs", "observed", "sample"}
_OF_VALUE |= {"parameter", "param", "determinand", "analyte", "variable", "lab", "meas", "mesure"}
_OF_LIMIT = {"limit", "detection", "quantitation", "reporting", "dl", "mdl", "lod", "loq", "rl"}


class Conversion(NamedTuple):
    """x becomes `offset + factor * x`."""

    factor: Any = 1.0
    offset: Any = 0.0

    def __call__(self, numbers: ByRow) -> ByRow:
        changed = self.offset + self.factor * numbers
        rows = np.isfinite(numbers) & (changed != numbers)
        # 0.0007 mg/L must equal 0.7 µg/L, or one would be past a limit and the other not.
        changed[rows] = [float(f"{number:.13g}") for number in changed[rows]]
        return changed


class UnitColumns(NamedTuple):
    value: Any
    limit: Any
    others: dict[Any, Any]  # each predictor's


def _words(name: Any) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return set(re.findall(r"[^\W_]+", spaced.casefold())) - _FILLERS


def _stem(name: Any, column: pd.Series) -> set[str] | None:
    """What a column of units is about, or None if it is not one."""
    if pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M":
        return None
    words = _words(name)
    stem = {re.sub(r"units?$", "", word) for word in words if not _UNIT_WORD.fullmatch(word)}
    if stem != words:
        return stem
    labels = [str(cell) for cell in column.dropna().unique()[:20] if not is_blank(str(cell))]
    ratios = labels and all("/" in read_unit(label).dimension for label in labels)
    return stem if ratios else None


def find_unit_columns(
    table: pd.DataFrame, response: Any, predictors: Collection[Any], roles: Roles
) -> UnitColumns:
    """A unit column belongs to the column whose name it shares; a plain one, to the response."""
    stems = {n: stem for n in table if n != response and (stem := _stem(n, table[n])) is not None}
    others = [_words(name) for name in table if name not in stems and name != response]

    def owned_by(name: Any) -> list[Any]:
        mine = {unit: stem for unit, stem in stems.items() if stem and stem <= _words(name)}
        return sorted(mine, key=lambda unit: -len(mine[unit]))

    limits = columns_in(roles.limit, table.columns) + columns_in(roles.floor, table.columns)
    general = [
        unit
        for unit, stem in stems.items()
        if not stem & _OF_LIMIT
        and (stem <= _OF_VALUE or not any(stem & words for words in others))
        and (stem <= _OF_VALUE or not any(map(_UNIT_WORD.search, _words(unit))))
    ]
    general.sort(key=lambda unit: not any(map(_UNIT_WORD.search, _words(unit))))
    value = next(iter(owned_by(response) + general), None)
    of_limit = [unit for name in limits for unit in owned_by(name)]
    of_limit += [unit for unit, stem in stems.items() if limits and stem & _OF_LIMIT]
    found = {name: units[0] for name in predictors if (units := owned_by(name))}
    return UnitColumns(value, next((unit for unit in of_limit if unit != value), None), found)


def _labels(option: Any, found: Any, table: pd.DataFrame) -> np.ndarray:
    """Each row's unit, or ''. An option is a column, or else a unit for every row."""
    if isinstance(option, str) and option not in table and read_unit(option).known:
        return np.full(len(table), option, object)
    if option is None and found is None:
        return np.full(len(table), "", object)
    column = table[found] if option is None else lookup(option, table)
    text = pd.Series(column, dtype=object).fillna("").astype("str").str.strip()
    blanks = [cell for cell in text.unique() if is_blank(cell) or cell.casefold() == "none"]
    return text.mask(text.isin(blanks), "").to_numpy(object)


def _counted(labels: np.ndarray) -> dict[str, int]:
    """One spelling of each unit, with its count: the commonest first, and then the smallest."""
    counts: dict[Any, list[Any]] = {}
    for label, count in pd.Series(labels[labels != ""]).value_counts().items():
        counts.setdefault(read_unit(str(label)), [label, 0])[1] += count
    return dict(counts[unit] for unit in sorted(counts, key=lambda u: (-counts[u][1], u)))


def conversions(
    table: pd.DataFrame, columns: UnitColumns, roles: Roles, number: ByRow, limited: np.ndarray
) -> tuple[Conversion, Conversion, list[str]]:
    """For the values and for the limits, with a note of what was done.

    `number` holds the response's numbers, and `limited` marks the rows whose limit is a cell.
    """
    nothing: tuple[Conversion, Conversion, list[str]] = Conversion(), Conversion(), []
    stated = any(option is not None for option in (roles.unit, roles.limit_unit, roles.to_unit))
    if is_ignored("units") and not stated:
        return nothing
    for name, unit in columns.others.items():
        if len(units := _counted(_labels(None, unit, table))) > 1:
            doubt(
                "units", f"The predictor {name} is in several units, {listed(units)}; convert it."
            )
    values = _labels(roles.unit, columns.value, table)
    limits = _labels(roles.limit_unit, columns.limit, table)
    limits = np.where(limits == "", values, limits)
    limited = limited | (roles.limit_unit is not None)
    values, limits = np.where(np.isnan(number), "", values), np.where(limited, limits, "")
    counts = _counted(values)
    units = counts | _counted(limits) | counts
    if roles.to_unit is not None and not counts:
        raise InputError("to_unit needs the values' own units; give them with unit= (--unit).")
    target = roles.to_unit or next(iter(units), "")
    changed = {label: n for label, n in units.items() if read_unit(label) != read_unit(target)}
    if not changed or (not stated and _are_labels(units, values, number, columns.value)):
        return nothing
    _require_convertible(changed, target, columns.value if roles.unit is None else roles.unit)
    if len(counts) > 1:
        message = f"The units vary, and there is none in {{rows}}; fill it in, or {_OVERRULE}."
        refuse_rows((values == "") & ~np.isnan(number) | (limits == "") & limited, message)
        if roles.to_unit is None and roles.limit_unit is None:
            _require_clear_numbers(roles, table, target)
    parts = [
        f"{counted(count, noun)} from {label}"
        for noun, labels in (("value", values), ("limit", limits))
        for label, count in _counted(labels).items()
        if read_unit(label) != read_unit(target)
    ]
    note = f"The unit is {target}: converted {listed(parts, 10)}."
    if not stated:
        doubt(
            "units", f"{note} Confirm or change it with to_unit={target!r} (--to-unit '{target}')."
        )
    return _to(target, values), _to(target, limits), [note]


_OVERRULE = f"pass {how_to_ignore('units')} if they are all one unit"


def _are_labels(units: Collection[str], values: np.ndarray, number: ByRow, name: Any) -> bool:
    """A column called "unit" may name wards or firms. Only a change of scale draws a warning."""
    if any(read_unit(label).known and len(label) > 1 for label in units):
        return False
    medians = pd.Series(np.abs(number)).groupby(values).median().drop("", errors="ignore")
    if len(medians) < 5 and medians.max() > 5 * medians.min():
        doubt(
            "units",
            f"The values differ in size with {name} ({listed(units)}); if those are units of "
            "measure, convert them to one.",
        )
    return True


def _require_convertible(changed: Collection[str], target: str, column: Any) -> None:
    wanted = read_unit(target).dimension
    if apart := [label for label in changed if read_unit(label).dimension != wanted]:
        raise InputError(
            f"The units vary, and {listed(apart)} cannot be converted to {target}. Convert them "
            f"yourself, keep one with where={{{column!r}: {target!r}}} (--where "
            f"'{column}={target}'), fit each apart with by= (--by), or {_OVERRULE}."
        )


def _require_clear_numbers(roles: Roles, table: pd.DataFrame, target: str) -> None:
    for name in ("limit", "quantitation_limit", "floor", "ceiling", "rounded"):
        option = getattr(roles, name)
        bare = np.ndim(option) == 0 and not columns_in(option, table.columns)
        if bare and option not in (None, "estimate", 0, "0"):
            raise InputError(
                f"The values are in several units, so the unit of {name}={option} is not "
                f"known; give it, as in to_unit={target!r} (--to-unit '{target}')."
            )


def _to(target: str, labels: np.ndarray) -> Conversion:
    codes, uniques = pd.factorize(labels)
    wanted, units = read_unit(target), [read_unit(label or target) for label in uniques]
    factor = np.array([unit.size / wanted.size for unit in units])
    offset = np.array([(unit.offset - wanted.offset) / wanted.size for unit in units])
    return Conversion(factor[codes], offset[codes])
