"""From a file's bytes to rows of text cells."""

import contextlib
import csv
import functools
import gzip
import io
import itertools
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError
from jaxcens.io.files import gaps, long_files
from jaxcens.io.files.encodings import decode
from jaxcens.io.files.spreadsheet import XLS, XLSX, sheet_rows
from jaxcens.io.text.dates import dates_among
from jaxcens.io.text.numerals import NUMBER

SIZE_LIMIT = 200 * 2**20  # bytes, after unpacking
# Commas and spaces also occur inside cells, so they count for less.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.96, " ": 0.7}
_FAR = 256  # empty cells in a run, which is more than an export with many columns has
_RDB = re.compile(r"[^\n]*\n\d*[sdn](?:\t\d*[sdn])+\t?$", re.IGNORECASE)
_NUMERIC_LINE = re.compile(r"[^,]{0,4}\d,\d+[^,]{0,4}")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Content(NamedTuple):
    rows: list[Row]
    separator: str  # '' for a spreadsheet
    guessed: bool = False  # its encoding
    tidy: bool = False  # no cell needs `numerals.tidy`
    middle: pd.DataFrame | None = None  # of a long file, which `rows` leaves out


def read_rows(
    path: Path, encoding: str | None, sheet: str | None, header_line: int | None = None
) -> dict[str, Content]:
    """By sheet; a text file's has no name."""
    content = _read_bytes(path)
    if not content.startswith((XLSX, XLS)):
        return {"": _text_rows(path, content, encoding, header_line)}
    each = sheet_rows(path, content, sheet, functools.partial(_require_small, path))
    return {k: Content([Row(*row) for row in gaps.without_gaps(rows)], "") for k, rows in each}


def _text_rows(
    path: Path, content: bytes, encoding: str | None, header_line: int | None
) -> Content:
    text, guessed = decode(path, content, encoding)
    if "\r" in text:
        text = re.sub(r"(?<!\r)\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
    text = text.replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    uncommented = (line[0] for line in re.finditer(r"(?m)^(?!#).*", text))
    if _RDB.match("\n".join(itertools.islice(uncommented, 2))):
        # RDB has no quoting, so a quote mark is an inch or a second.
        numbered = enumerate(text.split("\n"), 1)
        return Content([Row(n, line.split("\t")) for n, line in numbered], "\t", guessed)
    if declared := re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = _separator(text)
    if separator != " " and any((separator + empty) * _FAR in text for empty in ("", " ", '""')):
        text = _without_gaps(text, separator)
    if long := _ends_and_middle(text, separator, header_line):
        return long._replace(guessed=guessed)
    rows, lines = _quoted_rows(path, text, separator), text.split("\n")
    if rows and rows[-1].line == len(rows) >= len(lines) - 1:  # no cell spans lines
        return Content(rows, separator, guessed, long_files.is_tidy(text, separator))
    return Content(list(_unswallowed(rows, lines, separator)), separator, guessed)


def _without_gaps(text: str, separator: str) -> str:
    """A spreadsheet with one far cell saves every line with thousands of separators."""
    try:
        rows = [gaps.SparseRow.of(*row) for row in _split(text, separator, strict=True)]
    except csv.Error:  # `_quoted_rows` says why
        return text
    closed = io.StringIO()
    writer = csv.writer(closed, delimiter=separator, lineterminator="\n")
    writer.writerows(cells for _, cells in gaps.without_gaps(rows))
    return closed.getvalue()


def _ends_and_middle(text: str, separator: str, header_line: int | None) -> Content | None:
    """None unless the file is long and has a row on each line."""
    if separator == " " or not (parts := long_files.cut(text, header_line)):
        return None
    try:
        head, tail = (list(_split(end, separator, strict=True)) for end in (parts.head, parts.tail))
    except csv.Error:
        return None
    if any("\n" in cell for row in head + tail for cell in row.cells):
        return None
    middle = long_files.split(parts, separator, max(len(row.cells) for row in head + tail))
    if middle is None:
        return None
    tail = [Row(line + int(middle.index[-1]), cells) for line, cells in tail]
    return Content(head + tail, separator, middle=middle)


def _quoted_rows(path: Path, text: str, separator: str) -> list[Row]:
    with contextlib.suppress(csv.Error):
        return list(_split(text, separator, strict=True))
    try:
        rows = list(_split(text, separator))
    except csv.Error as error:
        raise InputError(f"Cannot read {path}: {error}. Close or remove any stray quote.") from None
    for row in rows:
        if any("\n" in cell for cell in row.cells):
            raise InputError(
                f"A quote that opens on line {row.line} of {path} is not closed; close "
                "or remove it."
            )
    return rows


def _unswallowed(rows: list[Row], lines: list[str], separator: str) -> Iterator[Row]:
    """Two stray quote marks make one cell of all the rows between them."""
    for row in rows:
        count = sum(cell.count("\n") for cell in row.cells) if '"' in lines[row.line - 1] else 0
        spanned = enumerate(lines[row.line - 1 : row.line + count] if count else (), row.line)
        apart = [Row(number, line.split(separator)) for number, line in spanned if line.strip()]
        width = len(row.cells)
        like_rows = [len(c) >= width and any(map(NUMBER.fullmatch, c)) for _, c in apart]
        if width > 1 and len(apart) > 1 and all(like_rows):
            note(
                "file",
                f"Lines {row.line} to {row.line + count} lie between two quote marks but have the "
                "shape of rows, and were read as rows; if they are one cell, put it on one line.",
            )
            yield from apart
        else:
            yield row


def _require_small(path: Path, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{path} holds more than the limit of {SIZE_LIMIT // 2**20} MiB; cut it to the rows "
            "and columns you need, or load it yourself and pass the DataFrame."
        )


def _read_bytes(path: Path) -> bytes:
    try:
        _require_small(path, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(SIZE_LIMIT + 1)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(SIZE_LIMIT + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path and the file.") from None
    _require_small(path, len(content))
    return content


def _split(text: str, separator: str, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        text = "\n".join(line.strip(" \t") for line in text.split("\n"))
        text = re.sub(r"([<>≤≥]=?) +(?=[\d.,])", r"\1", text)
        text = re.sub(r"(?<=\d{2}) (?=\d\d?:\d\d)", "T", text.replace("\t", " "))
    line = 1

    def lines() -> Iterator[str]:
        """A quote in a comment must not open a quoted cell, but one inside a cell may close it."""
        for number, found in enumerate(re.finditer(r".*\n|.+", text), 1):
            one = found[0]
            comment = number == line and one[0] == "#"
            yield one.replace('"', "") if comment and one.count('"') % 2 else one

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict)
    for cells in reader:
        yield Row(line, cells)
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The separator that cuts the most lines into one number of cells."""
    lines = [line for line in text[: 2**20].split("\n") if line.strip() and line[0] != "#"][:300]

    def score(separator: str) -> float:
        try:
            widths = [len(row.cells) for row in _split("\n".join(lines), separator)]
        except csv.Error:
            return 0
        width, count = Counter(widths).most_common(1)[0] if widths else (1, 0)
        chance = separator == " " and count == 1  # as in one name with a space, over one value
        usual = 0 if width == 1 or chance else count / len(lines) * _SEPARATORS[separator]
        # A table with its dates across the header may have fewer rows than its titles and notes.
        across = any(len(dates_among(line.split(separator))) > 3 for line in lines[:10])
        return max(usual, 0.75 * (across and separator != " "))

    best = max(_SEPARATORS, key=score)
    # Where no row of names has a comma, the commas are the decimal marks of a single column.
    lone = best == "," and all(_NUMERIC_LINE.fullmatch(line) for line in lines if best in line)
    return best if score(best) and not (lone and best not in lines[0]) else "\t"
