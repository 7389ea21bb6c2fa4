"""A spreadsheet's cell as text, with any censoring that only its display format shows."""

import datetime
import re
from typing import Any

from jaxcens.text.cells import read_cell
from jaxcens.text.numerals import is_ambiguous

_CONDITION = re.compile(r"\[([<>]?)(=?)(-?[\d.]+)\]")
_PART = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|([0#?][0#?.,E+]*|General)|(.)')


def _applies(section: str, value: float) -> bool:
    found = _CONDITION.search(section)
    if not found:
        return True
    sign, equal, bound = found[1], found[2], float(found[3])
    return (bool(equal) and value == bound) or {"<": value < bound, ">": value > bound}.get(
        sign, False
    )


def _displayed(number: str, code: str) -> str:
    """The number among the words of its format, such as "<"0.00 or [<0.05]"ND";0.00."""
    sections = code.split(";")
    section = next((s for s in sections if _applies(s, float(number))), sections[-1])
    parts = _PART.findall(section)
    return "".join(
        quoted or escaped or bare or number * bool(digits)
        for quoted, escaped, digits, bare in parts
    )


def cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if not isinstance(value, float | int) or isinstance(value, bool):
        return "" if value is None else str(value)
    number = repr(value) + "0" * is_ambiguous(repr(value))
    if not re.search(r'["\\<>≤≥]', cell.number_format or ""):
        return number
    shown = _displayed(number, cell.number_format)
    return shown if read_cell(shown, ".", {})[0] in ("left", "right") else number
