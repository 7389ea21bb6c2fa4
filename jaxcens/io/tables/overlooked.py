"""Notice what the user may have missed in a table: flags, dates, blanks and dropped rows."""

import re
import shlex
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import as_argument, counted, listed, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.data.observations import Observations
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.ownership import counterpart, owner_of
from jaxcens.io.tables.selection import Condition, is_empty
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import looks_like_date
from jaxcens.io.text.flags import NO, YES, is_proucl
from jaxcens.io.text.vocabulary import CENSORING, meaning, plain, user_words

_FLAG_NAME = re.compile(
    r"cens|flag|remark|qualif|detect|below|[<>]|(?<![a-z])(?:cc|nd|bdl|lt|lo[dq]|mdl)(?![a-z])",
    re.IGNORECASE,
)
SITE = "site|station|stn|loc|location|well|point|borehole|river"
ANALYTE = (
    "analyte|param|parm|parameter|characteristic|determinand|constituent|compound|chemical"
    "|substance|pollutant|variable"
)
_SERIES_NAME = re.compile(
    r"(?:(?:monitoring|sampl\w+|sys)[ _.]?)?"
    f"(?:{SITE}|{ANALYTE})"
    r"[ _.]?(?:name|id|identifier|no|number|code|cd|label)?",
    re.IGNORECASE,
)


def is_flag(name: str, column: pd.Series, response: Any) -> bool:
    words = {plain(item) for item in column.dropna().unique()[:50]}
    if words <= YES | NO:
        if is_proucl(name, response):
            return bool(words & NO)
        named = _FLAG_NAME.search(name) or name.endswith("ND")
        return bool(named and words and not (words <= NO and "detect" not in name.casefold()))
    coded = [meaning(word, {}) for word in words if not re.search(r"\d", word)]
    censoring = any(kind in CENSORING for kind in coded)
    return (censoring and len(coded) == len(words) <= 12) or {"negative", "positive"} <= words


def _likely_flags(table: pd.DataFrame, response: Any, used: Collection[Any]) -> list[Any]:
    """Those named after the response, or else those named after no other column."""
    flags = [n for n in table if n not in used and is_flag(str(n), table[n], response)]
    owners = {name: owner_of(name, table, response) for name in flags}
    own = [name for name in flags if owners[name] == response]
    return own or [name for name in flags if owners[name] is None]


def warn_of_borrowed_columns(table: pd.DataFrame, response: Any, roles: Roles) -> None:
    """In a wide table, each column of values has its own flag and limit."""
    for role in ("flag", "limit", "quantitation_limit", "floor", "ceiling"):
        option = getattr(roles, role)
        for name in columns_in(getattr(option, "name", option), table.columns):
            owner = None if name == response else owner_of(name, table, response)
            if owner is not None and owner != response:
                remedy = f"Check that it applies to {response} too"
                if (own := counterpart(name, owner, table, response)) is not None:
                    remedy = f"For that of {response}, pass {as_argument(role, own)}"
                doubt("columns", f"{name} is named after {owner}, not {response}. {remedy}.")


def placeless_rows(table: pd.DataFrame, values: list[Any], places: list[Any]) -> np.ndarray:
    """Rows with no value and no time or series, as an export leaves at its end."""

    def empty(name: Any) -> np.ndarray:
        column = table[name]
        if column.dtype.kind in "iufMb":
            return column.isna().to_numpy()
        blanks = [cell for cell in column.dropna().unique() if not str(cell).strip()]
        return (column.isna() | column.isin(blanks)).to_numpy()

    rows = np.zeros(len(table), bool)
    for name in places:
        rows |= empty(name)
    for name in values:
        rows = rows & empty(name) if rows.any() else rows
    if rows.all():  # the refusal that follows names the cause
        return ~rows
    if rows.any():
        lacking = " or ".join(str(name) for name in places if empty(name)[rows].any())
        warn(f"Skipped {name_rows(rows)}, with no {values[0]} and no {lacking}.")
    return rows


def _is_dates(column: pd.Series) -> bool:
    sample = column.dropna().head(20)
    if pd.api.types.is_numeric_dtype(column) or sample.empty:
        return False
    return column.dtype.kind == "M" or bool(sample.astype("str").map(looks_like_date).mean() > 0.5)


def warn_of_unnamed_columns(
    table: pd.DataFrame, response: Any, used: Collection[Any], roles: Roles, order: int
) -> None:
    """Flags or dates that the user did not name change the answer, so say that they are there."""
    unflagged = roles.flag is None and roles.lower is None
    if unflagged and (flags := _likely_flags(table, response, used)):
        advice = f"if it is one, pass {as_argument('flag', flags[0])}"
        advice = f"name the one for {response} with flag= (--flag)" if flags[1:] else advice
        doubt(
            "columns",
            f"{listed(map(repr, flags))} looks like a censoring flag but was not used, so its "
            f"rows were read as they stand; {advice}.",
        )
    if roles.time is None and order and (dated := [n for n in table if _is_dates(table[n])]):
        doubt(
            "columns",
            f"The rows were taken as consecutive steps, in the table's order; if {dated[0]!r} "
            f"holds their times, pass time={dated[0]!r} (--time).",
        )


def warn_of_false_replicates(
    table: pd.DataFrame, data: Observations, modelled: Collection[Any], by: list[Any]
) -> None:
    """Rows at one time are no replicates if they are of different sites or analytes."""
    if data.replicate is None:
        return
    rows = np.flatnonzero(data.replicate)
    pairs = data.source[rows], data.source[rows - 1]

    def differs(column: pd.Series) -> bool:
        one, other = (column.iloc[p].map(plain, na_action="ignore").to_numpy(object) for p in pairs)
        return bool((pd.notna(one) & pd.notna(other) & (one != other)).any())

    named = (n for n in table if n not in modelled and _SERIES_NAME.fullmatch(str(n)))
    if names := [name for name in named if differs(table[name])]:
        doubt(
            "repeats",
            f"Rows that differ in {listed(names)} share a time, and were fitted as replicates of "
            f"one series; fit them apart with {as_argument('by', [*by, *names])}.",
        )


def warn_of_dropped_rows(
    table: pd.DataFrame,
    conditions: list[Condition],
    passes: np.ndarray,
    response: Any,
    roles: Roles,
) -> None:
    """Laboratories leave cells such as the unit empty on non-detects, so a selection loses them."""
    empty = np.array([is_empty(table[c.column]) for c in conditions], bool).reshape(passes.shape)
    lost = (passes | empty).all(0) & ~passes.all(0)
    if not lost.any():
        return
    censored = np.zeros(len(table), bool)
    censored[lost] = _look_censored(table[lost], response, roles)
    if censored.any():
        causes = [c for c, ok in zip(conditions, passes, strict=True) if not ok[censored].all()]
        name = causes[0].column
        remedy = (
            f"Keep them with where={{{name!r}: {[*causes[0].values, '']}}} (add --where "
            f"{shlex.quote(f'{name}=')})."
            if causes[0].sign == "="
            else "Fill those cells in, or drop the condition."
        )
        doubt(
            "selection",
            f"The selection drops {counted(int(censored.sum()), 'censored row')} only because "
            f"{listed(c.column for c in causes)} is empty there ({name_rows(censored)}), which "
            f"biases the fit. {remedy}",
        )


def _look_censored(table: pd.DataFrame, response: Any, roles: Roles) -> np.ndarray:
    own, rows = user_words(roles.words), np.zeros(len(table), bool)
    flags = columns_in(roles.flag, table.columns) or _likely_flags(table, response, [response])
    for name in [response, *flags]:
        yes = () if name == response else NO if is_proucl(name, response) else YES
        marked = []
        for cell in table[name].dropna().unique():
            word = plain(cell)
            kind = own.get(word) or read_cell(str(cell), ".", own).kind
            if kind in CENSORING or (word in yes and word not in own):
                marked.append(cell)
        rows |= table[name].isin(marked).to_numpy()
    for name in columns_in(roles.lower, table.columns):
        rows |= (table[name].isna() != table[response].isna()).to_numpy()
    return rows
