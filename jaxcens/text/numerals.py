"""Numbers as people write them, with either decimal mark and with thousands separators."""

import re
import unicodedata
from collections.abc import Iterable

NUMBER = re.compile(
    r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def tidy(text: str) -> str:
    """Plain spaces and signs, without the marks that spreadsheets put around text."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁻₀-₉])", "^", text)  # or 10³ would become 103
        text = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u200b\ufeff]", "", text)
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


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
    marks = _marks(token) if NUMBER.fullmatch(token) else []
    if is_ambiguous(token):
        # With nothing to say otherwise, a point is a decimal point.
        marks = [decimal] if decimal else ["."] if decimal == "" and "." in token else []
    if not marks:
        return None
    return float(re.sub(rf"[^\d{marks[0]}eE+-]", "", token).replace(",", "."))
