"""What a check may end in, short of reading the data rightly: a doubt, or a note.

A doubt withholds the answer, and a note cannot change it. `ignore=` overrules either by name.
"""

import contextlib
import contextvars
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.errors import (
    ConvergenceWarning,
    DataWarning,
    Doubted,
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
    "blanks": "the file has quality-control samples",
    "rejected": "the file has results that are marked as rejected",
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
    "outliers": "a value lies far from the others",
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
Block = contextlib.AbstractContextManager[None]

_ignored: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("ignored", default=())
_series: contextvars.ContextVar[tuple[Hashable, ...]] = contextvars.ContextVar("series", default=())
_joined = contextvars.ContextVar("joined", default=False)
_refusing = contextvars.ContextVar("refusing", default=False)
_sites: contextvars.ContextVar[Any] = contextvars.ContextVar("sites", default=None)


class Doubt(NamedTuple):
    """One that is found now and given later."""

    check: str
    message: str
    withholds: bool = True

    def give(self) -> None:
        (doubt if self.withholds else note)(self.check, self.message)


@contextlib.contextmanager
def _holding(variable: contextvars.ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def ignoring(checks: Iterable[str]) -> Block:
    return _holding(_ignored, (*_ignored.get(), *checks))


def refusing() -> Block:
    """For a call with one answer, which has nothing to give in its place: a doubt is an error."""
    return _holding(_refusing, True)


def among_sites(keys: Any) -> Block:
    """`keys` has the columns of `by`. A doubt of some of its rows is then of their series alone."""
    return _holding(_sites, keys if len(keys.columns) else None)


def is_ignored(check: str) -> bool:
    return check in _ignored.get()


def how_to_ignore(check: str) -> str:
    return f"ignore={check!r} (--ignore {check})"


def note(
    check: str,
    message: str,
    category: type[Warning] = DataWarning,
    brief: str = "",
    rows: Any = None,
) -> None:
    """For an answer that stands either way, or is true as it is worded.

    `brief` is what to say of a series beside its name, where several share one message. `rows`
    marks those that it is about, inside `among_sites`.
    """
    if is_ignored(check):
        return
    message = f"{message} To fit without this check, pass {how_to_ignore(check)}."
    if category is Doubted and _refusing.get():
        raise InputError(message)
    labels, keys = _series.get(), _sites.get()
    if keys is not None and np.shape(rows) == (len(keys),) and not _joined.get():
        sites = keys[rows].drop_duplicates().itertuples(index=False, name=None)
        labels = tuple((label, site) for site in sites for label in labels)
    with _holding(_series, labels):
        warn(message, category, check, brief)


def doubt(check: str, message: str, brief: str = "", rows: Any = None) -> None:
    """For an answer that depends on what is not certain. The message holds the remedy.

    A table withholds that series' answer. Arrays are taken as they are given, with a warning.
    """
    note(check, message, Doubted, brief, rows)


@contextlib.contextmanager
def about(label: Hashable, joined: bool = True) -> Iterator[None]:
    """Inside `gathering`, the warnings in this block are about one series or column.

    `joined` ones wait for those of the other series, and the rest are given at once.
    """
    with _holding(_series, (label,)), _holding(_joined, joined):
        yield


@contextlib.contextmanager
def recording() -> Iterator[list[list[str]]]:
    """Keep the warnings of this block as plain text, for `replay` in another process.

    Those that are overruled are kept too, since a later run may not overrule them.
    """
    kept: list[list[str]] = []

    def listen(message: str, category: type[Warning], check: str, brief: str) -> bool:
        kept.append([message, category.__name__, check, brief])
        return True

    with _holding(listener, listen), _holding(_ignored, ()), _holding(_refusing, False):
        yield kept


def replay(kept: list[list[str]]) -> None:
    kinds = {kind.__name__: kind for kind in (ConvergenceWarning, DataWarning, Doubted)}
    for message, kind, check, brief in kept:
        if not is_ignored(check):
            warn(message, kinds[kind], check, brief)


class Gathered:
    """The warnings of a call on many series. Those about single series wait, to be joined."""

    def __init__(self) -> None:
        self.messages: dict[str, str] = {}  # that have been given, and the names of their kinds
        self._found: dict[Hashable, list[Doubt]] = defaultdict(list)
        self._waiting: dict[Any, dict[Hashable, tuple[str, str]]] = defaultdict(dict)

    def __call__(self, message: str, category: type[Warning], check: str, brief: str) -> bool:
        for label in (series := _series.get()) or [None]:
            self._found[label].append(Doubt(check, message, category is Doubted))
        if not _joined.get():
            repeated = message in self.messages
            self.messages[message] = category.__name__
            return repeated
        # A cause is known by its opening words, but for their numbers and plurals.
        opening = re.sub(r"\S*\d\S*|s\b", "", message).split()[:4]
        self._waiting[category, check, *opening].setdefault(series[0], (message, brief))
        return True

    def _of(self, labels: Iterable[Hashable]) -> list[Doubt]:
        return [one for label in (None, *labels) for one in self._found.get(label, ())]

    def checks(self, *labels: Hashable) -> list[str]:
        """Those that spoke of any of these, or of the whole table."""
        found = {one.check for one in self._of(labels)}
        return [check for check in CHECKS if check in found]

    def withheld(self, *labels: Hashable) -> Unfitted | None:
        """Why a series with these labels gets no answer, if any doubt is of it."""
        doubts = [one for one in self._of(labels) if one.withholds]
        reason = " ".join(dict.fromkeys(one.message for one in doubts))
        return Unfitted(reason, tuple(one.check for one in doubts)) if doubts else None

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
    with _holding(listener, gathered):
        try:
            yield gathered
        finally:
            gathered.give()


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
