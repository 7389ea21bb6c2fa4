"""A spreadsheet's cells as text, with any censoring that only their display format shows."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError, listed
from jaxcens.io.text.cells import UNCALCULATED, read_cell
from jaxcens.io.text.numerals import is_ambiguous

_CONDITION = re.compile(r"\[([<>]?)(=?)(-?[\d.]+)\]")
_PART = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|([0#?][0#?.,E+]*|General)|(.)')


def _applies(section: str, value: float) -> bool:
    found = _CONDITION.search(section)
    if not found:
        return True
    sign, equal, bound = found[1], found[2], float(found[3])
    beyond = {"<": value < bound, ">": value > bound}.get(sign, False)
    return beyond or (bool(equal) and value == bound)


def _displayed(number: str, code: str) -> str:
    """The number among the words of its format, such as "<"0.00 or [<0.05]"ND";0.00."""
    sections = code.split(";")
    section = next((s for s in sections if _applies(s, float(number))), sections[-1])
    parts = _PART.findall(section)
    return "".join(
        quoted or escaped or bare or number * bool(digits)
        for quoted, escaped, digits, bare in parts
    )


def _cell_text(cell: Any) -> str:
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


def _used(page: Any) -> list[Any]:
    """The cells with a value. `iter_rows` would make every cell up to the last styled one."""
    return [cell for cell in page._cells.values() if cell.value is not None]


def sheet_cells(
    path: Path, content: bytes, sheet: str | None, require_small: Callable[[int], None]
) -> dict[int, list[str]]:
    """By the number of the row."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_small(sum(item.file_size for item in archive.infolist()))
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part raises
        raise InputError(
            f"{path} is a binary file, but not an xlsx file that can be read ({error}); unpack "
            "it if it is an archive, or save it again as xlsx or CSV."
        ) from None
    last = {page.title: max((c.row for c in _used(page)), default=0) for page in book.worksheets}
    filled = {page.title: page for page in book.worksheets if last[page.title] > 1}
    if not filled or (sheet is not None and sheet not in filled):
        raise InputError(
            f"{path} has no such sheet with a table; those with one are: "
            f"{listed(filled) or 'none'}."
        )
    name = sheet or max(filled, key=last.__getitem__)
    if sheet is None and len(filled) > 1:
        note(
            "file",
            f"Read the longest sheet, {name!r}, of {listed(filled)}; choose another with "
            "sheet= (--sheet).",
        )
    texts = {(cell.row, cell.column): _cell_text(cell) for cell in _used(filled[name])}
    parts = (item for item in archive.namelist() if "worksheets/" in item)
    if any(re.search(rb"<(?:\w+:)?f[ >]", archive.read(part)) for part in parts):
        for cell in _used(openpyxl.load_workbook(io.BytesIO(content))[name]):
            stored = filled[name].cell(cell.row, cell.column)
            # A formula whose value is empty text has the type "str".
            if cell.data_type == "f" and stored.value is None and stored.data_type == "n":
                texts[cell.row, cell.column] = UNCALCULATED
    columns = range(1, max(column for _, column in texts) + 1)
    lines = sorted({row for row, _ in texts})
    return {row: [texts.get((row, column), "") for column in columns] for row in lines}
