"""A series' intervals, from its columns of values, flags, limits and units."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arrays import per_row
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censoring import ESTIMATE, Limits, bounded, rounding_error
from jaxcens.io.data.observations import LimitColumn
from jaxcens.io.data.rounding import AUTO
from jaxcens.io.tables.conversion import LIMITS, conversions
from jaxcens.io.tables.expressions import columns_in, lookup
from jaxcens.io.tables.unit_columns import UnitColumns
from jaxcens.io.text.cells import Cells, read_cells
from jaxcens.io.text.flags import CENSORED
from jaxcens.io.text.marks import among, read_marks
from jaxcens.io.text.numerals import NUMBER, with_exponents
from jaxcens.io.text.vocabulary import CENSORING, user_words


class Response(NamedTuple):
    y: Censored
    limit_columns: dict[str, LimitColumn]
    unit: str  # or ''
    plain: bool = True  # the numbers are as the file wrote them
    explained: bool = False  # a warning has traced its ties to a column of limits


def read_limit(name: str, option: Any, table: pd.DataFrame, words: Any = None) -> Any:
    """A number or column of numbers. A limit may be written with its sign, as in '<0.05'."""
    if isinstance(option, str) and option not in table:
        if option == ESTIMATE and name == "limit":
            return option
        if option == AUTO and name == "rounded":  # `Samples.read` finds it
            return None
        if NUMBER.fullmatch(with_exponents(option).lstrip("<>≤≥= ")):
            return float(read_limit_cells(name, [option], None).number[0])
    values = lookup(option, table)
    if np.ndim(values) == 0:
        return values
    return read_limit_cells(name, values, words).number


def read_limit_cells(name: str, cells: Any, words: Any) -> Cells:
    """A number that marks a missing result may be a real limit, so only the user's words count."""
    own = user_words(words)
    absent = {w: k for w, k in own.items() if k == "missing" and not w.replace(".", "").isdigit()}
    return read_cells(cells, absent, f"The {name.replace('_', ' ')}")


def read_response(
    table: pd.DataFrame, column: Any, roles: Roles, units: UnitColumns, all_flags: list[Any]
) -> Response:
    """`all_flags` holds the distinct flags of the whole file."""
    values = table[column]
    if roles.lower is not None:
        return _from_bounds(table, values, roles, units)
    marks = read_marks(values, lookup(roles.flag, table), roles.side, roles.words, all_flags)
    given = {name: read_limit(name, getattr(roles, name), table, roles.words) for name in LIMITS}
    limits = Limits.of(marks.kind.shape, **given)
    cells = [name for name in LIMITS if np.ndim(given[name])]
    needs = among(marks.kind, (*CENSORING, CENSORED, "measured")) & ~marks.stated
    limited = np.zeros(len(table), bool)
    for name in set(cells) - {"rounded"}:
        limited |= needs & ~np.isnan(getattr(limits, name))
    of_values, of_limits, notes = conversions(table, units, roles, marks.number, limited)
    converted = set(cells if roles.limit_unit is None else LIMITS) - {"rounded"}
    changes: dict[str, Any] = {name: of_limits(getattr(limits, name)) for name in converted}
    if "rounded" in cells:
        changes["rounded"] = limits.rounded * of_values.factor
    options = [getattr(roles, name) for name in ("limit", "floor", "ceiling")]
    sources = [lookup(o, table) if columns_in(o, table.columns) else o for o in options]
    within = rounding_error(marks.number, values, *sources)
    y = bounded(
        marks._replace(number=of_values(marks.number), top=of_values(marks.top)),
        limits._replace(**changes),
        roles.side,
        None if within is None else within * of_values.factor,
    )
    latest = [float(np.ravel(part)[-1]) for part in (of_limits.factor, of_limits.offset)]
    edges = {"floor" if roles.side == "left" else "ceiling": roles.limit}
    edges |= {e: getattr(roles, e) for e in ("floor", "ceiling") if getattr(roles, e) is not None}
    texts = {edge: getattr(option, "name", option) for edge, option in edges.items()}
    columns = {
        e: LimitColumn(text, *latest) for e, text in texts.items() if columns_in(text, table)
    }
    return Response(y.noted(*notes), columns, of_values.unit, not notes)


def _from_bounds(
    table: pd.DataFrame, values: pd.Series, roles: Roles, units: UnitColumns
) -> Response:
    others = ("flag", "limit", "floor", "ceiling", "rounded")
    given = [name for name in others if getattr(roles, name) is not None]
    if given:
        raise InputError(
            f"With lower=, the two columns give the censoring; leave out {' and '.join(given)}."
        )
    low = lookup(roles.lower, table)
    low = per_row("lower", low, (len(table),)) if np.ndim(low) == 0 else low
    low, high = (_plain_bounds(end, roles) for end in (low, values))
    limited = np.zeros(len(low), bool)
    convert, _, notes = conversions(table, units, roles, np.fmax(low, high), limited)
    low, high = convert(low), convert(high)
    # An empty cell is an open end.
    y = Censored(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))
    return Response(y.noted(*notes), {}, convert.unit, False)


def _plain_bounds(values: Any, roles: Roles) -> np.ndarray:
    cells = read_cells(values, user_words(roles.words))
    refuse_rows(
        ~among(cells.kind, ("", "measured", "missing")),
        "With lower=, both columns must hold plain bounds, unlike {rows}; leave an open end empty, "
        "or leave out lower.",
        values,
    )
    return cells.number
