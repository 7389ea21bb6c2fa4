"""Errors and warnings."""

import contextlib
import contextvars
import inspect
import shlex
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

SHOWN = 5  # items of a list in a message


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


# What takes the warnings in place of the user, while there is something.
listener: contextvars.ContextVar[Any] = contextvars.ContextVar("listener", default=None)


def warn(
    message: str, category: type[Warning] = DataWarning, check: str = "", brief: str = ""
) -> None:
    """Warn at the line where the user called the package. The last two are for a `listener`."""
    if (listen := listener.get()) and listen(message, category, check, brief):
        return
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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


def as_argument(name: str, value: Any) -> str:
    """An option as a user would pass it, in Python and to the command. A list repeats the flag."""
    items = value if isinstance(value, list) else [value]
    flags = " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(item))}" for item in items)
    return f"{name}={value!r} ({flags})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Unfitted(NamedTuple):
    """A series that could not be fitted."""

    reason: str
