"""Warnings that the user can overrule by name, with `ignore=`; and one message for many series."""

import contextlib
import contextvars
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from jaxcens.base.errors import DataWarning, listed, listener, warn

CHECKS = (
    *("file", "columns", "selection", "blanks", "units", "flags"),
    *("limits", "jumps", "ties", "repeats", "prior", "noise"),
    *("mixed", "shape", "chains", "seasons", "years", "flows", "days"),
)
Ignore = str | Iterable[str] | None

_ignored: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("ignored", default=())
_series: contextvars.ContextVar[tuple[Hashable, ...]] = contextvars.ContextVar("series", default=())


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


def doubt(check: str, message: str, category: type[Warning] = DataWarning, brief: str = "") -> None:
    """`brief` is what to say of a series beside its name, where several share one message."""
    if not is_ignored(check):
        overrule = f"To fit without this check, pass {how_to_ignore(check)}."
        warn(f"{message} {overrule}", category, check, brief)


@contextlib.contextmanager
def about(label: Hashable) -> Iterator[None]:
    """Inside `gathering`, the warnings in this block are about one series."""
    token = _series.set((label,))
    try:
        yield
    finally:
        _series.reset(token)


class Gathered:
    """The warnings of a call on many series. Those about single series wait, to be joined."""

    def __init__(self) -> None:
        self.messages: list[str] = []  # that have been given
        self._checks: dict[tuple[Hashable, ...], set[str]] = defaultdict(set)
        self._waiting: dict[Any, dict[Hashable, tuple[str, str]]] = defaultdict(dict)

    def __call__(self, message: str, category: type[Warning], check: str, brief: str) -> bool:
        self._checks[series := _series.get()].add(check)
        if not series:
            self.messages.append(message)
            return False
        # A cause is known by its opening words, but for their numbers and plurals.
        opening = re.sub(r"\S*\d\S*|s\b", "", message).split()[:4]
        self._waiting[category, check, *opening].setdefault(series[0], (message, brief))
        return True

    def checks(self, label: Hashable) -> list[str]:
        """Those that doubt this series, or the whole table."""
        found = self._checks[()] | self._checks[(label,)]
        return [check for check in CHECKS if check in found]

    def give(self) -> None:
        waiting, self._waiting = self._waiting, defaultdict(dict)
        for (category, *_), each in waiting.items():
            names = (f"{label}{f': {brief}' * bool(brief)}" for label, (_, brief) in each.items())
            alike = f"{len(each)} series are alike in this ({listed(names, 20)}). " * (
                len(each) > 1
            )
            label, (message, _) = next(iter(each.items()))
            warn(f"{alike}Series {label!r}: {message}", category)


@contextlib.contextmanager
def gathering() -> Iterator[Gathered]:
    """Within another such block, it is that one."""
    gathered = listener.get() or Gathered()
    token = listener.set(gathered)
    try:
        yield gathered
    finally:
        try:
            gathered.give()
        finally:
            listener.reset(token)
