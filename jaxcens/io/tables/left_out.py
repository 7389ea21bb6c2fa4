"""The rows that are no samples: totals, blanks, rejected results, and those with no place."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.doubts import doubt, is_ignored, note
from jaxcens.base.errors import as_argument, counted, for_shell, listed, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.tables.flag_columns import look_censored
from jaxcens.io.tables.headers import OF_QUANTITY, OF_SITE, SERIES_NAME
from jaxcens.io.tables.limit_columns import numbers_in
from jaxcens.io.tables.ownership import may_be_of, spaced
from jaxcens.io.tables.selection import Condition, is_empty
from jaxcens.io.text.vocabulary import (
    SUMMARY,
    plain,
)

_DISSOLVED = re.compile("diss|filt|solub|particul|suspend", re.IGNORECASE)
Mask = Bool[np.ndarray, " row"]
_CONTROL = re.compile(
    r"quality control\b(?!.*(?:pass|ok|accept|fail|check)).+"
    r"|(?:[\w#-]*\d[\w-]* )?"  # a sample's number
    r"(?:(?:qa|qc|field|trip|travel|equipment|method|lab|laboratory|reagent|filter|rinse|rinsate"
    r"|transport|ambient|matrix|sample|calibration|instrument|di|bottle|procedural) ?)*"
    r"(?:blanks?|spikes?|spiked|rinsate)(?:,? (?:sample|duplicate|qc|field|lab|trip))?[ #-]*\d*"
    r"|(?:(?:certified|standard) )?reference (?:material|sample)|(?:lab|laboratory) control sample"
)
# By the name of a column that gives the kind of sample: its labels for controls.
_CONTROL_CODES = {
    r"samp_type_cd": r"[1-46b]",
    r"medium_cd": r"\w\wq",
    r".*(?:samp\w*|activity|qc|qa).?(?:type|purpose|class).*|type|qc|qa.?qc|sacode": (
        r".*(?:blank|spike).*|q[ac]|qa.?qc|quality control|blk|[ftemlr]b|lcs|msd?"
    ),
}
_REJECTED = re.compile(
    r"(?:(?:data|result|sample|value|reviewed and) )?"
    r"(?:reject(?:ed)?|invalid(?:ated)?|void(?:ed)?|unusable|not usable|not valid|do not use"
    r"|erroneous|qc fail(?:ed|ure)?|failed q[ac])"
    r"(?:[,; ].*)?"
)
# By the words of a column's name: its codes for a rejected result.
_REJECTED_CODES = {
    r"dqi cd": r"[qx]",
    r"(?:is )?(?:result |data )?(?:reject(?:ed)?|invalid|excluded?|void)(?: result| flag)?": (
        r"y|yes|t|true|1|x"
    ),
    r"(?:is )?(?:valid|usable|accepted|reportable)(?: result| yn)?": r"n|no|f|false|0",
    r".*\b(?:qual|qualifiers?|validat\w*|q[ac]|flags?|status|data quality|quality code)\b.*": (
        r"(?:\w{1,2}[,; ]+)*u?r(?:[,; ]+\w{1,2})*|rej|bad|fail(?:ed)?|excluded?|discard(?:ed)?"
    ),
}
_SAYS_SO = re.compile(
    r"type|purpose|class|sacode| cd$|qual|valid|reject|exclu|void|usable|accept|report"
)
_OF_RESULT = re.compile("unit|uom|value|result|precision|status", re.IGNORECASE)


def total_rows(
    table: pd.DataFrame, keys: Collection[Any], values: list[Any]
) -> Bool[np.ndarray, " row"]:
    """The rows to leave out. `keys` are the columns that are known to tell series apart."""
    out = np.zeros(len(table), bool)
    named = (name for name in table if name in keys or OF_SITE.search(spaced(name)))
    for name in () if is_ignored("selection") else named:
        labels = [] if table[name].dtype.kind in "iufbmM" else table[name].dropna().unique()
        totals = [label for label in labels if SUMMARY.fullmatch(str(label))]
        if not totals or OF_QUANTITY.search(spaced(name)):  # there Total is a label like any other
            continue
        rows = table[name].isin(totals).to_numpy()
        others = [str(label) for label in labels if label not in totals]
        if not others or any(map(_DISSOLVED.search, others)):
            continue
        numbered = 2 * sum(bool(re.search(r"\d|^.$", label)) for label in others) > len(others)
        if OF_SITE.search(spaced(name)) or numbered or _add_up(table[values], rows):
            count = counted(int(rows.sum()), "row")
            said = f"Left out {count} whose {name} sums up the others, and is no site"
            note("selection", f"{said}: {name_rows(rows, table[name])}.", rows=rows)
            out |= rows
    return out


def _add_up(values: pd.DataFrame, rows: Bool[np.ndarray, " row"]) -> bool:
    numbers = np.transpose([numbers_in(column) for _, column in values.items()])
    return bool(np.isclose(np.nansum(numbers[rows]), np.nansum(numbers[~rows]), rtol=0.02))


def _marked(column: pd.Series, codes: str | None, words: re.Pattern[str], hints: str) -> list[Any]:
    """The cells that are `words`, or the column's own `codes`. Each word holds one of `hints`."""
    if codes is None and column.dtype.kind not in "OSU":
        return []
    cells = column.dropna().unique().tolist()
    # A column of a million identifiers takes one search.
    if codes is None and not re.search(hints, "\n".join(map(str, cells)).casefold()):
        return []
    texts = {cell: plain(cell)[:80].replace("_", " ") for cell in cells}
    return [c for c, w in texts.items() if words.fullmatch(w) or (codes and re.fullmatch(codes, w))]


def controls_in(name: Any, column: pd.Series) -> list[Any]:
    label = str(name).lower()
    codes = next((c for kind, c in _CONTROL_CODES.items() if re.fullmatch(kind, label)), None)
    return _marked(column, codes, _CONTROL, "blank|spike|rinsate|control|reference")


def _rejected_in(name: Any, column: pd.Series) -> list[Any]:
    words = spaced(name)
    codes = next((c for kind, c in _REJECTED_CODES.items() if re.fullmatch(kind, words)), None)
    if column.dtype.kind == "f" and not column.dropna().isin((0, 1)).all():
        return []
    return _marked(column, codes, _REJECTED, "reject|valid|void|usable|use|erron|fail")


def _is_certain(name: Any, labels: list[Any]) -> bool:
    """A bare R may be routine, and a bare spike the weather, unless the column's name says."""
    bare = any(re.fullmatch(r"spikes?|bad|.{1,2}|.*[,; ]u?r\b.*", plain(x)) for x in labels)
    return not bare or bool(_SAYS_SO.search(spaced(name)))


def control_rows(table: pd.DataFrame, response: Any, used: Collection[Any], timed: bool) -> Mask:
    """The rows to leave out. Blanks test the method, and a rejected result failed a test.

    Rows that are not `timed` are consecutive steps, so leaving one out would move the rest.
    """
    out, filled = np.zeros(len(table), bool), table[response].notna().to_numpy()
    for check, marked_in, what, among in (
        ("blanks", controls_in, "as blanks or other quality control", np.ones_like(filled)),
        ("rejected", _rejected_in, "as rejected", filled),
    ):
        for name in (name for name in table if name not in used and not is_ignored(check)):
            labels = marked_in(name, table[name] if among.all() else table[name][among])
            if not labels or not may_be_of(response, name, table):
                continue
            marked = table[name].isin(labels).to_numpy()
            all_blanks = check == "blanks" and marked.all()
            marked = marked & among & ~out
            if all_blanks or not marked.any():
                continue
            count, rows = counted(int(marked.sum()), "row"), name_rows(marked, table[name])
            if timed and _is_certain(name, labels) and 2 * (out | marked).sum() <= len(table):
                note(check, f"Left out {count} that {name} marks {what}: {rows}.", rows=marked)
                out |= marked
            else:
                where = as_argument("where", [f"{name}!={label}" for label in labels[:10]])
                said = f"{name} seems to mark {count} {what}: {rows}."
                doubt(check, said, f"Leave them out with {where}.", rows=marked)
    return out


def placeless_rows(
    table: pd.DataFrame, values: list[Any], places: list[Any], keys: list[Any]
) -> np.ndarray:
    """Rows with no series; and those with no value and no time, as an export leaves at its end."""
    rows = np.zeros(len(table), bool)
    for name in [*places, *keys]:
        rows |= is_empty(table[name])
    for name in values:
        rows = rows & is_empty(table[name]) if rows.any() else rows
    if rows.all():  # the refusal that follows names the cause
        return ~rows
    if rows.any():
        lacking = " or ".join(str(n) for n in [*places, *keys] if is_empty(table[n])[rows].any())
        warn(f"Skipped {name_rows(rows)}, with no {values[0]} and no {lacking}.")
    for name in keys:
        empty = is_empty(table[name]) & ~rows
        if empty.any() and not (empty | rows).all():
            note(
                "selection",
                f"Left out {counted(int(empty.sum()), 'row')} with no {name}: {name_rows(empty)}. "
                "To keep a row, fill its label in.",
            )
            rows |= empty
    return rows


def warn_of_dropped_rows(
    table: pd.DataFrame,
    conditions: list[Condition],
    passes: np.ndarray,
    response: Any,
    roles: Roles,
    keys: list[Any],
) -> None:
    """Laboratories leave cells such as the unit empty on non-detects, so a selection loses them."""
    empty = np.array([is_empty(table[c.column]) for c in conditions], bool).reshape(passes.shape)
    lost, kept = (passes | empty).all(0) & ~passes.all(0), passes.all(0)
    if not lost.any():
        return
    # A series of which no row passes was not asked for, unless the cells are such as a non-detect
    # lacks.
    lacked = any(
        _OF_RESULT.search(str(c.column))
        for c, e in zip(conditions, empty, strict=True)
        if e[lost].any()
    )
    for name in (n for n in table if n in keys or SERIES_NAME.fullmatch(str(n))):
        labels = table[name]
        lost &= (
            (lacked and name in keys)
            | labels.isin(labels[kept].unique()).to_numpy()
            | is_empty(labels)
        )
    censored = np.zeros(len(table), bool)
    censored[lost] = look_censored(table[lost], response, roles)
    if censored.any():
        causes = [c for c, ok in zip(conditions, passes, strict=True) if not ok[censored].all()]
        name = causes[0].column
        remedy = (
            f"Keep them with where={{{name!r}: {[*causes[0].values, '']}}} (add --where "
            f"{for_shell(f'{name}=')})."
            if causes[0].sign == "="
            else "Fill those cells in, or drop the condition."
        )
        doubt(
            "selection",
            f"The selection drops {counted(int(censored.sum()), 'censored row')} only because "
            f"{listed(c.column for c in causes)} is empty there ({name_rows(censored)}), which "
            f"biases the fit.",
            f"{remedy}",
            rows=censored,
        )
