"""The middle of a long file, which holds no header or notes, so that pandas can split it."""

import io
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcens.io.text.numerals import tidy

ENDS = 1000  # lines at each end, where the header and the margins are looked for


class Cut(NamedTuple):
    head: str
    middle: str
    tail: str


def cut(text: str, header_line: int | None) -> Cut | None:
    """None for a short file, or one with a comment or its header far inside."""
    comments = text.rfind("\n#", 0, len(text) // 2) + 1 if "#" in text else 0
    head = re.compile(rf"(?:.*+\n){{{ENDS}}}").match(text, comments)
    if head is None or (header_line or 0) > ENDS:
        return None
    end = len(text.rstrip())
    for _ in range(ENDS):
        end = text.rfind("\n", 0, max(end, 0))
    middle = text[head.end() : end + 1]
    if not middle or ("#" in middle and re.search(r"""(?m)^[\s"'=]*#""", middle)):
        return None
    return Cut(text[: head.end()], middle, text[end + 1 :])


def is_tidy(text: str, separator: str) -> bool:
    """Whether no cell needs `numerals.tidy`."""
    marks = ["'", *set("\t\v\f\x1c\x1d\x1e\x1f") - {separator}]
    if separator == " " or not text.isascii() or any(mark in text for mark in marks):
        return False
    codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
    beside = codes[np.flatnonzero(codes == ord(" ")) + np.array([[-1], [1]])]
    at_edge = np.isin(beside, list(f'{separator}\n"'.encode())).any()
    return not (at_edge or ("=" in text and '="' in text))


def split(parts: Cut, separator: str, width: int) -> pd.DataFrame | None:
    """Tidy cells by line number; None if a line is wider than `width` or a cell spans lines."""
    ruler = separator.join("x" * width)  # sets the width; and makes all text, faster than a dtype
    try:
        cells = pd.read_csv(
            io.BytesIO(f"{ruler}\n{parts.middle}".encode()),
            sep=separator,
            header=None,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,  # in chunks, it can cut a wide line short
        ).iloc[1:]
    except ValueError:
        return None
    if len(cells) != parts.middle.count("\n"):
        return None
    if not is_tidy(parts.middle, separator):
        cells = cells.apply(_tidied)
    return cells.set_axis(cells.index + parts.head.count("\n"))


def _tidied(column: pd.Series) -> pd.Series:
    codes, cells = column.factorize()
    return pd.Series(pd.Index(list(map(tidy, cells.tolist())), dtype="str")[codes], column.index)
