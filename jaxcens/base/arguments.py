"""Checks of what the user passes to a function."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from jaxcens.base.errors import InputError, listed


def suggestion(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, list(known), 1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {listed(known, 30)}."


def require_known(what: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"Unknown {what} {name!r}; {suggestion(str(name), known)}")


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


def require_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """A number strictly between `low` and `high`."""
    if hasattr(value, "__array__") and value.__array__().size == 1:
        value = value.__array__().item()
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low < float(value) < high):
        span = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} is {value!r}; give a number {span}.")
    return float(value)
