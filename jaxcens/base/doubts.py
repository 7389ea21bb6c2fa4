"""Warnings that the user can overrule by name, with `ignore=`."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxcens.base.errors import warn

CHECKS = (
    *("file", "columns", "selection", "blanks", "units", "flags"),
    *("limits", "jumps", "ties", "repeats", "prior", "noise"),
    *("mixed", "shape", "chains", "seasons", "years", "flows", "days"),
)
Ignore = str | Iterable[str] | None

_ignored: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("ignored", default=())


class Doubt(NamedTuple):
    check: str
    message: str


@contextlib.contextmanager
def ignoring(checks: Iterable[str]) -> Iterator[None]:
    token = _ignored.set((*_ignored.get(), *checks))
    try:
        yield
    finally:
        _ignored.reset(token)


def is_ignored(check: str) -> bool:
    return check in _ignored.get()


def how_to_ignore(check: str) -> str:
    return f"ignore={check!r} (--ignore {check})"


def doubt(check: str, message: str) -> None:
    if not is_ignored(check):
        warn(f"{message} To fit without this check, pass {how_to_ignore(check)}.")
