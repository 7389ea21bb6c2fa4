"""How messages name rows."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcens.base.errors import SHOWN, InputError, listed

_labels: contextvars.ContextVar[Any] = contextvars.ContextVar("labels", default=None)


@contextlib.contextmanager
def rows_labelled(index: Any) -> Iterator[None]:
    """Inside this block, messages name rows by a table's index and not by position."""
    token = _labels.set(index)
    try:
        yield
    finally:
        _labels.reset(token)


def name_rows(rows: ArrayLike, cells: Any = None) -> str:
    """'rows 3, 7', from a mask or from positions, with each row's cell if `cells` is given."""
    rows, labels = np.asarray(rows), _labels.get()
    if rows.ndim == 2:
        return listed(f"series {series} row {row}" for series, row in np.argwhere(rows))
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    names = [f"{row if labels is None else labels[row]}" for row in rows[:SHOWN]]
    if cells is not None:
        texts = np.asarray(cells, dtype=object)[rows[:SHOWN]]
        names = [f"{name} ({str(text)[:40]!r})" for name, text in zip(names, texts, strict=True)]
    noun = "line" if getattr(labels, "name", None) == "line" else "row"
    return f"{noun}{'s' * (len(rows) > 1)} {listed(names + [''] * (len(rows) - len(names)))}"


def refuse_rows(rows: np.ndarray, message: str, cells: Any = None) -> None:
    """Raise if the mask holds any row. `{rows}` in the message stands for their names."""
    if rows.any():
        raise InputError(message.replace("{rows}", name_rows(rows, cells)))
