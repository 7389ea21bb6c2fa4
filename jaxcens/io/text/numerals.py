"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

NUMBER = re.compile(
    r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
)
# Most cells are this, which needs none of the care below if a point is a decimal point.
FEW_CELLS = 1000  # Python reads fewer in the time that pyarrow takes to start
PLAIN = r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,30})?"
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
# Raised, lowered and circled digits after a letter belong to a unit. Elsewhere they are footnotes
# or another encoding's signs, and NFKC would make them part of the number.
_KEPT = re.compile(rf"((?<![^\W\d])(?<![{_RAISED}])[{_RAISED}₀-₉①-⒛]+|[²³](?=[\d.]))")
_POWER_OF_TEN = re.compile(
    rf"(?<=\d) ?[*x×·⋅] ?10(?:(?:\^|\*\*) ?\(?([+-]?\d{{1,3}})\)?|([⁺⁻]?[{_RAISED[:10]}]{{1,3}}))"
    r"(?![\d.,])",
    re.IGNORECASE,
)
_BARE_POWER = re.compile(r"^([<>≤≥= ]*)(?=10(?:\^|\*\*))")


def tidy(text: str) -> str:
    """Plain spaces and signs, without the marks that spreadsheets put around text."""
    if not text.isascii():
        parts = _KEPT.split(text)
        parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
        text = re.sub("[\u200b\ufeff]", "", re.sub("[−–—]", "-", "".join(parts)))
        text = text.rstrip("␀ ")  # a field of fixed width is padded with NULs
    text = text.strip()
    if text.startswith("'") and not text[1:2].isalpha():  # a name may start so, as 't Zand does
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def bare(text: str) -> str:
    """`tidy` for a date, a unit or a code, which no apostrophe belongs to."""
    return tidy(text).removeprefix("'")


def with_exponents(text: str) -> str:
    """3.1*10^3 and 3.1×10³ as 3.1e3. A lone 10³ may be 10 with a footnote, and is left."""
    if "10" not in text:
        return text

    def exponent(found: re.Match[str]) -> str:
        return "e" + unicodedata.normalize("NFKC", found[1] or found[2]).replace("−", "-")

    changed = _POWER_OF_TEN.sub(exponent, _BARE_POWER.sub(r"\g<1>1*", text))
    return text if changed.startswith("1*") else changed


def are_plain(cells: pd.Index | np.ndarray) -> np.ndarray:
    """With pyarrow installed, pandas finds this without a step of Python for each cell."""
    if len(cells) < FEW_CELLS:
        return np.array(list(map(re.compile(PLAIN).fullmatch, cells.tolist())), bool)
    return np.array(pd.Index(cells, dtype="str").str.fullmatch(PLAIN), bool)


def is_ambiguous(token: str) -> bool:
    """Whether the separator could be a decimal mark or could group thousands, as in 1,234."""
    return _AMBIGUOUS.fullmatch(token) is not None


def _marks(token: str) -> list[str]:
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(token)]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some number in these cells can only be read with."""
    found: set[str] = set()
    for cell in cells:
        tokens = NUMBER.findall(cell)
        if len(tokens) == 1 and len(marks := _marks(tokens[0])) == 1:
            found.update(marks)
    return found


def choose_mark(marks: set[str]) -> str | None:
    """The one mark in use: '' if there is no evidence, and None if it conflicts."""
    return "".join(marks) if len(marks) < 2 else None


def to_number(token: str, decimal: str | None) -> float | None:
    """The value, or None if the token is no number or `decimal` leaves its meaning open."""
    token = with_exponents(token)
    marks = _marks(token) if NUMBER.fullmatch(token) else []
    if is_ambiguous(token):
        # With nothing to say otherwise, a point is a decimal point.
        marks = [decimal] if decimal else ["."] if decimal == "" and "." in token else []
    if not marks:
        return None
    value = float(re.sub(rf"[^\d{marks[0]}eE+-]", "", token).replace(",", "."))
    return value if math.isfinite(value) else None
