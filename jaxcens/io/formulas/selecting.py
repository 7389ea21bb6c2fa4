"""The rows of a table that a formula is fitted to."""

import contextlib
import re
from typing import Any

import pandas as pd

from jaxcens.base.doubts import recording
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.formulas.parsing import read_terms, sigma_terms, split_formula
from jaxcens.io.tables import overlooked
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.expressions import find_column, response_of
from jaxcens.io.tables.roles import resolve
from jaxcens.io.tables.samples import select
from jaxcens.io.tables.selection import by_columns


def _with_group(roles: Roles, group: str | None, columns: Any) -> Roles:
    """The one that the formula pools by."""
    if group is None:
        return roles
    column = find_column(group, columns)
    if roles.group is not None and not (
        isinstance(roles.group, str) and roles.group.casefold() == group.casefold()
    ):
        raise InputError(f"The formula already groups the rows by {group}; leave out group=.")
    if column in by_columns(roles.by, pd.DataFrame(columns=columns)):
        raise InputError(f"The formula pools over {group}, and by= fits each apart; keep one.")
    return roles.changed(group=str(column))


def _made_long(formula: str, source: Source, roles: Roles) -> tuple[Source, Roles]:
    """If the response is no column, the dates may run across the header."""

    def response(names: Any) -> str:
        with recording():  # the formula is read again
            return response_of(split_formula(formula, names)[0])[0]

    with contextlib.suppress(InputError):
        find_column(response(source.table.columns), source.table.columns)
        return source, roles
    dated = re.findall(r"\b(?:trend|season|smooth)\( *(\w+)", str(formula))
    if (across := CrossTable.of(source, roles.time, *dated[:1])) is None:
        return source, roles
    labels = [label for side in across.sides for label in across.source.table[side].unique()]
    return across.column(response(labels), roles), roles.changed(time=across.time)


def select_rows(formula: str, source: Source, roles: Roles, order: int) -> Rows:
    resolved = resolve(*_made_long(formula, source, roles), str(formula))
    columns = resolved.source.table.columns
    left, terms = split_formula(formula, columns)
    parsed = read_terms(terms, sigma := sigma_terms(roles.sigma, columns))
    roles = _with_group(resolved.roles, parsed.parted.group, columns).changed(sigma=sigma)
    column = find_column(response_of(left)[0], columns)
    if any(find_column(n, columns) == column for lag in parsed.lags.values() for n in lag.columns):
        raise InputError(
            f"lag() of the response, {column}, would take its limits for values; take it out, and "
            "let order= carry each row's memory."
        )
    for side, text in parsed.parted.sides.items():
        if any(find_column(name, columns) == column for name in read_terms(text).read):
            raise InputError(
                f"The response, {column}, cannot be in its own {side}; take it out. For a spread "
                "that grows with the level, fit its log or its boxcox."
            )
    predictors = [find_column(name, columns) for name in parsed.read]
    samples = select(resolved._replace(roles=roles), column, predictors)
    if resolved.roles.time is None and order:
        overlooked.warn_of_unnamed_dates(samples.table)
    return Rows.of(samples, left, terms)
