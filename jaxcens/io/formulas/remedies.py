"""Remedies that only the whole table and the formula can put into words."""

import shlex
from typing import Any

import pandas as pd

from jaxcens.base.errors import SHOWN, as_argument
from jaxcens.base.input_options import Roles
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.tables.expressions import response_of
from jaxcens.io.tables.selection import row_noun

LINEAR = "That is scale='linear' (--scale linear)."


def without_rows(whole: pd.DataFrame, labels: pd.Index, limit: Any) -> str:
    """For non-detects that lack a limit. Leaving out more than a few would bias the fit."""
    is_column = isinstance(limit, str) and limit in whole
    cell = f"The empty cell is in the column {limit!r}. " if is_column else ""
    if len(labels) > SHOWN:
        return f"{cell}Leaving out so many censored rows would bias the fit."
    noun, these = row_noun(whole), "that row" if len(labels) == 1 else "those rows"
    if noun is None or not whole.index.is_unique or whole.index.dtype.kind not in "iu":
        return f"{cell}If the limit is lost, remove {these} from the table."
    where = as_argument("where", [f"{noun}!={label}" for label in labels])
    return f"{cell}If the limit is lost, leave out {these} with {where}."


def untransformed(encoding: Encoding, roles: Roles) -> str:
    """The same model on the file's own scale."""
    name, keyword, flag = response_of(encoding.response)[0], "", ""
    formula = f"{name if name.isidentifier() else f'`{name}`'} ~ {encoding.terms}"
    if isinstance(roles.time, str):
        time = ",".join(encoding.time_parts) or roles.time
        keyword, flag = f", time={time!r}", f" --time {shlex.quote(time)}"
    return (
        f"That is fit_table({formula!r}, table{keyword}) "
        f"(jaxcens fit FILE {shlex.quote(formula)}{flag}), with your other options."
    )
