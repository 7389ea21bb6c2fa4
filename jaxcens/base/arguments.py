"""Checks of what the user passes to a function."""

import difflib
import itertools
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from jaxcens.base.errors import InputError, listed, warn


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, list(known), 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {listed(known, 30)}."


def require_known(what: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"Unknown {what} {name!r}; {suggestion(str(name), known)}")


def index_of(*items: Any) -> Any:
    """The first pandas index that any of these has, or None."""
    indexes = (getattr(item, "index", None) for item in items)
    return next((index for index in indexes if hasattr(index, "equals")), None)


def warn_of_indexes(**arguments: Any) -> None:
    """Rows are matched by position, which users of pandas may not expect."""
    flat: dict[str, Any] = {}
    for name, item in arguments.items():
        flat |= (
            {f"{name}[{k!r}]": v for k, v in item.items()} if type(item) is dict else {name: item}
        )
    indexed = {name: index_of(item) for name, item in flat.items() if index_of(item) is not None}
    for (one, index), (other, second) in itertools.pairwise(indexed.items()):
        if len(index) == len(second) and not index.equals(second):
            warn(
                f"{one} and {other} have different indexes; their rows were matched by position. "
                f"To match them by label, put them in one order with .loc; "
                "if the positions are right, pass arrays."
            )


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
