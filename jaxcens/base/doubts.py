"""What a check may end in, short of reading the data rightly: a doubt, or a note.

A doubt withholds the answer, and a note cannot change it. `ignore=` overrules either by name.
"""

import contextlib
import contextvars
import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxcens.base.errors import (
    ConvergenceWarning,
    DataWarning,
    Finding,
    InputError,
    Unfitted,
    listed,
    listener,
    printable,
    show,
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
# These doubt a model of the values, and not how they were read.
OF_THE_MODEL = {"shape", "sampling", "dates", "spread", "rounding", "seasons", "years", "flows"}
UNFORESEEN = "Its fit failed unexpectedly"
_JOINED = object()  # the label of a joined warning, whose series already have their own
Ignore = str | Iterable[str] | None
Block = contextlib.AbstractContextManager[None]

_ignored: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("ignored", default=())
_series: contextvars.ContextVar[tuple[Hashable, ...]] = contextvars.ContextVar("series", default=())
_joined = contextvars.ContextVar("joined", default=False)
_refusing = contextvars.ContextVar("refusing", default=False)
_sites: contextvars.ContextVar[Any] = contextvars.ContextVar("sites", default=None)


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


def give(finding: Finding, rows: Any = None) -> None:
    """`rows` marks those that it is about, inside `among_sites`."""
    if is_ignored(finding.check):
        return
    remedy = f"{finding.remedy} To fit without this check, pass {how_to_ignore(finding.check)}."
    finding = dataclasses.replace(finding, remedy=remedy.lstrip())
    if finding.withholds and _refusing.get():
        raise InputError(finding.cause, finding.remedy, check=finding.check)
    labels, keys = _series.get(), _sites.get()
    if keys is not None and np.shape(rows) == (len(keys),) and not _joined.get():
        sites = keys[rows].drop_duplicates().itertuples(index=False, name=None)
        labels = tuple((label, site) for site in sites for label in labels)
    with _holding(_series, labels):
        show(finding)


def note(
    check: str,
    cause: str,
    remedy: str = "",
    *,
    category: type[Warning] = DataWarning,
    brief: str = "",
    rows: Any = None,
) -> None:
    """For an answer that stands either way, or is true as it is worded."""
    give(Finding(check, cause, remedy, False, category, brief), rows)


def doubt(check: str, cause: str, remedy: str = "", *, brief: str = "", rows: Any = None) -> None:
    """For an answer that depends on what is not certain.

    A table withholds that series' answer. Arrays are taken as they are given, with a warning.
    """
    give(Finding(check, cause, remedy, brief=brief), rows)


@contextlib.contextmanager
def about(label: Hashable, joined: bool = True) -> Iterator[None]:
    """Inside `gathering`, the warnings in this block are about one series or column.

    `joined` ones wait for those of the other series, and the rest are given at once.
    """
    with _holding(_series, (label,)), _holding(_joined, joined):
        yield


@contextlib.contextmanager
def recording() -> Iterator[list[dict[str, Any]]]:
    """Keep the findings of this block as plain values, for `replay` in another process.

    Those that are overruled are kept too, since a later run may not overrule them.
    """
    kept: list[dict[str, Any]] = []

    def listen(finding: Finding) -> bool:
        kept.append(vars(finding) | {"category": finding.category.__name__})
        return True

    with _holding(listener, listen), _holding(_ignored, ()), _holding(_refusing, False):
        yield kept


def replay(kept: list[dict[str, Any]]) -> None:
    for fields in kept:
        category = ConvergenceWarning if fields["category"] == "ConvergenceWarning" else DataWarning
        if not is_ignored(fields["check"]):
            show(dataclasses.replace(Finding(**fields), category=category))


class Gathered:
    """The findings of a call on many series. Those about single series wait, to be joined."""

    def __init__(self) -> None:
        self._given: dict[str, Finding] = {}  # by their messages
        self._found: dict[Hashable, list[Finding]] = defaultdict(list)
        self._waiting: dict[Hashable, dict[Hashable, Finding]] = defaultdict(dict)

    def __call__(self, finding: Finding) -> bool:
        series = _series.get()
        for label in series or [None]:
            self._found[label].append(finding)
        if _joined.get():
            kind = finding.origin, finding.check, finding.withholds
            self._waiting[kind].setdefault(series[0], finding)
            return True
        repeated = finding.message in self._given
        self._given[finding.message] = finding
        return repeated

    def _of(self, labels: Iterable[Hashable]) -> list[Finding]:
        return [one for label in (None, *labels) for one in self._found.get(label, ())]

    def checks(self, *labels: Hashable) -> list[str]:
        """Those that spoke of any of these, or of the whole table."""
        found = {one.check for one in self._of(labels)}
        return [check for check in CHECKS if check in found]

    def withheld(self, *labels: Hashable) -> Unfitted | None:
        """Why a series with these labels gets no answer, if any doubt is of it."""
        doubts = [one for one in self._of(labels) if one.withholds]
        if not doubts:
            return None
        distinct = dict.fromkeys(doubts)
        return Unfitted(
            " ".join(one.message for one in distinct),
            tuple(one.check for one in doubts),
            cause=" ".join(printable(one.cause) for one in distinct),
            remedy=" ".join(one.remedy for one in distinct),
        )

    @property
    def causes(self) -> list[str]:
        """Of those that have been given, for a report."""
        return [printable(one.cause) for one in self._given.values() if one.cause]

    def give(self) -> None:
        waiting, self._waiting = self._waiting, defaultdict(dict)
        for each in waiting.values():
            label, first = next(iter(each.items()))
            cause = f"Series {label!r}: {first.cause}".rstrip()
            if len(each) > 1:
                names = (f"{k}: {one.brief}" if one.brief else k for k, one in each.items())
                cause = f"This warning is for {len(each)} series ({listed(names, 20)}). {cause}"
            with about(_JOINED, joined=False):
                show(dataclasses.replace(first, cause=cause))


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
            found[label] = Unfitted.of(error)
        except Exception as error:
            found[label] = unforeseen(error)
    return found
