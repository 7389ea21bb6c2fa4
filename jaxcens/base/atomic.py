"""Write a file whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from jaxcens.base.errors import InputError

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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` if the block ends well."""
    require_writable(path)
    try:
        with _scratch(path) as scratch:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
    except OSError as error:
        raise _refusal(path, error) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
