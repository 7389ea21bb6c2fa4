"""Find the column names and the rows of data among a file's rows."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError, listed, warn
from jaxcens.io.files.decoding import Row
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import dates_among, looks_like_date
from jaxcens.io.text.numerals import NUMBER
from jaxcens.io.text.units import read_unit
from jaxcens.io.text.vocabulary import SUMMARY, is_blank

_HEADER_SEARCH = 200  # rows
# A sample's number, or a spreadsheet's error.
_HASHED_DATUM = re.compile(r"#(?:\d|N/A$|[A-Z/0]+[!?]$)")
_UNIT = re.compile(r"[/%°(\[]|^(?:pp[mbt]|[nf][tn]u|cfs|su|units?|deg ?c|mm|cm|ft)$", re.IGNORECASE)
_PER = re.compile(r"^(?!.*(?:yy|dd))\S+ ?/ ?\S", re.IGNORECASE)  # as cfu/100 mL, not dd/mm/yy


def find_table(
    path: Path, rows: list[Row], separator: str, header_line: int | None
) -> tuple[list[str], list[Row], dict[str, str]]:
    """The names, where '' is an unnamed column; the rows under them; and any columns of units."""
    rows = [row for row in rows if any(row.cells)]
    above: list[Row] = []
    if header_line is None and (across := _dates_across(rows)):
        header, above = across
    elif header_line is None:
        header = _find_header(path, rows)
    elif not (found := [row for row in rows if row.line == header_line]):
        raise InputError(f"Line {header_line} of {path} is empty; give the column names' line.")
    else:
        header = found[0]
    names, below = header.cells, [row for row in rows if row.line > header.line]
    body = [
        row
        for row in below
        if row.cells != names and not (row.cells[0][:1] == "#" and _is_comment(row, len(names)))
    ]
    body, beneath = _without_margins(body)
    if not body:
        raise InputError(f"{path} has column names but no rows of data; check the file.")
    # R writes no name above its row numbers.
    numbers = {row.cells[0] for row in body if len(row.cells) == len(names) + 1 and row.cells[-1]}
    if len(numbers) == len(body) and all(map(str.isdigit, numbers)):
        names = ["", *names]
    _check_widths(path, names, body, separator)
    names, units = _over_units(rows, header, names)
    return names, [*above, *body], _under_names(path, names, beneath) | units


def _under_names(path: Path, names: list[str], cells: list[str]) -> dict[str, str]:
    """The columns of units that a row beneath the names stands for."""
    units = {
        place: cell.strip("()[] ")
        for place, cell in enumerate(cells[: len(names)])
        if names[place] and (read_unit(cell).known or _PER.search(cell))
    }
    if not (dates := dates_among(names)):
        return {f"{names[place]} unit": unit for place, unit in units.items()}
    if len({read_unit(units[place]) for place in dates if place in units}) > 1:
        raise InputError(
            f"The units in {path} change from date to date; convert the values to one unit."
        )
    return {}


def _over_units(rows: list[Row], header: Row, names: list[str]) -> tuple[list[str], dict[str, str]]:
    """Where the header holds only units for some columns, their analytes are in the row above."""
    tops = next((row.cells for row in rows[:_HEADER_SEARCH] if row.line == header.line - 1), [])
    named = [place for place, top in enumerate(tops) if top]
    if len(tops) != len(names) or not any(read_unit(names[place]).known for place in named):
        return names, {}
    found, units, top = list(names), dict[str, str](), ""
    for place, name in enumerate(names):
        top, is_unit = tops[place] or top, read_unit(name).known or name in ("", "-")
        if tops[place] and is_unit:
            found[place] = top
            units |= {f"{top} unit": name} if name.strip("-") else {}
        elif units and top:  # a flag or a limit beneath a merged cell
            found[place] = f"{top} {name}".strip()
    return found, units


def rows_of_data(
    path: Path, middle: pd.DataFrame, names: list[str], separator: str
) -> pd.DataFrame:
    """What `find_table` would keep of a long file's middle."""
    width, filled = len(names), np.transpose([middle[column] != "" for column in middle])
    wide = middle[filled[:, width:].any(axis=1)]
    _check_widths(path, names, [Row(line, cells) for line, *cells in wide.itertuples()], separator)
    middle = middle.iloc[:, :width]
    repeated = np.array(middle[0] == names[0])
    repeated[repeated] = (middle[repeated] == names).all(axis=1)
    kept = filled.any(axis=1) & ~repeated
    return middle if kept.all() else middle[kept]


def _is_datum(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.lstrip("<>≤≥= "))) or looks_like_date(cell)


def _data_count(row: Row) -> int:
    return sum(map(_is_datum, row.cells))


def _is_hashed(row: Row) -> bool:
    return row.cells[0].startswith("#") and not _HASHED_DATUM.match(row.cells[0])


def _is_comment(row: Row, width: int) -> bool:
    """A line that starts with # is a comment unless it has the shape of the data."""
    if len(row.cells) != width:
        return row.cells[0].startswith("#")
    return _is_hashed(row) and (row.cells[0][1:2] in " #" or not _data_count(row))


def _dates_across(rows: list[Row]) -> tuple[Row, list[Row]] | None:
    """A header of dates, and the rows just above it that label the same samples, as wells do."""
    plain = list(itertools.islice((row for row in rows if not _is_hashed(row)), 30))
    for place, row in enumerate(plain[:-1]):
        dates, first = dates_among(row.cells), row.cells[0]
        if dates and 4 * len(dates) >= sum(map(bool, row.cells)):
            under = [
                b.cells[i] for b in plain[place + 1 :] for i in dates if b.cells[i : i + 1] > [""]
            ]
            dated = sum(bool(dates_among([cell] * 3)) for cell in under[:200])
            above = [
                a for a in plain[:place] if any(a.cells[min(dates) :]) and len(a.cells) > max(dates)
            ]
            years = [int(text) for text in dates.values() if len(text) == 4]
            odd = years and (above or not set(np.abs(np.diff(years))) <= {1, 2, 3, 4, 5, 10})
            # In a long table, dates stand under names, and over more dates.
            if not (odd or 3 * dated > len(under[:200]) or (_is_datum(first) and 0 not in dates)):
                return row, [
                    a
                    for a in above
                    if min(dates) > 0 and not any(_is_datum(c) for c in a.cells[: min(dates)])
                ]
            break
    return None


def _find_header(path: Path, rows: list[Row]) -> Row:
    """Of the rows above the data, the one with most words; then in the last block; then first."""
    plain = list(itertools.islice((row for row in rows if not _is_hashed(row)), _HEADER_SEARCH))
    if len(plain) < 2:
        raise InputError(f"{path} holds no table; it needs a row of column names and rows of data.")
    width = int(np.median([len(row.cells) for row in plain]))
    filled = np.median([sum(map(bool, row.cells)) for row in plain])
    usual = max(1.0, float(np.median([_data_count(row) for row in plain[-20:]])))

    def words(row: Row) -> float:
        if len(row.cells) > width + 1 and "" not in row.cells:
            return 0
        return sum(map(bool, row.cells)) - _data_count(row) - row.cells[0].endswith(":") / 2

    def is_data(row: Row) -> bool:
        enough = _data_count(row) >= usual and sum(map(bool, row.cells)) >= filled
        return enough and not row.cells[0].endswith(":")

    above = plain[: next((i for i, row in enumerate(plain) if is_data(row)), len(plain))]
    # Rows of one block have the same count of empty lines before them.
    place = max(range(len(above)), key=lambda i: (words(above[i]), above[i].line - i), default=None)
    if place is None or _data_count(above[place]) > words(above[place]):
        return _commented_header(path, [row for row in rows if row.line < plain[0].line], width)
    return _merged(above[place - 1], above[place]) if place else above[0]


def _commented_header(path: Path, comments: list[Row], width: int) -> Row:
    names = [comments[-1].cells[0].lstrip("# "), *comments[-1].cells[1:]] if comments else []
    names = names[1:] if len(names) == width + 1 and not names[0] else names
    if len(names) != width:
        raise InputError(
            f"{path} has no row of column names above its data; add one, or give its line "
            "(read_table's header_line=, --header-line)."
        )
    return Row(comments[-1].line, names)


def _merged(upper: Row, lower: Row) -> Row:
    """Join a header of two rows, such as Date,Zn, over ,mg/L,flag."""
    spans = upper.line == lower.line - 1 and len(upper.cells) == len(lower.cells)
    if not (spans and upper.cells[0] and any(upper.cells[1:]) and not lower.cells[0]):
        return lower
    tops = pd.Series([cell or None for cell in upper.cells]).ffill()
    return Row(lower.line, [f"{a} {b}".strip() for a, b in zip(tops, lower.cells, strict=True)])


def _without_margins(body: list[Row]) -> tuple[list[Row], list[str]]:
    """Without RDB's formats, or notes and totals beneath; and apart, any first row of units."""
    if body and all(re.fullmatch(r"\d*[sdn]", cell, re.IGNORECASE) for cell in body[0].cells):
        return body[1:], []

    def is_remark(row: Row) -> bool:
        return not any(_is_datum(cell) or read_cell(cell, ".", {})[0] for cell in row.cells if cell)

    def is_units(row: Row) -> bool:
        words = [cell for cell in row.cells if not is_blank(cell)]
        dashes = not words and not row.cells[0] and "-" in row.cells
        return dashes or (is_remark(row) and any(map(_UNIT.search, words)))

    def is_note(row: Row) -> bool:
        alone = not any(row.cells[1:]) and is_remark(row) and not is_blank(row.cells[0])
        total = SUMMARY.fullmatch(row.cells[0]) and _is_datum(body[0].cells[0])
        return len(body[0].cells) > 1 and bool(alone or total)

    skipped = [body.pop(0)] if len(body) > 1 and is_units(body[0]) else []
    units = skipped[0].cells if skipped else []
    while len(body) > 1 and is_note(body[-1]):
        skipped.append(body.pop())
    if skipped:
        lines = (f"{row.line} ({' '.join(row.cells).strip()[:40]!r})" for row in sorted(skipped))
        warn(f"Taken as units, notes or totals, and not as samples: line {listed(lines)}.")
    return body, units


def _check_widths(path: Path, header: list[str], body: list[Row], separator: str) -> None:
    """Cells may have slipped into the wrong columns where a row is too long, or too short."""
    width = len(header)
    wrong = [
        row
        for row in body
        if len(row.cells) != width
        if any(row.cells[width:]) or (separator == " " and len(row.cells) < width)
    ]
    if wrong:
        raise InputError(
            f"{path} has {width} column names, but another number of cells on line "
            f"{listed(row.line for row in wrong)}; quote cells that hold the separator, and write "
            "NA in empty cells if spaces separate them."
        )


def unique_names(header: list[str]) -> dict[str, str]:
    """A distinct name for each column, and the name that it has in the file."""
    names = [" ".join(name.split()) or f"column_{i + 1}" for i, name in enumerate(header)]
    unique: dict[str, str] = {}
    for name in names:
        numbered = (f"{name}_{count}" for count in itertools.count(2))
        free = (new for new in numbered if new not in unique and new not in names)
        unique[next(free) if name in unique else name] = name
    return unique
