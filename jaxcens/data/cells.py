"""Read cells such as '<0.05', and columns of flags."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.data.errors import InputError, as_floats, refuse_rows
from jaxcens.data.numerals import NUMBER, choose_mark, decimal_marks, is_ambiguous, tidy, to_number
from jaxcens.data.words import how_to_map, meaning, plain

_RANGE = re.compile(
    rf"[\[(]? *({NUMBER.pattern}?) *(?:-|to|\.\.+|;|, |<=? *[a-z]* *<=?) "
    rf"*({NUMBER.pattern}) *[\])]?"
)
_TRUE, _FALSE = {"1", "true", "yes", "y", "t", "censored"}, {"0", "false", "no", "n", "f"}


class Cells(NamedTuple):
    kind: np.ndarray  # one of words.KINDS, or '' for an empty cell
    number: np.ndarray  # the value or limit in the cell, or NaN
    top: np.ndarray  # the upper end of a range, or NaN


def read_cell(
    text: str, decimal: str | None, own: Mapping[str, str]
) -> tuple[str | None, float, float]:
    """One cell's kind, number and top. The kind is None where it cannot be read."""
    text = tidy(text)
    if plain(text) in own or not NUMBER.search(text):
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


def read_cells(values: Any, own: Mapping[str, str]) -> Cells:
    """Read a column of numbers, of text, or of both."""
    if np.asarray(values).dtype.kind in "fiubmMc":
        number = as_floats("The response", values)
        kind = np.where(np.isnan(number), "", "measured").astype(object)
        for word, meant in own.items():
            if NUMBER.fullmatch(word):
                coded = number == to_number(word, ".")
                kind[coded], number[coded] = meant, np.nan
        return Cells(kind, number, np.full_like(number, np.nan))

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
            remedy = "if a separator could be either, name the decimal mark (decimal=, --decimal)"
        else:
            remedy = f"correct the cell, or {how_to_map(example)}"
        refuse_rows(unread, f"The response cannot be read in {{rows}}; {remedy}.", values)
    return Cells(kind, number.astype(float), top.astype(float))


def read_flags(flag: Any, side: str, own: Mapping[str, str]) -> np.ndarray:
    """Each row's kind, or '' where the flag says nothing."""
    codes, uniques = _distinct(flag)
    words = [plain(item) for item in uniques]
    yes_or_no = [word in _TRUE | _FALSE and word not in own for word in words]
    name = str(getattr(flag, "name", "")).casefold()
    says_measured = re.search("detect|uncen|observed|measured", name)
    if any(yes_or_no) and says_measured and not re.search("non|not|below|under|undetect", name):
        raise InputError(
            f"In a flag, yes means censored, but the name {name!r} suggests the opposite; "
            "say which it is, as in words={0: 'left', 1: 'measured'} (--word 0=left "
            "--word 1=measured)."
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
