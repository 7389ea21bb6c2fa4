"""Bring one series' values and limits to one unit."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import doubt, how_to_ignore, is_ignored, note
from jaxcens.base.errors import InputError, as_argument, counted, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.speciation import speciation, split_target
from jaxcens.io.tables.unit_columns import UnitColumns
from jaxcens.io.text.cells import distinct
from jaxcens.io.text.species import FAMILIES, FAMILY, split_species
from jaxcens.io.text.units import Unit, read_unit
from jaxcens.io.text.vocabulary import is_blank

ByRow = Float[np.ndarray, " row"]
LIMITS = ("limit", "quantitation_limit", "floor", "ceiling", "rounded")


class Conversion(NamedTuple):
    """x becomes `offset + factor * x`."""

    factor: Any = 1.0
    offset: Any = 0.0
    unit: str = ""  # that results, if it is known

    @classmethod
    def between(cls, unit: Unit, to: Unit) -> "Conversion":
        return cls(unit.size / to.size, (unit.offset - to.offset) / to.size)

    def __call__(self, numbers: ByRow) -> ByRow:
        changed = self.offset + self.factor * numbers
        rows = np.isfinite(numbers) & (changed != numbers)
        # 0.0007 mg/L must equal 0.7 µg/L, or one would be past a limit and the other not.
        changed[rows] = [float(f"{number:.13g}") for number in changed[rows]]
        return changed


def unit_labels(option: Any, found: Any, table: pd.DataFrame) -> np.ndarray:
    """Each row's unit, or ''. An option is a column, or else a unit for every row."""
    if isinstance(option, str) and option not in table and read_unit(option).known:
        return np.full(len(table), option, object)
    if option is None and found is None:
        return np.full(len(table), "", object)
    column = table[found] if option is None else lookup(option, table)
    codes, cells = distinct(column)
    texts = (str(cell).strip() for cell in cells)
    labels = ["" if is_blank(text) or text.casefold() == "none" else text for text in texts]
    return np.array(labels, object)[codes]


def _counted(labels: np.ndarray) -> dict[str, int]:
    """One spelling of each unit, with its count: the commonest first, and then the smallest."""
    counts: dict[Any, list[Any]] = {}
    for label, count in Counter(labels[labels != ""].tolist()).most_common():
        counts.setdefault(read_unit(str(label)), [label, 0])[1] += count
    return dict(counts[unit] for unit in sorted(counts, key=lambda u: (-counts[u][1], u)))


def units_in(table: pd.DataFrame, column: Any) -> list[str]:
    """Those of a column of units, or none if the column is None."""
    return list(_counted(unit_labels(None, column, table)))


def only_unit(table: pd.DataFrame, column: Any) -> str:
    """From a column of units, or '' if it has none or several."""
    units = units_in(table, column)
    return units[0] if len(units) == 1 else ""


def _states_units(roles: Roles) -> bool:
    return any(option is not None for option in (roles.unit, roles.limit_unit, roles.to_unit))


def conversions(
    table: pd.DataFrame, columns: UnitColumns, roles: Roles, number: ByRow, limited: np.ndarray
) -> tuple[Conversion, Conversion, list[str]]:
    """For the values and for the limits, with a note of what was done.

    `number` holds the response's numbers, and `limited` marks the rows whose limit is a cell.
    """
    found = columns != UnitColumns(None, None, {}, [])
    if not _states_units(roles) and (is_ignored("units") or not found):
        return Conversion(), Conversion(), []
    for name, column in columns.others.items():
        units = units_in(table, column)
        if len(units) > 1:
            message = f"The predictor {name} is in several units, {listed(units)}; convert it."
            doubt("units", message)
    for column in columns.unclaimed if roles.unit is None else ():
        units = units_in(table, column)
        if len(units) > 1:
            message = f"{column} holds several units, {listed(units)}."
            remedy = f"if they are the response's, pass {as_argument('unit', column)}."
            doubt("units", message, remedy)
    values = unit_labels(roles.unit, columns.value, table)
    limits = unit_labels(roles.limit_unit, columns.limit, table)
    limits = np.where(limits == "", values, limits)
    limited = limited | (roles.limit_unit is not None)
    values, limits = np.where(np.isnan(number), "", values), np.where(limited, limits, "")
    species, needed = unit_labels(None, columns.species, table), (~np.isnan(number), limited)
    mass = speciation(values, limits, species, needed, roles.to_unit)
    unit, asked = split_target(roles.to_unit)
    plain = roles.changed(to_unit=unit)
    if mass is None:
        return _of_units(table, columns, plain, (values, limits), number, limited)
    one, other, notes = _of_units(table, columns, plain, mass[:2], number, limited, asked)
    return (
        Conversion(one.factor * mass.of_values, unit=f"{one.unit} as {mass.species}".strip()),
        Conversion(other.factor * mass.of_limits),
        [*mass.notes, *notes],
    )


def _of_units(
    table: pd.DataFrame,
    columns: UnitColumns,
    roles: Roles,
    labels: tuple[np.ndarray, np.ndarray],
    number: ByRow,
    limited: np.ndarray,
    species: Collection[str] = (),
) -> tuple[Conversion, Conversion, list[str]]:
    """`labels` holds the values' units and the limits', and `species` those asked for."""
    stated = _states_units(roles)
    values, limits = labels
    counts = _counted(values)
    units = counts | _counted(limits) | counts
    if roles.to_unit is not None and not counts:
        raise InputError("to_unit needs the values' own units; give them with unit= (--unit).")
    target = roles.to_unit or next(iter(units), "")
    changed = {label: n for label, n in units.items() if read_unit(label) != read_unit(target)}
    if not changed:
        return Conversion(unit=target if counts else ""), Conversion(), []
    if not stated and _are_labels(units, values, number, columns.value):
        return Conversion(), Conversion(), []
    _require_convertible(changed, target, columns.value if roles.unit is None else roles.unit)
    if len(counts) > 1:
        message = f"The units vary, and there is none in {{rows}}; fill it in, or {_OVERRULE}."
        refuse_rows((values == "") & ~np.isnan(number) | (limits == "") & limited, message)
        _require_clear_numbers(roles, table, target)
    parts = [
        f"{counted(count, noun)} from {label}"
        for noun, labels in (("value", values), ("limit", limits))
        for label, count in _counted(labels).items()
        if read_unit(label) != read_unit(target)
    ]
    done = f"All values are in {target}: converted {listed(parts, 10)}."
    if not stated:
        wanted = f"{target} as {', '.join(species)}" if species else target
        note("units", done, f"Confirm or change it with {as_argument('to_unit', wanted)}.")
    return _to(target, values), _to(target, limits), [done]


_OVERRULE = f"pass {how_to_ignore('units')} if they are all one unit"


def _are_labels(units: Collection[str], values: np.ndarray, number: ByRow, name: Any) -> bool:
    """A column called "unit" may name wards or firms. Only a change of scale draws a warning."""
    known = [label for label in units if read_unit(label).known]
    if len(known) == len(units) or any(len(label) > 1 for label in known):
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
    for label in (*changed, target):
        readings = read_unit(label).readings
        if readings:
            raise InputError(
                f"The units vary, and the letter case of {label} does not tell {readings[0]} from "
                f"{readings[1]}.",
                f"write the one that is meant in its place, or {_OVERRULE}.",
            )
    wanted = read_unit(target).dimension
    apart = [label for label in changed if read_unit(label).dimension != wanted]
    if apart:
        raise InputError(
            f"The units vary, and {listed(apart)} cannot be converted to {target}.",
            f"Convert them "
            f"yourself, keep one with {as_argument('where', {column: target})}, fit each apart "
            f"with by= (--by), or {_OVERRULE}.",
        )


def _require_clear_numbers(roles: Roles, table: pd.DataFrame, target: str) -> None:
    if roles.to_unit is not None or roles.limit_unit is not None:
        return
    for name in LIMITS:
        option = getattr(roles, name)
        bare = np.ndim(option) == 0 and not columns_in(option, table.columns)
        if bare and option not in (None, "estimate", 0, "0"):
            raise InputError(
                f"The values are in several units, so the unit of {name}={option} is not known.",
                f"give it, as in {as_argument('to_unit', target)}.",
            )


def require_species(table: pd.DataFrame, columns: UnitColumns, roles: Roles) -> None:
    """A series that states no species is left as it is, but some row must state one."""
    for name in split_target(roles.to_unit)[1]:
        labels = {
            *unit_labels(roles.unit, columns.value, table),
            *unit_labels(None, columns.species, table),
        }
        if FAMILY[name] not in {FAMILY.get(split_species(label)[1]) for label in labels}:
            raise InputError(
                f"No value is stated as {' or as '.join(FAMILIES[FAMILY[name]])}, so none can be "
                f"converted to {name}.",
                f"give their own unit and species, as in {as_argument('unit', f'mg/L as {name}')}.",
            )


def warn_of_bare_limits(table: pd.DataFrame, columns: UnitColumns, roles: Roles) -> None:
    """For series that are fitted apart, each in its own unit."""
    units = _counted(unit_labels(roles.unit, columns.value, table))
    if sum(read_unit(label).known for label in units) > 1:
        try:
            _require_clear_numbers(roles, table, next(iter(units)))
        except InputError as error:
            doubt(
                "units", f"Each series took the number in its own unit. {error.cause}", error.remedy
            )


def _to(target: str, labels: np.ndarray) -> Conversion:
    codes, uniques = pd.factorize(labels)
    each = [Conversion.between(read_unit(one or target), read_unit(target))[:2] for one in uniques]
    factor, offset = np.reshape(each, (-1, 2))[codes].T
    return Conversion(factor, offset, target)
