"""A spreadsheet's cells as text, with any censoring that only their display format shows."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, listed
from jaxcens.io.files.gaps import SparseRow
from jaxcens.io.text.cells import UNCALCULATED, read_cell
from jaxcens.io.text.numerals import is_ambiguous

_ZEROS = 0, datetime.time(), datetime.timedelta()  # as a number, a date and a duration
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


def _used(page: Any) -> Iterator[Any]:
    """The cells with a value."""
    page.reset_dimensions()  # or each row would be as wide as the widest
    return (cell for row in page.iter_rows() for cell in row if cell.value is not None)


def _uncalculated(archive: zipfile.ZipFile, stored: Any, written: Any) -> set[tuple[int, int]]:
    """The formulas with no value, given one sheet with its values and with its formulas."""
    # A writer that cannot calculate stores 0, and asks the next program to. openpyxl reports
    # that request for a workbook that makes none.
    books = (archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml"))
    asks = any(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", book) for book in books)
    empty = (None, *_ZEROS) if asks else (None,)
    formulas = {(cell.row, cell.column) for cell in _used(written) if cell.data_type == "f"}
    # A formula whose value is empty text has the type "str".
    cells = (c for row in stored.iter_rows() for c in row if c.data_type in ("n", "d"))
    return formulas & {(c.row, c.column) for c in cells if c.value in empty and hasattr(c, "row")}


def _header(rows: dict[int, dict[int, str]]) -> set[str]:
    """The texts of the widest row among the first."""
    return {*max(itertools.islice(rows.values(), 20), key=len).values()}


def _sheet_to_read(path: Path, pages: dict[str, Any], sheet: str | None) -> str:
    filled = [name for name, rows in pages.items() if len(rows) > 1]
    if not filled or (sheet is not None and sheet not in filled):
        raise InputError(
            f"{path} has no such sheet with a table; those with one are: "
            f"{listed(filled) or 'none'}."
        )
    name = sheet or max(filled, key=lambda title: len(pages[title]))
    if sheet is None and len(filled) > 1:
        headers = [_header(pages[title]) for title in filled]
        (doubt if headers.count(_header(pages[name])) > 1 else note)(
            "file",
            f"Read the longest sheet, {name!r}, of {listed(filled)}.",
            "choose one with sheet= (--sheet).",
        )
    return name


def _texts(page: Any) -> dict[int, dict[int, str]]:
    """By the number of the row, and the place in it."""
    rows: dict[int, dict[int, str]] = defaultdict(dict)
    for cell in _used(page):
        rows[cell.row][cell.column - 1] = _cell_text(cell)
    return rows


@contextlib.contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part raises
        raise InputError(
            f"{path} is a binary file, but not an xlsx file that can be read ({error}); unpack "
            "it if it is an archive, or save it again as xlsx or CSV."
        ) from None


def sheet_rows(
    path: Path, content: bytes, sheet: str | None, require_small: Callable[[int], None]
) -> list[SparseRow]:
    import openpyxl

    # Otherwise openpyxl makes a cell for each place in a merged range.
    load = functools.partial(openpyxl.load_workbook, read_only=True)
    with _refusing_damage(path):
        archive = zipfile.ZipFile(io.BytesIO(content))
        require_small(sum(item.file_size for item in archive.infolist()))
        book = load(io.BytesIO(content), data_only=True)
        pages = {page.title: _texts(page) for page in book.worksheets}
    name = _sheet_to_read(path, pages, sheet)
    rows, parts = pages[name], (item for item in archive.namelist() if "worksheets/" in item)
    with _refusing_damage(path):
        if any(re.search(rb"<(?:\w+:)?f[ >]", archive.read(part)) for part in parts):
            for row, column in _uncalculated(archive, book[name], load(io.BytesIO(content))[name]):
                rows[row][column - 1] = UNCALCULATED
    width = max(map(max, rows.values())) + 1
    return [SparseRow(line, width, rows[line]) for line in sorted(rows)]
