"""Fit tables and sentences to the width of the terminal."""

import shutil
import textwrap

import pandas as pd

from jaxcens.base.errors import printable
from jaxcens.report.tables import rounded

_PIPED, _NARROWEST = 100, 40  # columns, where there is no terminal; and at least
_GAP = "  "


def _width(fallback: int) -> int:
    return max(shutil.get_terminal_size((fallback, 24)).columns, _NARROWEST)


def wrapped(line: str) -> str:
    """A sentence stays on one line unless the width is known."""
    return textwrap.fill(
        printable(line), _width(2**20), subsequent_indent=_GAP, break_on_hyphens=False
    )


def _aligned(name: object, cells: pd.Series, right: bool, most: int) -> list[str]:
    """A heading and its cells, all of one width. A long text loses its middle."""
    texts = [str(name), *(f"{c:.10g}" if isinstance(c, float) else str(c) for c in cells)]
    texts = list(map(printable, texts))
    texts = [t if len(t) <= most else f"{t[: most // 2]}…{t[1 - (most + 1) // 2 :]}" for t in texts]
    size = max(map(len, texts))
    return [text.rjust(size) if right else text.ljust(size) for text in texts]


def fitted(table: pd.DataFrame, whole: bool = True) -> str:
    """For the `whole`, columns that do not fit go on in a block below, with the labels again."""
    width, shown, index = _width(_PIPED), rounded(table), table.index.to_frame()
    levels = [_aligned(name, cells, False, width) for name, cells in index.items()]
    labels = [_GAP.join(parts) for parts in zip(*levels, strict=True)]
    if len(labels[0]) > width - 20:
        joined = pd.Series([" / ".join(map(str, row)) for row in index.to_numpy()])
        labels = _aligned(" / ".join(map(str, index)), joined, False, width - 20)
    blocks, room = [labels], width - len(labels[0]) - len(_GAP)
    for name, cells in shown.items():
        column = _aligned(name, cells, pd.api.types.is_numeric_dtype(table[name]), room)
        if len(blocks[-1][0] + _GAP + column[0]) > width:
            if not whole:
                break
            blocks.append(labels)
        blocks[-1] = [line + _GAP + cell for line, cell in zip(blocks[-1], column, strict=True)]
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)
