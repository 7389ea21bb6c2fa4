"""From a file's bytes to rows of text cells."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxcens.base.errors import InputError, listed, warn
from jaxcens.files.spreadsheet import cell_text

SIZE_LIMIT = 200 * 2**20  # bytes, after unpacking
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Commas and spaces also occur inside cells, so they count for less.
_SEPARATORS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.96, " ": 0.7}
_NUMERIC_LINE = re.compile(r"[^,]{0,4}\d,\d+[^,]{0,4}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path, encoding: str | None, sheet: str | None) -> tuple[list[Row], str]:
    """The file's rows, and the separator between their cells ('' for a spreadsheet)."""
    content = _read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _spreadsheet_rows(path, content, sheet), ""
    text = (
        re.sub(r"\r*\n|\r", "\n", _decode(path, content, encoding)).lstrip("\ufeff").rstrip("\x1a")
    )
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path} is not a text table or an xlsx file; save it as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = _separator(text)
    try:
        return list(_split(text, separator, strict=True)), separator
    except csv.Error:
        rows = list(_split(text, separator))
    for row in rows:
        if any("\n" in cell for cell in row.cells):
            raise InputError(
                f"A quote that opens on line {row.line} of {path} is not closed; close "
                "or remove it."
            )
    return rows, separator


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


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for bom, name in _BOMS if content.startswith(bom)), None)
    if encoding is None and content[:1000].count(0) > len(content[:1000]) // 4:
        encoding = (
            "utf-16-le" if content[1:1000:2].count(0) > content[:1000:2].count(0) else "utf-16-be"
        )
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"Cannot read {path} as {encoding}: {error}. Name its encoding (--encoding)."
            ) from None
    return content.decode(_legacy_encoding(content), errors="replace")


def _legacy_encoding(content: bytes) -> str:
    # A few accents give a detector too little to go on, and are nearly always Windows-1252.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(content).best()
    return "cp1252" if best is None else best.encoding


def _split(text: str, separator: str, strict: bool = False) -> Iterator[Row]:
    # A quote in a comment must not open a quoted cell.
    text = re.sub(
        r"(?m)^#.*",
        lambda found: found[0] if found[0].count('"') % 2 == 0 else found[0].replace('"', ""),
        text,
    )
    if separator == " ":
        text = re.sub(r"([<>≤≥]=?) +(?=[\d.,])", r"\1", re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text))
        text = re.sub(r"(?<=\d{2}) (?=\d\d?:\d\d)", "T", text.replace("\t", " "))
    reader = csv.reader(
        io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict
    )
    line = 1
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
        return 0 if width == 1 else count / len(lines) * _SEPARATORS[separator]

    best = max(_SEPARATORS, key=score)
    # Where no row of names has a comma, the commas are the decimal marks of a single column.
    lone = best == "," and all(_NUMERIC_LINE.fullmatch(line) for line in lines if best in line)
    return best if score(best) and not (lone and best not in lines[0]) else "\t"


def _spreadsheet_rows(path: Path, content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        _require_small(
            path, sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        )
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(
            f"{path} is not an xlsx file that can be read ({error}); save it again as xlsx or CSV."
        ) from None
    filled = {page.title: page for page in book.worksheets if page.max_row > 1}
    if not filled or (sheet is not None and sheet not in filled):
        raise InputError(
            f"{path} has no such sheet with a table; those with one are: "
            f"{listed(filled) or 'none'}."
        )
    name = sheet or max(filled, key=lambda title: filled[title].max_row)
    if sheet is None and len(filled) > 1:
        warn(
            f"Read the longest sheet, {name!r}, of {listed(filled)}; choose another with "
            "sheet= (--sheet)."
        )
    return [
        Row(line, [cell_text(cell) for cell in cells])
        for line, cells in enumerate(filled[name].iter_rows(), 1)
    ]
