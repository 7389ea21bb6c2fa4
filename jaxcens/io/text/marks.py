"""What a response's cells and flags say together, before any limit is applied."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.io.text import vocabulary
from jaxcens.io.text.cells import Cells, distinct, read_cells, said_back
from jaxcens.io.text.flags import CENSORED, flag_codes, read_flags
from jaxcens.io.text.vocabulary import CENSORING, PRESENT, UNQUANTIFIED, plain


class Marks(NamedTuple):
    values: Any  # as the user gave them, for messages
    kind: np.ndarray
    number: np.ndarray
    top: np.ndarray
    stated: np.ndarray  # the number is written as a limit, as in '<0.05'
    cell_word: np.ndarray
    flag_word: np.ndarray | None  # None where there is no flag
    own: Mapping[str, str]
    flag_name: Any = None
    overruled: np.ndarray | None = None  # flagged as censored, but mapped to missing

    @property
    def word(self) -> np.ndarray:
        """The word that decided each row's kind."""
        if self.flag_word is None:
            return self.cell_word
        return np.where(self.cell_word == "", self.flag_word, self.cell_word)


def among(kind: np.ndarray, kinds: tuple[str, ...]) -> np.ndarray:
    return np.logical_or.reduce([kind == one for one in kinds])


def read_marks(
    values: Any,
    flag: Any,
    side: str,
    words: Mapping[Any, str] | None,
    all_flags: list[Any] | None = None,
) -> Marks:
    """`all_flags` holds the distinct cells of the column, if `flag` is only some of its rows."""
    if np.ndim(values) not in (1, 2):
        raise InputError(f"The response has shape {np.shape(values)}; give one value a row.")
    if flag is not None and np.shape(flag) != np.shape(values):
        raise InputError(
            f"flag has shape {np.shape(flag)} but the response has shape {np.shape(values)}; "
            "give one flag a row."
        )
    own = vocabulary.user_words(words)
    if side == "right":
        texts = (p for p in (values, flag) if p is not None and np.asarray(p).dtype.kind in "OU")
        used = (plain(cell) for part in texts for cell in distinct(part)[1])
        own = dict.fromkeys(filter(vocabulary.is_above_a_limit, used), "right") | own
    if flag is None or _same(flag, values):
        cells = read_cells(values, own)
        no_words = None if flag is None else np.full_like(cells.word, "")
        return Marks(values, *cells[:3], _states_limit(cells), cells.word, no_words, own)
    all_flags = all_flags or distinct(flag)[1]
    codes = flag_codes(all_flags, own)
    cells = read_cells(values, {word: kind for word, kind in own.items() if word not in codes})
    flags = read_flags(
        flag, all_flags, ~np.isnan(cells.number), getattr(values, "name", None), side, own
    )
    flagged, marked = (~among(part.kind, ("", "measured")) for part in (flags, cells))
    below = ("left", UNQUANTIFIED, PRESENT)
    agree = (flags.kind == cells.kind) | among(flags.kind, below) & among(cells.kind, below)
    agree |= (flags.kind == CENSORED) & among(cells.kind, CENSORING)
    # The user's own word for a missing value outweighs a flag.
    absent = cells.kind == "missing"
    absent[absent] = [own.get(plain(word)) == "missing" for word in cells.word[absent]]
    agree |= absent
    message = "The flag contradicts the cell in {rows}; correct one of them."
    refuse_rows(flagged & marked & ~agree, message, flag)
    from_flag = _states_limit(flags) & ~_states_limit(cells) & ~absent
    return Marks(
        values,
        np.where(flagged & ~marked, flags.kind, cells.kind),
        np.where(from_flag, flags.number, cells.number),
        np.where(from_flag, flags.top, cells.top),
        _states_limit(cells) | from_flag,
        cells.word,
        flags.word,
        own,
        getattr(flag, "name", None),
        absent & among(flags.kind, (*CENSORING, CENSORED)),
    )


def _same(flag: Any, values: Any) -> bool:
    if isinstance(flag, pd.Series) and isinstance(values, pd.Series):
        return flag.name == values.name and flag.equals(values)
    return flag is values


def _states_limit(cells: Cells) -> np.ndarray:
    return among(cells.kind, CENSORING) & ~np.isnan(cells.number)


def words_said_back(marks: Marks, kind: np.ndarray) -> list[str]:
    """How the rows with each word were read in the end."""
    kind = np.where(kind == "", "missing", kind)
    flags = [] if marks.flag_word is None else said_back("Flags", marks.flag_word, kind)
    return [*said_back("Words in cells", marks.cell_word, kind), *flags]
