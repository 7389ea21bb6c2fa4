"""Read the standard of each row, and bring it to the unit of its series.

Its unit is the one in its cell; or else in its own column of units; or else in its header; or else
that of its row.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.tables.conversion import Conversion, only_unit, unit_labels
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.response import read_limit_cells
from jaxcens.io.tables.series import Series
from jaxcens.io.tables.unit_columns import unit_column_of, unit_in_name
from jaxcens.io.text.cells import distinct, read_cell
from jaxcens.io.text.numerals import tidy
from jaxcens.io.text.species import FAMILY, GRAMS, split_species
from jaxcens.io.text.units import read_unit

ByRow = Float[np.ndarray, " row"]
_WITH_UNIT = re.compile(r"(.*?\d) ?(?![eE][+-]?\d|to )((?:[^\W\d]|[%°#(\[]).*)")


class Range(NamedTuple):
    """What each row's value must lie within. An open end is NaN."""

    minimum: ByRow
    standard: ByRow

    def take(self, rows: np.ndarray) -> "Range":
        return Range(self.minimum[rows], self.standard[rows])


def _parted(cell: Any) -> tuple[Any, str]:
    """Its number or range, and the unit that follows."""
    found = isinstance(cell, str) and _WITH_UNIT.fullmatch(tidy(cell))
    if not found or not read_cell(found[1].replace(",", "."), ".", {}).kind:
        return cell, ""
    unit = found[2].strip("()[]")
    is_remark = read_cell(f"1 {unit}", ".", {}).kind and not read_unit(unit).known
    return (cell, "") if is_remark else (found[1], unit)


def _is_literal(option: Any, table: pd.DataFrame) -> bool:
    if not isinstance(option, str):
        return True
    if columns_in(option, table.columns):
        return False
    text = _parted(option)[0].replace(",", ".")
    return bool(re.search(r"\d", text) and read_cell(text, ".", {}).kind)


def _own_column(option: Any, table: pd.DataFrame) -> Any:
    """The column that the option names, unless it is a number or an expression."""
    named = [] if _is_literal(option, table) else columns_in(option, table.columns)
    is_name = len(named) == 1 and option.strip("` ").casefold() == str(named[0]).casefold()
    return named[0] if is_name else None


def _written(name: str, option: Any, table: pd.DataFrame, roles: Roles) -> tuple[Range, np.ndarray]:
    """The numbers as they stand, and the unit in each cell. A cell's own sign gives its side."""
    values = option if _is_literal(option, table) else lookup(option, table)
    values = np.full(len(table), values) if np.ndim(values) == 0 else values
    units = np.full(len(table), "", object)
    if np.asarray(values).dtype.kind in "OU":
        codes, cells = distinct(values)
        values, units = np.array([*map(_parted, cells)], object).reshape(-1, 2)[codes].T
    kind, number, top, _ = read_limit_cells(name, values, roles.words)
    is_least = np.where(kind == "measured", name == "minimum", kind != "left")
    return Range(np.where(is_least, number, np.nan), np.where(is_least, top, number)), units


def _stated_units(column: Any, series: Series) -> np.ndarray:
    """Those that a column of units, or the header, gives to one column."""
    own = unit_column_of(series.selection.table, column, series.selection.units)
    labels = unit_labels(None, own, series.table)
    return np.where(labels == "", only_unit(series.table, own) or unit_in_name(column), labels)


def _row_units(series: Series) -> np.ndarray:
    """With the species. A non-detect often has none, and takes the only one that is written."""
    table, columns = series.table, series.selection.units
    labels = unit_labels(series.roles.unit, columns.value, table)
    for row, species in enumerate(unit_labels(None, columns.species, table)):
        if species and labels[row] and not split_species(labels[row])[1]:
            labels[row] = f"{labels[row]} as {split_species(species)[1]}"
    written = pd.unique(labels[labels != ""])
    alike = len({read_unit(label) for label in written}) == 1
    return np.where(labels == "", written[0], labels) if alike else labels


def _conversion(label: str, target: str) -> Conversion | None:
    """A species that only one of them states is taken to be that of both."""
    (label, species), (target, wanted) = split_species(label), split_species(target)
    unit, to = read_unit(label or target), read_unit(target)
    if unit.dimension != to.dimension or unit.readings != to.readings:
        return None
    convert = Conversion.between(unit, to)
    if not (species and wanted):
        return convert
    if FAMILY[species] != FAMILY[wanted]:
        return None
    return convert._replace(factor=convert.factor * (GRAMS[wanted] / GRAMS[species]))


def _converted(name: str, found: Range, labels: np.ndarray, target: str) -> Range:
    ends = np.array(found)
    for label in pd.unique(labels[labels != ""]):
        convert = _conversion(label, target)
        if not target:
            if read_unit(split_species(label)[0]).known:
                doubt(
                    "units",
                    f"The {name} is in {label}, and the values state no unit.",
                    "Give the unit that they were measured in as unit= (--unit).",
                )
        elif convert is None:
            raise InputError(
                f"The {name} is in {label}, which cannot be converted to the values' {target}; "
                f"write it in {target}."
            )
        else:
            ends[:, labels == label] = convert(ends[:, labels == label])
    return Range(*ends)


def _doubt_expression(name: str, option: str, series: Series, target: str) -> None:
    """Its numbers may hold a conversion already, or may not."""
    units = [*_row_units(series)]
    for column in columns_in(option, series.table.columns) if "(" not in option else ():
        units += [*_stated_units(column, series)]
    others = {u for u in units if u and _conversion(u, target) not in (None, Conversion())}
    if others:
        doubt(
            "units",
            f"The {name} is an expression, and was taken to be in {target}, but its rows hold "
            f"{listed(sorted(others))}. Make it a column, with its unit in the header.",
        )


def read_standard(name: str, option: Any, series: Series, base: float | None = None) -> Range:
    """`series` has been read. `base` is for a standard that is a logarithm, as the values are."""
    assert series.intervals is not None
    table, selection, unit = series.table, series.selection, series.intervals.unit
    target = unit or only_unit(table, selection.units.value) or unit_in_name(selection.column)
    found, labels = _written(name, option, table, series.roles)
    found = found if base is None else Range(*base ** np.array(found))
    column = _own_column(option, table)
    if column is not None:
        labels = np.where(labels == "", _stated_units(column, series), labels)
        if len({*labels} - {""}) == 1:  # a unit may be written once
            labels = np.full(len(table), max(labels), object)
        if unit and (labels == "").any():
            labels = np.where(labels == "", _row_units(series), labels)
            if (labels != "").any():  # in a row with no unit, among several, it means nothing
                found = Range(*np.where(labels == "", np.nan, found))
    elif target and not _is_literal(option, table):
        _doubt_expression(name, option, series, target)
    found = _converted(name.replace("_", " "), found, labels, target)
    return Range(*map(_filled, found))


def _filled(end: ByRow) -> ByRow:
    """One standard may be written in only some rows."""
    known = np.unique(end[~np.isnan(end)])
    return np.full(len(end), known[0]) if len(known) == 1 else end


def range_of(options: dict[str, Any], series: Series, base: float | None) -> Range:
    """From the options `minimum` and `standard`, or from one whose cells hold ranges."""
    least = most = np.full(len(series.table), np.nan)
    for name, option in options.items():
        own = read_standard(name, option, series, base)
        least, most = np.fmax(least, own.minimum), np.fmin(most, own.standard)
    refuse_rows(least >= most, "The minimum is not below the standard in {rows}; swap them.")
    return Range(least, most)


def require_clear(name: str, option: Any, series: Series) -> None:
    """Of all the series that take this option. A bare number must mean one thing in them all."""
    table, column = series.table, series.selection.units.value
    units = _written(name, option, table, series.roles)[1]
    bare = _is_literal(option, table) and not units.any()
    if bare and series.roles.to_unit is None and column in table:
        written = table[column].dropna().astype("str").str.strip().unique()
        if len({read_unit(label) for label in written if label}) > 1:
            example = as_argument(name, f"{option} {written[0]}")
            raise InputError(
                f"The values are in {listed(written)}, so the {name}'s unit is not clear.",
                f"write it, as in {example}, or name it with to_unit= (--to-unit).",
            )


def doubt_one_number(name: str, option: Any, series: Series) -> None:
    """`series` is of one analyte. A standard that stays when the unit changes is not in it."""
    column = _own_column(option, series.table)
    if column is None:
        return
    found, units = _written(name, option, series.table, series.roles)
    labels = _row_units(series)
    bare = (units == "") & (_stated_units(column, series) == "") & (labels != "")
    rows = pd.DataFrame({"number": np.fmax(*found), "label": labels})[bare]
    for number, own in rows.drop_duplicates().groupby("number")["label"]:
        first, *others = own
        if number and any(_conversion(u, first) not in (None, Conversion()) for u in others):
            doubt(
                "units",
                f"The {name} is {number:g} beside values in {listed(own)}, as in "
                f"{name_rows(rows.index[rows['number'] == number][-1:])}, so its unit is not "
                f"clear.",
                f"Write it, as in {as_argument(name, f'{number:g} {first}')}, or add a "
                f"column {column}_unit.",
                rows=bare,
            )
            return
