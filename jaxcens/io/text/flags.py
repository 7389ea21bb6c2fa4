"""Read a column of flags: words, signs and codes, or yes and no."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows
from jaxcens.io.text.cells import Cell, Cells, distinct, gathered, read_cell, unread, word_in
from jaxcens.io.text.numerals import choose_mark, decimal_marks, to_number
from jaxcens.io.text.vocabulary import CENSORING, as_options, how_to_map, meaning, plain

YES, NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}
CENSORED = "censored"  # on a side that the flag does not give
# Alone among empty cells, each of these letters is also a laboratory's code.
_LONE_LETTERS = {"t": "trace", "n": "not detected", "y": "a note on the sample"}
_SAYS_CENSORED = re.compile(r"cens|non.?detect|below|above|(?<![a-z])(?:nd|bdl|lt)(?![a-z])")
# Beside no value these mean missing. Beside one they may not: in AQS, NS marks a valid value.
_IF_EMPTY = {"ns", "nm", "nr"}
_ASKED = 8  # words in one message
_MAYBE_PROUCL = re.compile(r"d_(?!.*(?:cens|flag|nd|below|limit|floor|ceil))")


def is_proucl(name: Any, response: Any) -> bool:
    """Whether this is ProUCL's column D_<response>, where 1 means detected."""
    return response is not None and plain(name) == f"d {plain(response)}"


def _is_yes_or_no(words: set[str]) -> bool:
    return words <= YES | NO and not (words & {"y", "n"} and words & {"t", "f"})


def _yes_and_no(
    column: list[Any], name: str, response: Any, side: str, own: Mapping[str, str]
) -> dict[str, str]:
    """What yes and no mean. It is empty unless they are all that the column says."""
    cells = {plain(item): item for item in reversed(column)}
    words = {word for word in cells if meaning(word, own) not in ("", "missing")}
    if not _is_yes_or_no(words) or words <= set(own):
        return {}
    # The words yes and no stand for any such pair.
    if stated := words & set(own) or {"yes", "no"} & set(own):
        word = min(stated)
        yes_censors = (own[word] != "measured") == (word in YES)
    elif is_proucl(name, response):
        yes_censors = False
    elif suggests_measured(name, side) or (response is None and _MAYBE_PROUCL.match(name)):
        meant = {cells[word]: "measured" if word in YES else side for word in sorted(words)[::-1]}
        usual = {cell: side if kind == "measured" else "measured" for cell, kind in meant.items()}
        raise InputError(
            f"In a flag, yes means censored, but the name {name!r} suggests the opposite.",
            f"If yes "
            f"means measured, pass {as_options(meant)}; if it means censored, {as_options(usual)}.",
        )
    else:
        yes_censors = True
        if len(words) == 1 < len(cells) and (letter := min(words)) in _LONE_LETTERS:
            (note if _SAYS_CENSORED.search(name) else doubt)(
                "flags",
                f"The flag {cells[letter]!r} was read as {'yes' if letter in YES else 'no'}, but "
                f"laboratories also use it for {_LONE_LETTERS[letter]}.",
                f"{how_to_map([cells[letter]])}.",
            )
    return {word: CENSORED if (word in YES) == yes_censors else "measured" for word in words}


def suggests_measured(name: str, side: str) -> bool:
    same, opposite = ("below|under", "above|over")[:: 1 if side == "left" else -1]
    says = re.search(rf"detect|uncen|observed|measured|quantif|\bhit|{opposite}", name)
    return bool(says and not re.search(f"non|not|undetect|{same}", name))


def flag_codes(column: list[Any], own: Mapping[str, str]) -> set[str]:
    """The user's words that are a flag's codes, such as 2, and so no words for a value of 2."""
    numbers = {word: n for word in own if (n := to_number(word, ".")) is not None}
    codes = {word for word in map(plain, column) if word in numbers}
    codes -= {word for word in codes if own[word] == "missing" and numbers[word] < 0}
    # An agency's list of codes may hold some that this file has no use for.
    return codes | {word for word, n in numbers.items() if codes and n in range(999)}


def read_flags(
    flag: Any,
    column: list[Any],
    valued: np.ndarray,
    response: Any,
    side: str,
    own: Mapping[str, str],
) -> Cells:
    """Each row's flag. `valued` marks the rows that have a number.

    `column` holds the distinct cells of the whole column, so that a code means the same in every
    series. `response` is the name of the column that it belongs to, if it has one.
    """
    codes, uniques = distinct(flag)
    name = str(getattr(flag, "name", "")).casefold()
    words = {CENSORED: CENSORED, **_yes_and_no(column, name, response, side, own), **own}
    texts, others = ([_as_text(item) for item in items] for items in (uniques, column))
    decimal = choose_mark(decimal_marks(texts))

    def read(text: str) -> Cell:
        if (kind := meaning(text, words)) is not None:
            return Cell(kind)
        stated = read_cell(text, decimal, own)  # a flag such as '<0.05'
        return stated if stated.kind in CENSORING else Cell(None)

    cells, unsure = [read(text) for text in texts], _IF_EMPTY - set(own)
    flags = gathered(cells, list(map(word_in, texts, cells)), codes)
    if_empty = np.array([bool(unsure & set(re.split(r"\W+", plain(t)))) for t in texts], bool)
    if (rows := unread(flags) | (if_empty[codes] & valued & (flags.kind == "missing"))).any():
        # One message asks for the other series' words too.
        unknown = [texts[code] for code in np.unique(codes[rows])]
        unknown += [text for text in others if read(text).kind is None]
        asked = sorted(list(dict.fromkeys(unknown))[:_ASKED])
        named = name_rows(rows, flag if np.ndim(flag) == 1 else None)
        raise InputError(f"The flag is not known in {named}.", f"{how_to_map(asked)}.")
    return flags


def _as_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
