"""Errors and warnings, and how they name rows."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_SHOWN = 5
_labels: contextvars.ContextVar[Any] = contextvars.ContextVar("labels", default=None)


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were used in a way that the user should know about."""


class ConvergenceWarning(UserWarning):
    """The draws or estimates may not be reliable."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line where the user called the package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def rows_labelled(index: Any) -> Iterator[None]:
    """Inside this block, messages name rows by a table's index and not by position."""
    token = _labels.set(index)
    try:
        yield
    finally:
        _labels.reset(token)


def listed(items: Iterable[Any], shown: int = _SHOWN) -> str:
    """'a, b, c and 4 more'."""
    words = [str(item) for item in items]
    more = f" and {len(words) - shown} more" if len(words) > shown else ""
    return ", ".join(words[:shown]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_rows(rows: ArrayLike, cells: Any = None) -> str:
    """'rows 3, 7', from a mask or from positions, with each row's cell if `cells` is given."""
    rows, labels = np.asarray(rows), _labels.get()
    if rows.ndim == 2:
        return listed(f"series {series} row {row}" for series, row in np.argwhere(rows))
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    names = [f"{row if labels is None else labels[row]}" for row in rows[:_SHOWN]]
    if cells is not None:
        texts = np.asarray(cells, dtype=object)[rows[:_SHOWN]]
        names = [f"{name} ({str(text)[:40]!r})" for name, text in zip(names, texts, strict=True)]
    noun = "line" if getattr(labels, "name", None) == "line" else "row"
    return f"{noun}{'s' * (len(rows) > 1)} {listed(names + [''] * (len(rows) - len(names)))}"


def refuse_rows(rows: np.ndarray, message: str, cells: Any = None) -> None:
    """Raise if the mask holds any row. `{rows}` in the message stands for their names."""
    if rows.any():
        raise InputError(message.replace("{rows}", name_rows(rows, cells)))
