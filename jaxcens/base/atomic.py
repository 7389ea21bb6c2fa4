"""Write a file whole or not at all."""

import contextlib
import itertools
import os
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from jaxcens.base.errors import InputError, warn

_unfinished: set[Path] = set()  # in all threads


@contextlib.contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    _unfinished.add(scratch)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.discard(scratch)


def discard_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for scratch in list(_unfinished):
        with contextlib.suppress(OSError):
            scratch.unlink()


def _refusal(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another path.")


def require_writable(path: Path) -> None:
    """Find out before a long run that its output could not be saved."""
    try:
        if path.exists() and not path.is_file():
            raise OSError("it is not a regular file")
        with _scratch(path) as scratch:
            scratch.touch()
    except OSError as error:
        raise _refusal(path, error) from None


def _replace(scratch: Path, path: Path, or_beside: bool) -> None:
    """Windows cannot replace a file that Excel has open, nor one while it is being scanned."""
    for pause in (0, 0.05, 0.2, 0.5):
        time.sleep(pause)
        try:
            scratch.replace(path)
            return
        except PermissionError:
            if not or_beside:
                raise
    numbered = (path.with_stem(f"{path.stem}_{count}") for count in itertools.count(2))
    scratch.replace(other := next(name for name in numbered if not name.exists()))
    warn(
        f"{path} is open in another program or read-only, and still holds its old contents. The "
        f"new ones are in {other}."
    )


@contextlib.contextmanager
def replacing(path: Path, or_beside: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` if the block ends well.

    `or_beside` keeps it under another name if that file cannot be replaced.
    """
    require_writable(path)
    try:
        with _scratch(path) as scratch:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            _replace(scratch, path, or_beside)
    except OSError as error:
        raise _refusal(path, error) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _same_file(one: Path, other: Path) -> bool:
    """Windows and macOS ignore letter case, and a link is another name for a file."""
    with contextlib.suppress(OSError):
        if one.samefile(other):
            return True
    texts = [os.path.realpath(path) for path in (one, other)]
    return len({t.casefold() if sys.platform in ("win32", "darwin") else t for t in texts}) == 1


def check_outputs(inputs: list[Path], outputs: list[Path]) -> None:
    for place, path in enumerate(outputs):
        if any(_same_file(path, other) for other in [*inputs, *outputs[:place]]):
            raise InputError(f"{path} is already an input or an output; choose another path.")
        require_writable(path)
