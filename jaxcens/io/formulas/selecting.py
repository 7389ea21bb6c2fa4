"""A formula and a table become a `Design`."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import recording
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.censored_terms import flags_of_predictors, with_limits_as_values
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.parsing import Parsed, read_terms, sigma_terms, split_formula
from jaxcens.io.formulas.sides import without_own_lags
from jaxcens.io.formulas.terms.history import histories_of
from jaxcens.io.formulas.terms.lag import with_lags
from jaxcens.io.tables import mixed
from jaxcens.io.tables.across import CrossTable
from jaxcens.io.tables.daily import Daily, read_days
from jaxcens.io.tables.expressions import columns_in, response_of
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.predictors import SMOOTHED, TIME
from jaxcens.io.tables.roles import index_levels, resolve
from jaxcens.io.tables.selection import by_columns, split_rows
from jaxcens.io.tables.series import Series, naming_rows, select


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


def _made_long(
    formula: str, left: str, source: Source, roles: Roles, times: list[str]
) -> tuple[str, Source, Roles]:
    """If the `left` side is no column, the dates may run across the header."""
    with contextlib.suppress(InputError):
        find_column(response_of(left)[0], source.table.columns)
        return left, source, roles
    across = CrossTable.of(source, roles.time, *times[:1])
    if across is None:
        return left, source, roles
    labels = [label for stub in across.stubs for label in across.source.table[stub].unique()]
    with recording():  # its doubts have been given
        left = split_formula(formula, labels)[0]
    return left, across.column(response_of(left)[0], roles), roles.changed(time=across.time)


def _with_days(series: Series, parsed: Parsed, days: pd.DataFrame | None) -> Series:
    """With the flows that the samples lack, and their history. A table may be its own days."""
    table, roles = series.table, series.roles
    if not isinstance(roles.time, str):
        raise InputError(
            "Daily flows are found by their dates; name that column as time= (--time)."
        )
    keys = [*series.selection.by, *columns_in(roles.group, table)]
    time, daily = find_column(roles.time, table), Daily(table if days is None else days, keys)
    read = [find_column(name, table) for name in parsed.read if has_column(name, daily.table)]
    flows = [name for name in read if name not in (time, *keys) and table[name].dtype.kind in "iuf"]
    timed = series.timed([name for name in flows if table[name].notna().any()])
    sites = [*split_rows(table[keys]).values()] if keys else [series.positions]
    for flow in flows if days is not None else ():
        daily.check(timed, flow, len(sites) == 1)
        timed = daily.with_flows(timed, flow, sites)[0]
    made = {name: np.full(len(table), np.nan) for name in parsed.histories}
    for rows in sites:
        site = timed.take(rows)
        for name, values in histories_of(site, daily.of(site), parsed.histories).items():
            made[name][rows] = values
    return dataclasses.replace(series, table=timed.table.assign(**made))


def _refuse_own_response(left: str, parsed: Parsed, table: pd.DataFrame) -> None:
    column = find_column(response_of(left)[0], table)
    if any(has_column(column, one.sources) for one in parsed.made.values()):
        raise InputError(
            f"An earlier value of the response, {column}, would take its limits for values, "
            f"unless it is a term of its own on the response's scale; write lag({left}, 1)."
        )
    for side, text in parsed.parted.sides.items():
        if any(find_column(name, table) == column for name in read_terms(text).read):
            raise InputError(
                f"The response, {column}, cannot be in its own {side}; take it out. For a spread "
                "that grows with the level, fit its log or its boxcox."
            )


def read_design(
    formula: str, source: Source, roles: Roles, ordered: bool, daily: Any = None
) -> Design:
    """`daily` is a table of each day's flow."""
    days = None if daily is None else read_days(daily, roles.by, roles.group)
    names = [*source.table, *index_levels(source.table)]
    left, terms = split_formula(formula, names)
    terms, own_lags = without_own_lags(left, terms, names)
    roles = roles.changed(sigma=sigma_terms(roles.sigma, names))
    if own_lags and roles.noise is None:
        roles = roles.changed(noise=False)
    parsed = read_terms(terms, roles.sigma)
    # Times that are no column yet take the name that the formula gives them.
    times, smoothed = parsed.used_as(TIME), parsed.used_as(SMOOTHED)
    left, source, roles = _made_long(formula, left, source, roles, times + smoothed)
    read = [response_of(left)[0], *parsed.read, parsed.parted.group or ""]
    source, roles = resolve(source, roles, read, times)
    table = source.table
    roles = _with_group(roles, parsed.parted.group, table.columns)
    _refuse_own_response(left, parsed, table)
    if days is not None:
        lacking = [n for n in parsed.read if has_column(n, days) and not has_column(n, table)]
        table = table.assign(**dict.fromkeys(lacking, np.nan))
    predictors = [find_column(name, table) for name in parsed.read]
    flags = flags_of_predictors(parsed, table)
    series, lagged = select(source._replace(table=table), roles, left, predictors, flags), None
    with naming_rows(series.table, series.selection.by):
        series, censored = with_limits_as_values(series, parsed, flags)
    if days is not None or parsed.histories:
        series = _with_days(series, parsed, days)
    if roles.time is None and (ordered or own_lags):
        mixed.warn_of_unnamed_dates(series.table)
    with naming_rows(series.table, series.selection.by):
        shifted = series
        if parsed.lags:
            shifted, lagged = with_lags(series, parsed.lags)
        design = Design.of(shifted, terms, add_lines=True)
    # The checks of a table's other columns must not see the lags among them.
    series = dataclasses.replace(design.series, table=series.table)
    return dataclasses.replace(
        design, series=series, lagged=lagged, own_lags=own_lags, censored=censored
    )
