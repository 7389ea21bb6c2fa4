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
from types import SimpleNamespace
from typing import Any

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, listed
from jaxcens.io.files.gaps import SparseRow
from jaxcens.io.text.cells import UNCALCULATED, read_cell
from jaxcens.io.text.numerals import is_ambiguous

EVERY_SHEET = "*"
XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # their first bytes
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


def _sheets_to_read(path: Path, pages: dict[str, Any], sheet: str | None) -> list[str]:
    filled = [name for name, rows in pages.items() if len(rows) > 1]
    if not filled or sheet not in (None, EVERY_SHEET, *filled):
        raise InputError(
            f"{path} has no such sheet with a table; those with one are: "
            f"{listed(filled) or 'none'}."
        )
    name = sheet if sheet in filled else max(filled, key=lambda title: len(pages[title]))
    headers = {title: _header(pages[title]) for title in filled}
    if sheet == EVERY_SHEET:
        alike = [title for title in filled if headers[title] & headers[name]]
        if others := [title for title in filled if title not in alike]:
            note(
                "file", f"Left out the sheets {listed(others)}, which share no column with {name}."
            )
        return alike
    if sheet is None and len(filled) > 1:
        (doubt if [*headers.values()].count(headers[name]) > 1 else note)(
            "file",
            f"Only the longest sheet, {name!r}, of {listed(filled)} was read.",
            "choose one with sheet= (--sheet), or take them all with '*'.",
        )
    return [str(name)]


def _old_cells(book: Any, page: Any) -> Iterator[Any]:
    """Those of an xls sheet that have a value, as openpyxl would give them."""
    import xlrd

    kinds = {
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value % 1 == 0 else value,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
    }
    for row, cells in enumerate(page.get_rows(), 1):
        for column, cell in ((c, cell) for c, cell in enumerate(cells, 1) if cell.value != ""):
            value = kinds.get(cell.ctype, str)(cell.value)
            value = value.time() if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 1 else value
            shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            yield SimpleNamespace(row=row, column=column, value=value, number_format=shown)


def _texts(cells: Iterator[Any]) -> dict[int, dict[int, str]]:
    """By the number of the row, and the place in it."""
    rows: dict[int, dict[int, str]] = defaultdict(dict)
    for cell in cells:
        rows[cell.row][cell.column - 1] = _cell_text(cell)
    return rows


@contextlib.contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # a library lets out whatever a damaged part raises
        raise InputError(
            f"{path} is a binary file, but not a workbook that can be read ({error}); unpack "
            "it if it is an archive, or save it again as xlsx or CSV."
        ) from None


def _of_xls(path: Path, content: bytes, sheet: str | None) -> dict[str, Any]:
    import xlrd

    options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
    book = xlrd.open_workbook(file_contents=content, **options)
    pages = {page.name: _texts(_old_cells(book, page)) for page in book.sheets()}
    return {name: pages[name] for name in _sheets_to_read(path, pages, sheet)}


def _of_xlsx(
    path: Path, content: bytes, sheet: str | None, require_small: Callable[[int], None]
) -> dict[str, Any]:
    import openpyxl

    # Otherwise openpyxl makes a cell for each place in a merged range.
    load = functools.partial(openpyxl.load_workbook, read_only=True)
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_small(sum(item.file_size for item in archive.infolist()))
    book = load(io.BytesIO(content), data_only=True)
    pages = {page.title: _texts(_used(page)) for page in book.worksheets}
    pages = {name: pages[name] for name in _sheets_to_read(path, pages, sheet)}
    parts = (item for item in archive.namelist() if "worksheets/" in item)
    if any(re.search(rb"<(?:\w+:)?f[ >]", archive.read(part)) for part in parts):
        written = load(io.BytesIO(content))
        for name, rows in pages.items():
            for row, column in _uncalculated(archive, book[name], written[name]):
                rows[row][column - 1] = UNCALCULATED
    return pages


def sheet_rows(
    path: Path, content: bytes, sheet: str | None, require_small: Callable[[int], None]
) -> Iterator[tuple[str, list[SparseRow]]]:
    """Each sheet that is asked for, with its name."""
    with _refusing_damage(path):
        old = content.startswith(XLS)
        pages = (
            _of_xls(path, content, sheet) if old else _of_xlsx(path, content, sheet, require_small)
        )
    for name, rows in pages.items():
        width = max(map(max, rows.values())) + 1
        yield name, [SparseRow(line, width, rows[line]) for line in sorted(rows)]
