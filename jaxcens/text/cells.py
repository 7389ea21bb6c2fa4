"""Read cells such as '<0.05', and columns of flags."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arguments import as_floats
from jaxcens.base.errors import InputError, name_rows, refuse_rows, warn
from jaxcens.text.numerals import NUMBER, choose_mark, decimal_marks, is_ambiguous, tidy, to_number
from jaxcens.text.vocabulary import how_to_map, meaning, plain

_RANGE = re.compile(
    rf"[\[(]? *({NUMBER.pattern}?) *(?:-|to|\.\.+|;|, |<=? *[a-z]* *<=?) "
    rf"*({NUMBER.pattern}) *[\])]?"
)
_TRUE, _FALSE = {"1", "true", "yes", "y", "t", "censored"}, {"0", "false", "no", "n", "f"}


_PLACEHOLDERS = (-999, -9999, -99999, -999.9, -999.99)


class Cells(NamedTuple):
    kind: np.ndarray  # one of words.KINDS, or '' for an empty cell
    number: np.ndarray  # the value or limit in the cell, or NaN
    top: np.ndarray  # the upper end of a range, or NaN


def read_cell(
    text: str, decimal: str | None, own: Mapping[str, str]
) -> tuple[str | None, float, float]:
    """One cell's kind, number and top. The kind is None where it cannot be read."""
    text = tidy(text)
    if own.get(plain(text), "measured") != "measured" or not NUMBER.search(text):
        kind = "" if plain(text) == "none" and "none" not in own else meaning(text, own)
        return None if kind == "measured" else kind, np.nan, np.nan
    if not NUMBER.fullmatch(text) and (found := _RANGE.fullmatch(text.casefold())):
        low, high = (to_number(token, decimal) for token in found.groups())
        if low is not None and high is not None:
            return "interval", low, high
    tokens, around = NUMBER.findall(text), NUMBER.split(text)
    number = to_number(tokens[0], decimal)
    kinds = {meaning(word, own) for word in around} - {"", "measured"}
    # After a number, these are units.
    unit = plain(around[-1]) in ("g", "ng", "k", "nm", "ns") and plain(around[-1]) not in own
    if len(tokens) > 1 or number is None or len(kinds) > 1 or unit or "<" in around[-1][:1]:
        return None, np.nan, np.nan
    return kinds.pop() if kinds else "measured", number, np.nan


def _distinct(values: Any) -> tuple[np.ndarray, list[Any]]:
    codes, uniques = pd.factorize(np.asarray(values, dtype=object).ravel(), use_na_sentinel=False)
    return codes.reshape(np.shape(values)), ["" if pd.isna(item) else item for item in uniques]


def warn_of_placeholders(name: str, numbers: np.ndarray, remedy: str) -> None:
    if (rows := np.isin(numbers, _PLACEHOLDERS)).any():
        warn(
            f"{name} is {numbers[rows][0]:g} in {name_rows(rows)}, which was read as a number; "
            f"if it stands for a missing value, {remedy}."
        )


def read_cells(values: Any, own: Mapping[str, str]) -> Cells:
    """Read a column of numbers, of text, or of both."""
    if np.asarray(values).dtype.kind in "fiubmMc":
        number = as_floats("The response", values)
        kind = np.where(np.isnan(number), "", "measured").astype(object)
        cells = Cells(kind, number, np.full_like(number, np.nan))
    else:
        cells = _read_text(values, own)
    for word, meant in own.items():
        if NUMBER.fullmatch(word) and meant != "measured":
            coded = (cells.number == to_number(word, ".")) & (cells.kind == "measured")
            cells.kind[coded], cells.number[coded] = meant, np.nan
    remedy = "pass it as in words={-999: 'missing'} (--word=-999=missing)"
    warn_of_placeholders("The value", cells.number, remedy)
    return cells


def _read_text(values: Any, own: Mapping[str, str]) -> Cells:
    codes, uniques = _distinct(values)
    decimal = choose_mark(decimal_marks(tidy(item) for item in uniques if isinstance(item, str)))
    read = [
        read_cell(str(item), decimal if isinstance(item, str) else ".", own) for item in uniques
    ]
    kind, number, top = (np.array([cell[i] for cell in read], object)[codes] for i in range(3))
    unread = np.equal(kind, np.array(None))
    if unread.any():
        example = str(np.asarray(values, dtype=object)[unread][0])
        if any(is_ambiguous(token) for token in NUMBER.findall(example)):
            remedy = "name the decimal mark (read_table's decimal=, --decimal)"
        else:
            beside = [part.strip() for part in NUMBER.split(example) if part.strip()]
            word = beside[0] if len(NUMBER.findall(example)) == len(beside) == 1 else example
            remedy = f"correct the cell, or {how_to_map(word)}"
        refuse_rows(unread, f"The response cannot be read in {{rows}}; {remedy}.", values)
    return Cells(kind, number.astype(float), top.astype(float))


def read_flags(flag: Any, side: str, own: Mapping[str, str]) -> np.ndarray:
    """Each row's kind, or '' where the flag says nothing."""
    codes, uniques = _distinct(flag)
    words = [plain(item) for item in uniques]
    yes_or_no = [word in _TRUE | _FALSE and word not in own for word in words]
    name = str(getattr(flag, "name", "")).casefold()
    opposite = "above|over" if side == "left" else "below|under"
    says_measured = re.search(rf"detect|uncen|observed|measured|quantif|\bhit|{opposite}", name)
    denies = re.search("non|not|undetect|" + ("below|under" if side == "left" else "above"), name)
    if any(yes_or_no) and says_measured and not denies:
        meant = {
            str(item): "measured" if word in _TRUE else side
            for item, word, simple in zip(uniques, words, yes_or_no, strict=True)
            if simple
        }
        options = " ".join(f"--word {word}={kind}" for word, kind in meant.items())
        raise InputError(
            f"In a flag, yes means censored, but the name {name!r} suggests the opposite; "
            f"say which it is, as in words={meant} ({options})."
        )
    kinds = [
        (side if word in _TRUE else "measured") if simple else meaning(word, own)
        for word, simple in zip(words, yes_or_no, strict=True)
    ]
    kind = np.array(kinds, dtype=object)[codes]
    if None in kinds:
        example = uniques[kinds.index(None)]
        message = f"The flag is not known in {{rows}}; {how_to_map(example)}."
        refuse_rows(np.equal(kind, np.array(None)), message, flag)
    return kind
