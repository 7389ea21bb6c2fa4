"""The rows of a table that a formula is fitted to."""

import contextlib
import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import recording
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.daily import Daily, histories_of, read_days
from jaxcens.io.formulas.observing import Rows
from jaxcens.io.formulas.parsing import Parsed, read_terms, sigma_terms, split_formula
from jaxcens.io.tables import overlooked, selection
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.expressions import columns_in, find_column, response_of
from jaxcens.io.tables.names import has_column, quoted
from jaxcens.io.tables.roles import resolve
from jaxcens.io.tables.samples import Samples, select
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


def _with_days(samples: Samples, parsed: Parsed, days: pd.DataFrame | None) -> Samples:
    """With the flows that the samples lack, and their history. A table may be its own days."""
    table, roles, wanted = samples.table, samples.roles, parsed.histories
    if not isinstance(roles.time, str):
        raise InputError(
            "Daily flows are found by their dates; name that column as time= (--time)."
        )
    keys = [*samples.whole.by, *columns_in(roles.group, table.columns)]
    time, daily = (
        find_column(roles.time, table.columns),
        Daily(table if days is None else days, keys),
    )
    read = (
        find_column(name, table.columns) for name in parsed.read if has_column(name, daily.table)
    )
    flows = [name for name in read if name not in (time, *keys) and table[name].dtype.kind in "iuf"]
    known = [name for name in flows if table[name].notna().any()]
    terms = " + ".join([f"trend({quoted(time)})", *map(quoted, known)])
    plain = dataclasses.replace(samples.whole, roles=roles.changed(sigma=None))
    rows = Rows.of(dataclasses.replace(samples, whole=plain), quoted(plain.column), terms)
    series = [*selection.split_rows(table[keys]).values()] if keys else [rows.positions]
    for flow in flows if days is not None else ():
        daily.check(rows, flow, len(series) == 1)
        rows = daily.with_flows(rows, flow, series)[0]
    made = {name: np.full(len(table), np.nan) for name in wanted}
    for own in series:
        for name, values in histories_of(part := rows.take(own), daily.of(part), wanted).items():
            made[name][own] = values
    return dataclasses.replace(samples, table=rows.table.assign(**made))


def select_rows(formula: str, source: Source, roles: Roles, order: int, daily: Any = None) -> Rows:
    """`daily` is a table of each day's flow."""
    days = None if daily is None else read_days(daily, (roles.by, roles.group))
    resolved = resolve(*_made_long(formula, source, roles), str(formula))
    columns = resolved.source.table.columns
    left, terms = split_formula(formula, columns)
    parsed = read_terms(terms, sigma := sigma_terms(roles.sigma, columns))
    roles = _with_group(resolved.roles, parsed.parted.group, columns).changed(sigma=sigma)
    column = find_column(response_of(left)[0], columns)
    sources = (name for one in parsed.made.values() for name in one.columns)
    if any(has_column(name, resolved.source.table[[column]]) for name in sources):
        raise InputError(
            f"An earlier value of the response, {column}, would take its limits for values; take "
            "it out, and let order= carry each row's memory."
        )
    for side, text in parsed.parted.sides.items():
        if any(find_column(name, columns) == column for name in read_terms(text).read):
            raise InputError(
                f"The response, {column}, cannot be in its own {side}; take it out. For a spread "
                "that grows with the level, fit its log or its boxcox."
            )
    source, of_days = (
        resolved.source,
        [n for n in parsed.read if days is not None and has_column(n, days)],
    )
    lacking = {name: np.nan for name in of_days if not has_column(name, source.table)}
    source = source._replace(table=source.table.assign(**lacking))
    predictors = [find_column(name, source.table.columns) for name in parsed.read]
    samples = select(resolved._replace(source=source, roles=roles), column, predictors)
    if days is not None or parsed.histories:
        samples = _with_days(samples, parsed, days)
    if resolved.roles.time is None and order:
        overlooked.warn_of_unnamed_dates(samples.table)
    return Rows.of(samples, left, terms)
