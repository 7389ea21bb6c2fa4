"""A formula's predictor whose cells, or a flag named after it, say that it is censored."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.censored_predictor import require_one
from jaxcens.io.data.censoring import NoLimit
from jaxcens.io.formulas.parsing import Parsed, read_terms
from jaxcens.io.tables.expressions import response_of
from jaxcens.io.tables.flag_columns import flag_of, marks_limits
from jaxcens.io.tables.limit_columns import limit_columns
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.ownership import role_words
from jaxcens.io.tables.predictors import PLAIN, holds_limits
from jaxcens.io.tables.response import read_response
from jaxcens.io.tables.series import Series
from jaxcens.io.tables.unit_columns import UnitColumns


def _plain_terms(parsed: Parsed, table: pd.DataFrame) -> dict[Any, str]:
    """By column, the one term that it is in, where that is a monotone function of it alone."""
    sides = [name for text in parsed.parted.sides.values() for name in read_terms(text).read]
    elsewhere = {*sides, *(name for one in parsed.made.values() for name in one.sources)}
    terms = [[parsed.factors[f.expr] for f in term.factors] for term in parsed.formula]
    found = {}
    for name in (n for n in parsed.read if n not in elsewhere and parsed.uses[n] == {PLAIN}):
        own = [f for term in terms if any(name in f.variables for f in term) for f in term]
        if len(own) == 1 == len(set(own[0].variables)) and _steps(own[0].text, name) is not None:
            found[find_column(name, table)] = own[0].text
    return found


def _steps(text: str, name: str) -> Any:
    try:
        return () if text == name else response_of(text)[1]
    except InputError:
        return None


def _flag(column: Any, table: pd.DataFrame, parsed: Parsed) -> Any:
    flag = flag_of(column, table)
    if flag is None or has_column(flag, parsed.read):
        return None
    return flag if holds_limits(table[column], {}) or marks_limits(table, flag, column) else None


def flags_of_predictors(parsed: Parsed, table: pd.DataFrame) -> list[Any]:
    """Those that will be read. Any other one is doubted."""
    each = (_flag(column, table, parsed) for column in _plain_terms(parsed, table))
    return [flag for flag in each if flag is not None]


def with_limits_as_values(
    series: Series, parsed: Parsed, flags: list[Any]
) -> tuple[Series, dict[str, Censored]]:
    """And by its term, the intervals of any censored predictor."""
    table, words, found = series.table, series.roles.words, {}
    for column, text in _plain_terms(parsed, table).items():
        flag = next((name for name in flags if role_words(name, column)), None)
        if flag is None and not holds_limits(table[column], series.selection.missing):
            continue
        limit = next((n for n in limit_columns(table, column) if role_words(n, column)), None)
        # An empty column of limits, so that a lack of them gets the remedy for a predictor.
        own = table.assign(**{f"{column}_limit": table.get(limit, np.nan)})
        roles = Roles(flag=flag, limit=f"{column}_limit", words=words)
        try:
            x = read_response(own, column, roles, UnitColumns(None, None, {}, []), []).y
        except NoLimit as error:
            remedy = f"Write it in the cell, as in <0.5, or in a column called {column}_limit."
            cause = f"The predictor {column} has no limit in {name_rows(error.rows)}."
            raise InputError(cause, remedy) from None
        except InputError as error:
            cause = error.cause.replace("The response", "It")
            raise InputError(f"The predictor {column} is censored. {cause}", error.remedy) from None
        series = series.with_columns({column: x.recorded})
        if not (x.measured | x.missing).all():
            name = next(n for n in parsed.read if find_column(n, table) == column)
            for step in _steps(text, name):
                x = x.transformed(step, table[column])
            found[text] = x
    require_one(found)
    return series, found
