"""Rows that are no samples of a series: blanks, spikes and rejected results."""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import as_argument, counted
from jaxcens.base.rows import name_rows
from jaxcens.io.text.numerals import NUMBER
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


def controls_in(name: Any, column: pd.Series) -> list[Any]:
    label = str(name).lower()
    codes = next((c for kind, c in _CONTROL_CODES.items() if re.fullmatch(kind, label)), None)
    if codes is None and column.dtype.kind not in "OSU":
        return []
    cells = [c for c in column.dropna().unique().tolist() if codes or not NUMBER.fullmatch(str(c))]
    words = {cell: plain(cell)[:80].replace("_", " ") for cell in cells}
    return [
        c for c, w in words.items() if _CONTROL.fullmatch(w) or (codes and re.fullmatch(codes, w))
    ]


def warn_of_controls(table: pd.DataFrame, modelled: Collection[Any]) -> None:
    """Blanks and spikes test the method, and are not samples of the series."""
    found = {}
    for name in table:
        labels = controls_in(name, table[name])
        if labels and name not in modelled and not table[name].isin(labels).all():
            found[name] = labels
    if found:
        name = max(found, key=lambda n: (table[n].isin(found[n]).sum(), -len(found[n])))
        rows = table[name].isin(found[name]).to_numpy()
        where = as_argument("where", [f"{name}!={label}" for label in found[name][:10]])
        doubt(
            "blanks",
            f"{name} marks {counted(int(rows.sum()), 'row')} as blanks or other quality control, "
            f"not samples: {name_rows(rows, table[name])}. Leave them out with {where}.",
        )
