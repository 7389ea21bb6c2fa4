"""Rows that are no samples of a series: blanks, spikes and rejected results."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import as_argument, counted
from jaxcens.base.rows import name_rows
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.text.vocabulary import plain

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


def warn_of_controls(table: pd.DataFrame, modelled: Collection[Any], filled: np.ndarray) -> None:
    """Blanks and spikes test the method, and a rejected result failed such a test.

    `filled` marks the rows that have a result.
    """
    for check, marked_in, what, rows in (
        (
            "blanks",
            controls_in,
            "as blanks or other quality control, not samples",
            np.ones_like(filled),
        ),
        ("rejected", _rejected_in, "as rejected", filled),
    ):
        found = {}
        for name in (name for name in table if name not in modelled):
            labels = marked_in(name, table[name] if rows.all() else table[name][rows])
            if labels and (check == "rejected" or not table[name].isin(labels).all()):
                found[name] = labels
        if found:
            name = max(found, key=lambda n: (table[n].isin(found[n]).sum(), -len(found[n])))
            marked = table[name].isin(found[name]).to_numpy()
            where = as_argument("where", [f"{name}!={label}" for label in found[name][:10]])
            doubt(
                check,
                f"{name} marks {counted(int(marked.sum()), 'row')} {what}: "
                f"{name_rows(marked, table[name])}. Leave them out with {where}.",
            )
