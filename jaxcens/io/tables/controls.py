"""Rows that are no samples of a series: blanks, spikes and rejected results."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxcens.base.doubts import doubt, is_ignored, note
from jaxcens.base.errors import as_argument, counted
from jaxcens.base.rows import name_rows
from jaxcens.io.tables.ownership import owner_of, spaced
from jaxcens.io.text.vocabulary import plain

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
            if not labels or owner_of(name, table, response) not in (None, response):
                continue
            marked = table[name].isin(labels).to_numpy()
            if (check == "blanks" and marked.all()) or not (marked := marked & among & ~out).any():
                continue
            count, rows = counted(int(marked.sum()), "row"), name_rows(marked, table[name])
            if timed and _is_certain(name, labels) and 2 * (out | marked).sum() <= len(table):
                note(check, f"Left out {count} that {name} marks {what}: {rows}.", rows=marked)
                out |= marked
            else:
                where = as_argument("where", [f"{name}!={label}" for label in labels[:10]])
                said = f"{name} seems to mark {count} {what}: {rows}. Leave them out with {where}."
                doubt(check, said, rows=marked)
    return out
