"""Warnings that the user can overrule by name, with `ignore=`; and one message for many series."""

import contextlib
import contextvars
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from jaxcens.base.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    Unfitted,
    listed,
    listener,
    warn,
)

# Each check's name, and what a report says of a row that it doubts.
CHECKS = {
    "file": "the file may have been misread",
    "columns": "a column may have been overlooked or mistaken",
    "selection": "the selection may have lost rows",
    "blanks": "quality-control samples are among the rows",
    "rejected": "results that are marked as rejected are among the rows",
    "units": "the units vary or are unclear",
    "flags": "a flag may have been misread",
    "limits": "a limit looks wrong",
    "jumps": "the values jump, as if their unit changed",
    "ties": "some values look like limits or codes, and not like measurements",
    "repeats": "rows at one time may be of different series",
    "prior": "the prior conflicts with the data",
    "noise": "the model lacks measurement noise",
    "mixed": "the series looks like several",
    "shape": "the course is not straight",
    "sampling": "a change in when samples were taken may pass for a trend",
    "dates": "on these dates the trend is hard to tell from the season",
    "spread": "so much is censored that a change in spread may pass for a trend",
    "rounding": "the values are rounded too coarsely to show the trend's size",
    "outliers": "one wild value widens the limits",
    "background": "the background is not steady",
    "comparisons": "the limit is for fewer tests than there are, so false alarms are commoner",
    "chains": "the computation is imprecise",
    "seasons": "part of the year was never sampled",
    "years": "some years have no sample",
    "flows": "some flows are zero, or unlike those sampled",
    "days": "the daily table lacks days, or could not be used",
    "scale": "its scale, log or linear, does not suit this quantity",
}
UNFORESEEN = "Its fit failed unexpectedly"
Ignore = str | Iterable[str] | None

_ignored: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("ignored", default=())
_series: contextvars.ContextVar[tuple[Hashable, ...]] = contextvars.ContextVar("series", default=())
_joined = contextvars.ContextVar("joined", default=False)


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
def about(label: Hashable, joined: bool = True) -> Iterator[None]:
    """Inside `gathering`, the warnings in this block are about one series or column.

    `joined` ones wait for those of the other series, and the rest are given at once.
    """
    tokens = _series.set((label,)), _joined.set(joined)
    try:
        yield
    finally:
        _series.reset(tokens[0])
        _joined.reset(tokens[1])


@contextlib.contextmanager
def recording() -> Iterator[list[list[str]]]:
    """Keep the warnings of this block as plain text, for `replay` in another process.

    Those that are overruled are kept too, since a later run may not overrule them.
    """
    kept: list[list[str]] = []

    def listen(message: str, category: type[Warning], check: str, brief: str) -> bool:
        kept.append([message, category.__name__, check, brief])
        return True

    tokens = listener.set(listen), _ignored.set(())
    try:
        yield kept
    finally:
        listener.reset(tokens[0])
        _ignored.reset(tokens[1])


def replay(kept: list[list[str]]) -> None:
    for message, kind, check, brief in kept:
        category = ConvergenceWarning if kind == ConvergenceWarning.__name__ else DataWarning
        if not is_ignored(check):
            warn(message, category, check, brief)


class Gathered:
    """The warnings of a call on many series. Those about single series wait, to be joined."""

    def __init__(self) -> None:
        self.messages: dict[str, str] = {}  # that have been given, and the names of their kinds
        self._checks: dict[tuple[Hashable, ...], set[str]] = defaultdict(set)
        self._waiting: dict[Any, dict[Hashable, tuple[str, str]]] = defaultdict(dict)

    def __call__(self, message: str, category: type[Warning], check: str, brief: str) -> bool:
        self._checks[series := _series.get()].add(check)
        if not _joined.get():
            repeated = message in self.messages
            self.messages[message] = category.__name__
            return repeated
        # A cause is known by its opening words, but for their numbers and plurals.
        opening = re.sub(r"\S*\d\S*|s\b", "", message).split()[:4]
        self._waiting[category, check, *opening].setdefault(series[0], (message, brief))
        return True

    def checks(self, *labels: Hashable) -> list[str]:
        """Those that doubt any of these, or the whole table."""
        found = self._checks[()].union(*(self._checks[(label,)] for label in labels))
        return [check for check in CHECKS if check in found]

    def give(self) -> None:
        waiting, self._waiting = self._waiting, defaultdict(dict)
        for (category, *_), each in waiting.items():
            names = (f"{label}{f': {brief}' * bool(brief)}" for label, (_, brief) in each.items())
            alike = f"This warning is for {len(each)} series ({listed(names, 20)}). "
            label, (message, _) = next(iter(each.items()))
            warn(f"{alike if len(each) > 1 else ''}Series {label!r}: {message}", category)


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


def unforeseen(error: Exception) -> Unfitted:
    return Unfitted(f"{UNFORESEEN} ({type(error).__name__}: {error})")


def for_each(work: Callable[[Any], Any], series: Mapping[str, Any]) -> dict[str, Any]:
    """One series' doubts and failure are its own. One that has no fit is passed on as it is."""
    found = {}
    for label, one in series.items():
        try:
            with about(label):
                found[label] = one if isinstance(one, Unfitted) else work(one)
        except InputError as error:
            found[label] = Unfitted(str(error))
        except Exception as error:
            found[label] = unforeseen(error)
    return found
