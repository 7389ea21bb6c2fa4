"""`read_table`: find the table among a file's rows, and give its columns their types."""

import contextlib
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxcens.data.cells import read_cell
from jaxcens.data.dates import DATE_ORDERS, looks_like_date, parse_dates
from jaxcens.data.decoding import Row, read_rows
from jaxcens.data.errors import InputError, listed, require_choice, warn
from jaxcens.data.numerals import NUMBER, choose_mark, decimal_marks, is_ambiguous, tidy, to_number
from jaxcens.data.words import is_blank, meaning

_HEADER_SEARCH = 200  # rows
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


def read_table(
    path: str | os.PathLike[str],
    *,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a delimited, RDB or xlsx file, gzipped or not, as laboratories and agencies write it.

    Columns of numbers and of dates are converted. Any other column stays text, so a cell such as
    "ND" or a typo is never taken for a missing value.

    Args:
        dates: "day-first" or "month-first", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        encoding: a codec's name, where the one detected is wrong.
        sheet: the name of a spreadsheet's sheet.
    """
    return read_lines(Path(path), dates, decimal, encoding, sheet).reset_index(drop=True)


def read_lines(
    path: Path, dates: str | None, decimal: str | None, encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    """`read_table`, indexed by the file's line numbers."""
    if dates is not None:
        require_choice("dates", dates, DATE_ORDERS)
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    rows, separator = read_rows(path, encoding, sheet)
    rows = [Row(line, [tidy(cell) for cell in cells]) for line, cells in rows]
    header, body = _find_table(path, [row for row in rows if any(row.cells)])
    _check_widths(path, header, body, separator)
    width = len(header)
    text = pd.DataFrame(
        [row.cells[:width] + [""] * (width - len(row.cells)) for row in body],
        pd.Index([row.line for row in body], name="line"),
        dtype=object,
    )
    marks = {column: _marks_of(text[column]) for column in text}
    usual = choose_mark(set().union(*marks.values()))
    columns = {
        name: _typed(text[i], decimal or (choose_mark(marks[i]) if marks[i] else usual), dates)
        for i, name in enumerate(_names(header))
        if header[i] or text[i].any()
    }
    return pd.DataFrame(columns, text.index)


def _is_datum(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.lstrip("<>≤≥= "))) or looks_like_date(cell)


def _is_comment(row: Row, width: int) -> bool:
    """A line that starts with # is a comment unless it has the shape of the data."""
    filled = [cell for cell in row.cells[1:] if cell]
    return row.cells[0].startswith("#") and (
        len(row.cells) != width or row.cells[0][1:2] in " #" or not any(map(_is_datum, filled))
    )


def _find_table(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is the first of the rows with the most words, among those above the data."""
    plain = [row for row in rows if not row.cells[0].startswith("#")][:_HEADER_SEARCH]
    if len(plain) < 2:
        raise InputError(f"{path} holds no table; it needs a row of column names and rows of data.")
    width = int(np.median([len(row.cells) for row in plain]))
    filled = np.median([sum(map(bool, row.cells)) for row in plain])

    def data(row: Row) -> int:
        return sum(map(_is_datum, row.cells))

    def words(row: Row) -> int:
        return (
            sum(map(bool, row.cells)) - data(row)
            if len(row.cells) <= width + 1 or "" in row.cells
            else 0
        )

    first = next(
        (
            i
            for i, row in enumerate(plain)
            if data(row) >= max(1, np.median([data(r) for r in plain[-20:]]))
            and sum(map(bool, row.cells)) >= filled
        ),
        len(plain),
    )
    header = max(plain[:first], key=words, default=None)
    if header is None or data(header) > words(header):
        # The names may be on a comment line, or begin with a column called #.
        above = [row for row in rows if row.line < plain[0].line]
        names = [above[-1].cells[0].lstrip("# "), *above[-1].cells[1:]] if above else []
        names = names[1:] if len(names) == width + 1 and not names[0] else names
        if len(names) != width:
            raise InputError(
                f"{path} has no row of column names above line {plain[0].line}; add one."
            )
        header = Row(above[-1].line, names)
    body = [
        row
        for row in rows
        if row.line > header.line and row.cells != header.cells and not _is_comment(row, width)
    ]
    body = _without_margins(body)
    if not body:
        raise InputError(f"{path} has column names but no rows of data; check the file.")
    # R writes no name above its row names.
    unnamed = all(len(row.cells) == len(header.cells) + 1 for row in body) and all(
        row.cells[-1] for row in body
    )
    numbered = (
        unnamed
        and len({row.cells[0] for row in body}) == len(body)
        and all(row.cells[0].isdigit() for row in body)
    )
    return [""] * numbered + header.cells, body


def _without_margins(body: list[Row]) -> list[Row]:
    """Drop RDB's row of formats, a row of units under the header, and notes under the table."""
    if body and all(re.fullmatch(r"\d*[sdn]", cell, re.IGNORECASE) for cell in body[0].cells):
        return body[1:]

    def is_remark(row: Row) -> bool:
        return not any(_is_datum(cell) or read_cell(cell, ".", {})[0] for cell in row.cells if cell)

    def is_note(row: Row) -> bool:
        return len(body[0].cells) > 1 and not any(row.cells[1:]) and is_remark(row)

    skipped = []
    if (
        len(body) > 1
        and is_remark(body[0])
        and any(re.search(r"[/%°(\[]|^pp[mbt]$", c) and not is_blank(c) for c in body[0].cells)
    ):
        skipped.append(body.pop(0))
    while len(body) > 1 and is_note(body[-1]) and not is_blank(body[-1].cells[0]):
        skipped.append(body.pop())
    if skipped:
        lines = listed(
            f"{row.line} ({' '.join(row.cells).strip()[:40]!r})" for row in sorted(skipped)
        )
        warn(f"Skipped as units or notes: line {lines}.")
    return body


def _check_widths(path: Path, header: list[str], body: list[Row], separator: str) -> None:
    """Cells may have slipped into the wrong columns where a row is too long, or too short."""
    width = len(header)
    wrong = [
        row
        for row in body
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width)
    ]
    if wrong:
        raise InputError(
            f"{path} has {width} column names, but another number of cells on line "
            f"{listed(row.line for row in wrong)}; quote cells that hold the separator, and write "
            "NA in empty cells if spaces separate them."
        )


def _names(header: list[str]) -> list[str]:
    names = [" ".join(name.split()) or f"column_{i + 1}" for i, name in enumerate(header)]
    unique = [
        f"{name}_{names[:i].count(name) + 1}" if name in names[:i] else name
        for i, name in enumerate(names)
    ]
    if renamed := [new for old, new in zip(names, unique, strict=True) if old != new]:
        warn(f"Some columns share a name, so the later ones are called {listed(renamed)}.")
    return unique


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
