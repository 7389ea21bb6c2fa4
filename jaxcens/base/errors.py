"""Errors and warnings."""

import contextlib
import contextvars
import dataclasses
import inspect
import os
import re
import shlex
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

SHOWN = 5  # items of a list in a message
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """With any character that would steer a terminal written as its code."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def _worded(cause: str, remedy: str) -> str:
    """A remedy in lower case is a clause, which ends the cause's last sentence."""
    if remedy[:1].islower() and cause.endswith("."):
        return f"{cause[:-1]}; {remedy}"
    return f"{cause} {remedy}".strip() if remedy else cause


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and the remedy.

    Examples:
        >>> import jaxcens as jc
        >>> try:
        ...     jc.censor([1.0], side="up")
        ... except jc.InputError as error:
        ...     print(error)
        side is 'up'; choose from 'left', 'right'.
    """

    def __init__(self, cause: str = "", remedy: str = "", *, check: str = "") -> None:
        super().__init__(_worded(cause, remedy))
        self.cause, self.remedy = cause, remedy  # as a `Finding` has them
        self.check = check  # by which `ignore=` overrules it, if anything does

    def __str__(self) -> str:
        return printable(super().__str__())


class DataWarning(UserWarning):
    """The data were used in a way that the user should know about.

    Examples:
        >>> import warnings
        >>> import jaxcens as jc
        >>> with warnings.catch_warnings(action="error", category=jc.DataWarning):
        ...     y = jc.censor(["0.4", "<0.1"])  # any doubt about the data would now raise
    """


class ConvergenceWarning(UserWarning):
    """The draws or estimates may not be reliable.

    Examples:
        >>> import warnings
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> with warnings.catch_warnings(action="ignore", category=jc.ConvergenceWarning):
        ...     rough = jc.fit(sim.y, draws=20)
    """


def _caller() -> str:
    """The nearest line of the package or its user that is not in this folder."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return f"{frame.f_globals.get('__name__')}:{frame.f_lineno}"


@dataclasses.dataclass(frozen=True)
class Finding:
    """What a check found. A terminal shows its `message`, and a report only its `cause`."""

    check: str  # its name in `doubts.CHECKS`, if it has one
    cause: str  # in whole sentences
    remedy: str = ""  # the options to pass, which mean nothing to one who ran no command
    withholds: bool = True
    category: type[Warning] = DataWarning
    brief: str = ""  # what to say beside a series' name, where several share one message
    # Those that one line finds in several series are of one kind, and are given as one.
    origin: str = dataclasses.field(default_factory=_caller, compare=False)

    @property
    def message(self) -> str:
        return printable(_worded(self.cause, self.remedy))


# What takes the findings in place of the user, while there is something.
listener: contextvars.ContextVar[Any] = contextvars.ContextVar("listener", default=None)


def show(finding: Finding) -> None:
    """Warn at the line where the user called the package, unless a `listener` takes it."""
    listen = listener.get()
    if listen and listen(finding):
        return
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(finding.message, finding.category, stacklevel=level)


def warn(
    cause: str, category: type[Warning] = DataWarning, check: str = "", remedy: str = ""
) -> None:
    """For what withholds nothing, and cannot be overruled."""
    show(Finding(check, cause, remedy, False, category))


def warn_of_idle(name: str, reason: str) -> None:
    flag = f"--{name.replace('_', '-')}"
    warn("", remedy=f"{name} ({flag}) has no effect, since {reason}; leave it out.")


_filters = threading.RLock()


@contextlib.contextmanager
def filtering(action: Any, category: type[Warning]) -> Iterator[None]:
    """A filter for one block. Python's filters are global, so threads take turns."""
    with _filters, warnings.catch_warnings(action=action, category=category):
        yield


def listed(items: Iterable[Any], shown: int = SHOWN) -> str:
    """'a, b, c and 4 more'."""
    words = [str(item) for item in items]
    more = f" and {len(words) - shown} more" if len(words) > shown else ""
    return ", ".join(words[:shown]) + more


def by_text(texts: Mapping[Any, str]) -> list[str]:
    """Each distinct text once, after the labels that have it: 'a, b: text'."""
    labels: dict[str, list[Any]] = {}
    for label, text in texts.items():
        labels.setdefault(text, []).append(label)
    return [f"{listed(labels[text])}: {text}" for text in sorted(labels) if text]


def for_shell(word: Any) -> str:
    """Windows' cmd takes a single quote for a letter, and PowerShell splits at a comma."""
    if sys.platform != "win32":
        return shlex.quote(str(word))
    return (
        str(word)
        if re.fullmatch(r"[\w+=:./-]+", str(word))
        else '"{}"'.format(str(word).replace('"', '""'))
    )


def shareable(path: str | os.PathLike[str]) -> str:
    """For what others will read. A path that leaves the working folder keeps only its name."""
    windows = PureWindowsPath(path)  # which knows both separators
    outside = windows.anchor or windows.parts[:1] == ("~",) or ".." in windows.parts
    return windows.name if outside else os.fspath(path)


def as_arguments(**options: Any) -> str:
    """Options as a user would pass them, in Python and to the command.

    A list or a dict repeats its flag, and True is the flag alone.
    """
    flags = []
    for name, value in options.items():
        flag = "--word" if name == "words" else f"--{name.replace('_', '-')}"
        items = value if isinstance(value, list) else [value]
        if isinstance(value, Mapping):
            items = [f"{key}={entry}" for key, entry in value.items()]
        for item in items:
            joint = "=" if isinstance(item, str) and item.startswith("-") else " "
            flags.append(flag if item is True else flag + joint + for_shell(item))
    return f"{', '.join(f'{k}={v!r}' for k, v in options.items())} ({' '.join(flags)})"


def as_argument(name: str, value: Any) -> str:
    return as_arguments(**{name: value})


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Unfitted(NamedTuple):
    """A series that could not be fitted."""

    reason: str
    doubts: tuple[str, ...] = ()  # the checks that withhold its answer, if any do
    check: str = ""  # of the error that refused it
    cause: str = ""  # the reason in its two parts, where they are known apart
    remedy: str = ""

    @classmethod
    def of(cls, error: InputError) -> "Unfitted":
        return cls(str(error), (), error.check, printable(error.cause), error.remedy)
