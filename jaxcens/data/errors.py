"""Errors and warnings, and how they name rows."""

import contextlib
import contextvars
import inspect
import itertools
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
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


def warn_of_indexes(**arguments: Any) -> None:
    """Rows are matched by position, which users of pandas may not expect."""
    indexed = {name: item.index for name, item in arguments.items() if hasattr(item, "iloc")}
    for (one, index), (other, second) in itertools.pairwise(indexed.items()):
        if len(index) == len(second) and not index.equals(second):
            warn(f"{one} and {other} have different indexes; their rows were matched by position.")


def require_mapping(name: str, value: Any, example: str) -> Mapping[Any, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; give a dict, such as {example}.")
    return value or {}


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose from {listed(map(repr, choices), 20)}.")


def require_whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return int(value)


def require_number(name: str, value: Any, low: float = 0, high: float = np.inf) -> float:
    """A number strictly between `low` and `high`."""
    if isinstance(value, np.ndarray) or hasattr(value, "__array__"):
        value = np.asarray(value).item() if np.size(value) == 1 else value
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        span = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} is {value!r}; give a number {span}.")
    return float(value)


def as_floats(name: str, values: Any) -> np.ndarray:
    """A float64 copy, with masked and null entries as NaN."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError("dates and complex numbers are not real numbers")
        if hasattr(values, "isna"):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None


def per_row(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One number, or one a row, as an array of the given shape."""
    array = as_floats(name, values)
    if array.shape not in ((), shape, shape[-1:]):
        raise InputError(
            f"{name} has shape {array.shape} but the rows have shape {shape}; "
            "give one number, or one for each row."
        )
    return np.broadcast_to(array, shape).copy()
