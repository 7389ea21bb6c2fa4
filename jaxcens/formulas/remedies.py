"""Remedies that only the whole table and the formula can put into words."""

import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.errors import SHOWN
from jaxcens.base.input_options import Roles
from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.expressions import response_of
from jaxcens.formulas.selection import row_noun


def as_where(conditions: list[str]) -> str:
    flags = " ".join(f"--where {shlex.quote(text)}" for text in conditions)
    return f"where={conditions} ({flags})"


def without_rows(whole: pd.DataFrame, labels: pd.Index, limit: Any) -> str:
    """For non-detects that lack a limit. Leaving out more than a few would bias the fit."""
    cell = f"The empty cell is in the column {limit!r}. " * (
        isinstance(limit, str) and limit in whole
    )
    if len(labels) > SHOWN:
        return f"{cell}Leaving out so many censored rows would bias the fit."
    noun, these = row_noun(whole), "that row" if len(labels) == 1 else "those rows"
    if noun is None or not whole.index.is_unique or whole.index.dtype.kind not in "iu":
        return f"{cell}If the limit is lost, remove {these} from the table."
    where = as_where([f"{noun}!={label}" for label in labels])
    return f"{cell}If the limit is lost, leave out {these} with {where}."


def untransformed(encoding: Encoding, roles: Roles, columns: pd.DataFrame) -> str:
    """The same model on the file's own scale, which `trend` cannot fit."""
    name, terms, time = response_of(encoding.response)[0], encoding.terms, encoding.time_column
    options: dict[str, Any] = {}
    if isinstance(roles.time, str):
        options["time"] = ",".join(encoding.time_parts) or roles.time
    if roles.repeats == "keep" and roles.noise is True and roles.freq == "uneven":
        options |= {"freq": "uneven", "repeats": "keep", "noise": True}
        trend = re.match(r"trend\((`[^`]*`|\w+)\)", terms)
        if trend and "season(" not in terms and np.asarray(columns.get(time)).dtype.kind in "MO":
            terms += f" + season({trend[1]})"
    formula = f"{name if name.isidentifier() else f'`{name}`'} ~ {terms}"
    keywords = "".join(f", {key}={value!r}" for key, value in options.items())
    flags = "".join(
        f" --{key}" if value is True else f" --{key} {shlex.quote(value)}"
        for key, value in options.items()
    )
    return (
        f"That is fit_table({formula!r}, table{keywords}) "
        f"(jaxcens fit FILE {shlex.quote(formula)}{flags}), with your options for reading the rows."
    )
