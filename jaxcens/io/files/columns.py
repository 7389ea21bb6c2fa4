"""Give a column of text cells its type, and say what is doubtful about it."""

import contextlib
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_text
from jaxcens.base.errors import Finding, InputError
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.io.files.encodings import CONTROL, GUESSED
from jaxcens.io.text import numerals
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import all_iso, looks_like_date, parse_dates
from jaxcens.io.text.numerals import NUMBER, is_ambiguous, to_number, with_exponents
from jaxcens.io.text.units import read_unit
from jaxcens.io.text.vocabulary import is_blank, meaning

_DATE_NAME = re.compile(r"(?<![a-z])(?:date|datum|fecha|dt)(?![a-z])|date(?:time)?$", re.IGNORECASE)
_SERIALS = (18_264, 73_051)  # 1950 to 2100
_CODE = re.compile(r"0\d+|\d{16,}")
_NUMBER_LIKE = re.compile(r"[^\d]{0,4}[\d.,' ]+(?:[eE][+-]?\d+)?")
_NEVER_LABELS = ("NaN", "nan", "NaT", "NULL", "Null", "null")
_LABEL_NAME = re.compile(
    r"^(?:site|station|well|location|analyte|parameter|element|ion|constituent|region|country)"
    r"[ _.]?(?:name|id|code)?$",
    re.IGNORECASE,
)
# Another encoding's sign before or inside a number, or its letters. One accent does no harm.
_ODD = r"[^\x00-\x7fμ°]"
_FOREIGN = re.compile(rf"^{_ODD} ?(?:[\d.,]|$)|\d{_ODD}\d|{_ODD}{_ODD}")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


def doubtful_points(name: str, column: pd.Series) -> Iterator[Finding]:
    """For files that give a reason to doubt that a point is a decimal point."""
    bare = (cell.lstrip("<>≤≥= ") for cell in column.unique())
    if example := next((cell for cell in bare if "." in cell and is_ambiguous(cell)), None):
        yield Finding(
            "file",
            f"In {name}, {example} was read with a decimal point.",
            "if the point groups thousands, pass decimal=',' to read_table (--decimal ,).",
        )


def doubtful_encoding(name: str, column: pd.Series) -> Iterator[Finding]:
    if example := next(filter(_FOREIGN.search, column.unique()), None):
        yield Finding(
            "file",
            f"The file does not state its encoding, and was read as {GUESSED}, which gives "
            f"{example[:40]!r} in {name}.",
            f"confirm or correct it with read_table's encoding={GUESSED!r} (--encoding {GUESSED}).",
            withholds=False,
        )


def damaged_labels(name: str, read: pd.Series) -> Iterator[str]:
    """A number or a date with a control character is refused, but a label would be a new one."""
    cells = read.dropna().unique().tolist() if read.dtype.kind in "OSU" else []
    if CONTROL.search("".join(cells)) and holds_labels(read):
        with rows_labelled(read.index):
            rows = name_rows(read.isin(list(filter(CONTROL.search, cells))).to_numpy(), read)
        yield f"{name} holds a control character in {rows}; remove it."


def from_serials(name: str, column: pd.Series) -> pd.Series | None:
    """A spreadsheet that loses a date's format leaves its count of days since 1899-12-30."""
    numbers = column.dropna()
    if not _DATE_NAME.search(name) or column.dtype.kind not in "if" or numbers.empty:
        return None
    if not numbers.between(*_SERIALS).all():
        return None
    return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s").dt.as_unit("us")


def _first_distinct(column: pd.Series, count: int) -> np.ndarray:
    found = column.iloc[: 4 * count].unique()
    return (found if len(found) >= count else column.unique())[:count]


def marks_of(column: pd.Series) -> set[str]:
    cells = _first_distinct(column, 5000)
    return numerals.decimal_marks(filter(_NUMBER_LIKE.fullmatch, cells))


def _numbers(cells: Iterable[str], decimal: str | None) -> list[float] | None:
    """None as soon as one of them is not a number."""
    found = []
    for cell in cells:
        number = float(cell) if _INFINITY.fullmatch(cell) else to_number(cell, decimal)
        if number is None:
            return None
        found.append(number)
    return found


def _is_filled(cell: str) -> bool:
    return bool(NUMBER.search(cell)) or not is_blank(cell)


def lookalikes(column: pd.Series, read: pd.Series) -> pd.Series | None:
    """The cells such as NA and Na that `typed` took for empty, or None if there are none."""
    cells = column[read.isna().to_numpy()]
    words = [cell for cell in cells.unique() if cell.isalpha() and cell not in _NEVER_LABELS]
    return cells[cells.isin(words)] if words else None


def holds_labels(read: pd.Series) -> bool:
    """Unlike numbers, dates, results such as <0.05, flags and units. It may be all empty."""
    cells = _first_distinct(read.dropna(), 200)
    if read.dtype.kind not in "OSU":
        return not len(cells)
    # U and K are flags, and also uranium and potassium.
    results = sum(bool(read_cell(cell, ".", {}).kind) and len(cell) > 2 for cell in cells)
    return 2 * results <= len(cells) and not any(
        "/" in read_unit(c).dimension for c in cells[:20] if read_unit(c).known
    )


def real_labels(name: str, read: pd.Series, cells: pd.Series, means_missing: bool) -> pd.Series:
    """Those of the `lookalikes` in a column of labels that are labels too.

    Na is sodium. NA is a code where the name or its count says so, unless the file has it for
    missing values.
    """
    counts = read.value_counts()
    flagged = all(
        meaning(str(cell), {}) is not None or len(cell) == 1 for cell in counts.index[:20]
    )
    alike = not (means_missing or flagged) and counts.min() / 2 <= len(cells) <= 2 * counts.max()
    is_code = _LABEL_NAME.search(name) or (alike and read.isna().sum() == len(cells))
    return cells if is_code else cells[~cells.isin(["NA", "na", "NAN"])]


def typed(column: pd.Series, decimal: str | None, dates: str | None) -> pd.Series:
    if (times := all_iso(column)) is not None:
        return pd.Series(times, column.index)
    codes, cells = column.factorize()
    plain = numerals.are_plain(cells) & (decimal in (".", ""))
    others = np.flatnonzero(~plain)
    filled = plain.copy()
    filled[others] = [_is_filled(cell) for cell in cells[others].tolist()]
    others = others[filled[others]]
    unusual = cells[others].tolist()
    is_code = any(map(_CODE.fullmatch, unusual))
    numbers = None if is_code else _numbers(unusual, decimal)
    if numbers is not None:
        values = np.full(len(cells), np.nan)
        values[plain], values[others] = cells[plain].astype(float), numbers
        whole = filled.all() and all(cell.lstrip("-").isdigit() for cell in cells)
        return pd.Series(values.astype(int if whole else float)[codes], column.index)
    if not is_code and all(
        looks_like_date(cell) and meaning(cell, {}) is None for cell in cells[filled][:50]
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

    texts = np.where(filled, cells.to_numpy(object), np.nan)
    for place, cell in zip(others, unusual, strict=True):
        if cell[0] == "'" and cell[1:] in cells:  # a spreadsheet's mark of text, in some rows
            texts[place] = cell[1:]
    for place, cell in () if is_code else zip(others, unusual, strict=True):
        unsettled = decimal == "," or "," in cell or ("10" in cell and with_exponents(cell) != cell)
        if unsettled and NUMBER.search(cell) and read_cell(cell, decimal, {}).kind:
            texts[place] = NUMBER.sub(settle, with_exponents(cell))
    return as_text(pd.Series(texts, dtype=object)).take(codes).set_axis(column.index)
