"""`read_table`: find the table among a file's rows, and give its columns their types."""

import contextlib
import os
import re
from pathlib import Path

import pandas as pd

from jaxcens.base.arguments import require_choice
from jaxcens.base.errors import InputError, warn
from jaxcens.files.decoding import Row, read_rows
from jaxcens.files.header import find_table, unique_names
from jaxcens.text.cells import read_cell
from jaxcens.text.dates import DATE_ORDERS, looks_like_date, parse_dates
from jaxcens.text.numerals import NUMBER, choose_mark, decimal_marks, is_ambiguous, tidy, to_number
from jaxcens.text.vocabulary import is_blank, meaning

_DATE_NAME = re.compile(r"(?<![a-z])(?:date|datum|fecha|dt)(?![a-z])|date(?:time)?$", re.IGNORECASE)
_SERIALS = (18_264, 73_051)  # 1950 to 2100
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """Read a delimited, RDB or xlsx file, gzipped or not, as laboratories and agencies write it.

    Columns of numbers and of dates are converted. Any other column stays text, so a cell such as
    "ND" or a typo is never taken for a missing value.

    Args:
        dates: "day-first" or "month-first", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        encoding: a codec's name, where the one detected is wrong.
        sheet: the name of a spreadsheet's sheet.
        header_line: the line of the column names, counted from 1, where the one found is wrong.
    """
    table = read_lines(path, dates, decimal, encoding, sheet, header_line)
    return table.reset_index(drop=True)


def read_lines(
    path: str | os.PathLike[str],
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> pd.DataFrame:
    """`read_table`, indexed by the file's line numbers."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Cannot read a table from a {type(path).__name__}; give a file's path.")
    if dates is not None:
        require_choice("dates", dates, DATE_ORDERS)
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    rows, separator = read_rows(Path(path), encoding, sheet)
    rows = [Row(line, [tidy(cell) for cell in cells]) for line, cells in rows]
    header, body = find_table(Path(path), rows, separator, header_line)
    width = len(header)
    text = pd.DataFrame(
        [row.cells[:width] + [""] * (width - len(row.cells)) for row in body],
        pd.Index([row.line for row in body], name="line"),
        dtype=object,
    )
    marks = {column: _marks_of(text[column]) for column in text}
    usual = choose_mark(set().union(*marks.values()))
    columns = {}
    for i, name in enumerate(unique_names(header)):
        mark = decimal or (choose_mark(marks[i]) if marks[i] else usual)
        if mark is None or (not mark and separator == ";"):
            _warn_of_points(name, text[i])
        if header[i] or text[i].any():
            columns[name] = _from_serials(name, _typed(text[i], mark, dates))
    return pd.DataFrame(columns, text.index)


def _warn_of_points(name: str, column: pd.Series) -> None:
    """For files that give a reason to doubt that a point is a decimal point."""
    bare = (cell.lstrip("<>≤≥= ") for cell in column.unique())
    if example := next((cell for cell in bare if "." in cell and is_ambiguous(cell)), None):
        warn(
            f"In {name}, {example} was read with a decimal point; if the point groups thousands, "
            "pass decimal=',' to read_table (--decimal ,)."
        )


def _from_serials(name: str, column: pd.Series) -> pd.Series:
    """A spreadsheet that loses a date's format leaves its count of days since 1899-12-30."""
    numbers = column.dropna()
    if not _DATE_NAME.search(name) or column.dtype.kind not in "if" or numbers.empty:
        return column
    if not numbers.between(*_SERIALS).all():
        return column
    found = pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s").dt.as_unit("us")
    warn(
        f"The numbers in {name} were read as a spreadsheet's dates, from {found.min():%Y-%m-%d}; "
        "if they are not, rename the column."
    )
    return found


def _marks_of(column: pd.Series) -> set[str]:
    return decimal_marks(
        cell
        for cell in column.unique()[:5000]
        if re.fullmatch(r"[^\d]{0,4}[\d.,' ]+(?:[eE][+-]?\d+)?", cell)
    )


def _typed(column: pd.Series, decimal: str | None, dates: str | None) -> pd.Series:
    filled = [cell for cell in column.unique() if not is_blank(cell) or NUMBER.search(cell)]
    numbers = {
        cell: float(cell) if _INFINITY.fullmatch(cell) else to_number(cell, decimal)
        for cell in filled
    }
    is_code = any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in filled)
    if None not in numbers.values() and not is_code:
        values = column.map(numbers).astype(float)
        return (
            values.astype(int)
            if not values.hasnans and all(c.lstrip("-").isdigit() for c in filled)
            else values
        )
    if not is_code and all(
        looks_like_date(cell) and meaning(cell, {}) is None for cell in filled[:50]
    ):
        # Dates that cannot be settled stay text, and are refused if they are used.
        with contextlib.suppress(InputError):
            return pd.Series(parse_dates(column, dates), column.index)

    def settle(found: re.Match[str]) -> str:
        """Write a number so that it reads the same without the rest of the file."""
        value = to_number(found[0], decimal)
        if value is None or ("," not in found[0] and decimal != ","):
            return found[0]
        return f"{value:.15g}" + "0" * is_ambiguous(f"{value:.15g}")

    cells = {
        cell: NUMBER.sub(settle, cell) if not is_code and read_cell(cell, decimal, {})[0] else cell
        for cell in filled
    }
    return column.map(cells).astype("str")
