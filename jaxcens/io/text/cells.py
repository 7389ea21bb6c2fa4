"""Read cells such as '<0.05'."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_floats
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import listed
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.text import numerals
from jaxcens.io.text.numerals import NUMBER, tidy, to_number, with_exponents
from jaxcens.io.text.units import read_unit
from jaxcens.io.text.vocabulary import PRESENT, UNQUANTIFIED, how_to_map, meaning, plain

_RANGE = re.compile(
    rf"[\[(]? *({NUMBER.pattern}) *(?:-|to|\.\.+|;|, |<=? *[a-z]* *<=?) "
    rf"*({NUMBER.pattern}) *[\])]?"
)
_UNITS = ("g", "ng", "k", "nm", "ns", "h", "v")  # after a number, these are not codes
_LONGEST = 100  # characters; longer text is a remark
UNCALCULATED = "#UNCALCULATED!"  # stands for a spreadsheet's formula that has no stored value
RECALCULATE = (
    "it is a formula with no stored value: open the file in a spreadsheet program, recalculate "
    "it and save it again"
)
PLACEHOLDERS = (-999, -9999, -99999, -999.9, -999.99)
_SAID = {
    **dict.fromkeys(("left", UNQUANTIFIED, PRESENT), "left-censored"),
    "right": "right-censored",
    "interval": "interval-censored",
}


class Cell(NamedTuple):
    kind: str | None  # '' for an empty cell, and None for one that cannot be read
    number: float = np.nan  # the value or limit in the cell
    top: float = np.nan  # the upper end of a range


class Cells(NamedTuple):
    """A column of `Cell`."""

    kind: np.ndarray
    number: np.ndarray
    top: np.ndarray
    word: np.ndarray  # what stands in the cell besides its number


def read_cell(text: str, decimal: str | None, own: Mapping[str, str]) -> Cell:
    text = with_exponents(tidy(text))
    if own.get(plain(text), "measured") != "measured" or not NUMBER.search(text):
        kind = "" if plain(text) == "none" and "none" not in own else meaning(text, own)
        return Cell(None if kind == "measured" else kind)
    if len(text) > _LONGEST:
        return Cell(None)
    if not NUMBER.fullmatch(text) and (found := _RANGE.fullmatch(text.casefold())):
        low, high = (to_number(token, decimal) for token in found.groups())
        if low is not None and high is not None:
            return Cell("interval", low, high)
    tokens, around = NUMBER.findall(text), NUMBER.split(text)
    number, after = to_number(tokens[0], decimal), plain(around[-1])
    kinds = {meaning(word, own) for word in around} - {"", "measured"}
    kinds -= {UNQUANTIFIED} if "left" in kinds else set()
    # "5 K" may be a temperature, "5<" may mean above 5, and "(5)" or "5-" may be negative.
    doubtful = after not in own and (after in _UNITS or after[:1] in ("<", ">", "≤", "≥"))
    signed = not kinds and re.search(r"^\(.*\)$|^-+ |\d-$|^--", text)
    if len(tokens) > 1 or number is None or len(kinds) > 1 or None in kinds or doubtful or signed:
        return Cell(None)
    return Cell(kinds.pop() if kinds else "measured", number)


def word_in(text: str, cell: Cell) -> str:
    """What a cell holds besides its number."""
    if np.isnan(cell.number):
        return tidy(text)
    if not np.isnan(cell.top):
        return "a range"
    return " ".join(NUMBER.sub(" ", with_exponents(tidy(text))).split())


def _is_text(values: Any) -> bool:
    """A long column that pandas knows to be text, and that is slow to turn into an array."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, pd.StringDtype) and len(values) >= numerals.FEW_CELLS


def distinct(values: Any) -> tuple[np.ndarray, list[Any]]:
    """Each row's index among the distinct cells, and those cells."""
    flat = values if _is_text(values) else np.asarray(values, dtype=object).ravel()
    codes, found = pd.factorize(flat, use_na_sentinel=False)
    uniques = np.asarray(found, dtype=object)
    return codes.reshape(np.shape(values)), np.where(pd.isna(uniques), "", uniques).tolist()


def gathered(cells: list[Cell], words: list[str], codes: np.ndarray) -> Cells:
    kind, number, top = (np.array([cell[i] for cell in cells], object) for i in range(3))
    columns = (kind, number.astype(float), top.astype(float), np.array(words, object))
    return Cells(*(column[codes] for column in columns))


def unread(cells: Cells) -> np.ndarray:
    return np.equal(cells.kind, np.array(None))


def said_back(what: str, word: np.ndarray, kind: np.ndarray) -> list[str]:
    """How each distinct word was read, with its count."""
    rows = word != ""
    counts = Counter(zip(word[rows].tolist(), kind[rows].tolist(), strict=True)).most_common()
    counts = [(pair, count) for pair, count in counts if pair[1] != ""]
    each = (f"{word!r} {_SAID.get(kind, kind)} ({count:,})" for (word, kind), count in counts)
    return [f"{what}: {listed(each, 30)}."] if counts else []


def _equals(numbers: np.ndarray, *codes: Any) -> np.ndarray:
    """A code such as -999.9 may have been held as float32."""
    exact = np.array(codes, float)
    return (numbers[..., None] == np.append(exact, exact.astype(np.float32))).any(-1)


def warn_of_placeholders(name: str, numbers: np.ndarray) -> None:
    if (rows := _equals(numbers, *PLACEHOLDERS)).any():
        code = f"{numbers[rows][0]:g}"
        doubt(
            "ties",
            f"{name} is {code} in {name_rows(rows)}, which was read as a number.",
            f"if it stands for "
            f"a missing value, pass words={{{code}: 'missing'}} (--word={code}=missing).",
            rows=rows,
        )


def read_cells(values: Any, own: Mapping[str, str], name: str = "The response") -> Cells:
    """Read a column of numbers, of text, or of both."""
    if not _is_text(values) and np.asarray(values).dtype.kind in "fiubmMc":
        number = as_floats(name, values)
        kind = np.array(["measured", ""], object)[np.isnan(number).astype(int)]
        cells = Cells(kind, number, np.full_like(number, np.nan), np.full(kind.shape, "", object))
    else:
        cells = _read_text(values, own, name)
    for word, meant in own.items():
        if NUMBER.fullmatch(word) and meant != "measured":
            coded = _equals(cells.number, to_number(word, "."))
            if not (meant == "missing" and word.startswith("-")):  # '<-9' is no limit
                coded &= cells.kind == "measured"
            cells.kind[coded], cells.number[coded], cells.word[coded] = meant, np.nan, word
    warn_of_placeholders(name, cells.number)
    return cells


def _decimal_mark(texts: np.ndarray, usual: np.ndarray) -> str | None:
    """One plain number that needs a point says all that the others can."""
    pointed = (numerals.decimal_marks([text]) for text in texts[usual] if "." in text)
    marks = next(filter(None, pointed), set()) | numerals.decimal_marks(map(tidy, texts[~usual]))
    return numerals.choose_mark(marks)


def _read_text(values: Any, own: Mapping[str, str], name: str) -> Cells:
    codes, uniques = distinct(values)
    texts = np.array(list(map(str, uniques)), object)
    written = np.array([isinstance(item, str) for item in uniques], bool)
    quick = numerals.are_plain(texts)
    decimal = _decimal_mark(texts[written], quick[written])
    quick &= decimal in (".", "") and not any(map(NUMBER.search, own))
    others = zip(texts[~quick], written[~quick], strict=True)
    read = [read_cell(text, decimal if is_text else ".", own) for text, is_text in others]
    # The plain numbers share one last cell, and then take their own values.
    words = [*map(word_in, texts[~quick], read), ""]
    places = np.where(quick, len(read), np.cumsum(~quick) - 1)
    cells = gathered([*read, Cell("measured")], words, places[codes])
    np.copyto(cells.number, np.where(quick, texts, "0").astype(float)[codes], where=quick[codes])
    if unread(cells).any():
        bad = [text for text, cell in zip(texts[~quick], read, strict=True) if cell.kind is None]
        message = f"{name} cannot be read in {{rows}}; {_remedy(bad)}."
        refuse_rows(unread(cells), message, values)
    return cells


def _remedy(texts: list[str]) -> str:
    ambiguous = any(map(numerals.is_ambiguous, NUMBER.findall(texts[0])))
    if ambiguous and read_cell(texts[0], ".", {}).kind:
        return "name the decimal mark (read_table's decimal=, --decimal)"
    if texts[0] == UNCALCULATED:
        return RECALCULATE
    if re.match("[²³]", texts[0]):
        return "this may be ≤ or ≥ in another encoding: try encoding='mac_roman' (--encoding)"

    def word(text: str) -> str:
        beside = [part.strip() for part in NUMBER.split(text) if plain(part)]
        unknown = [part for part in beside if meaning(part, {}) is None] or beside
        return unknown[0] if len(NUMBER.findall(text)) == len(unknown) == 1 else text

    words = list(dict.fromkeys(map(word, texts)))
    units = {read_unit(word) for word in words if word not in texts and read_unit(word).known}
    if len(units) > 1 and all("/" in unit.dimension for unit in units):
        return "the cells hold several units: move them to a column of their own (unit=, --unit)"
    return f"correct the cell, or {how_to_map(words)}"
