"""Compiled programs on disk, so that a later process neither traces nor compiles them.

An entry is code, so the folder is used only if nobody else can write to it. Any fault of the
cache costs time and nothing else. An entry starts with a digest of its name and its content, which
tells it from a damaged one and from any file of the user's.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs

from jaxcens.base.atomic import replacing
from jaxcens.core.tunings import say_off

_NAME = re.compile(r".*_[0-9a-f]{32}")
_MEBIBYTES = 512
_OFF = ("off", "0", "false", "no")
_CONFIG = ("jax_enable_x64", "jax_threefry_partitionable", "jax_default_matmul_precision")


def home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or platformdirs.user_cache_dir()) / "jaxcens"


def _folder() -> Path | None:
    chosen = os.environ.get("JAXCENS_CACHE", "")
    if chosen.lower() in _OFF:
        return None
    folder = (Path(chosen) if chosen else home()) / "programs"
    folder.mkdir(0o700, parents=True, exist_ok=True)
    status = folder.stat()
    # On Windows a mode says nothing of who may write, and a user's own folders are private.
    posix = sys.platform != "win32" and hasattr(os, "getuid")
    shared = posix and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


@functools.cache
def build() -> bytes:
    """All that a program depends on besides its arguments: our source, the libraries, the CPU."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    cpu = [platform.machine()]
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        cpu += [line for line in lines if line.startswith(("model name", "flags", "Features"))]
    except OSError:
        cpu += [platform.processor(), platform.node()]
    digest.update(
        repr((cpu, sys.version, jax.__version__, jaxlib.__version__, np.__version__)).encode()
    )
    return digest.digest()


def name_of(function: str, signature: Any) -> str:
    settings = [getattr(jax.config, name, None) for name in _CONFIG], os.environ.get("XLA_FLAGS")
    digest = hashlib.sha256(build() + repr((signature, settings)).encode())
    return f"{function}_{digest.hexdigest()[:32]}"


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _content(path: Path) -> bytes | None:
    """What we wrote under this name, or None if the file is anything else."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        seal, start = file.read(32), file.read(1)
        if start == pickle.PROTO:
            content = start + file.read()
            return content if seal == _seal(path.name, content) else None
    return None


def _unpacked(content: bytes, device: jax.Device) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    code, takes, gives = pickle.loads(content)
    return deserialize_and_load(code, takes, gives, execution_devices=[device])


def load(name: str, device: jax.Device) -> Any:
    """The program, or None."""
    with contextlib.suppress(Exception):  # whatever a damaged entry makes pickle or XLA raise
        folder = _folder()
        content = folder and _content(folder / name)
        if not folder or not content:
            return None
        if b"lapack_" in content:  # JAX looks those routines up only when it lowers a call of one
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype="float32"))
        with contextlib.suppress(OSError):
            (folder / name).touch()
        return _unpacked(content, device)
    return None


def _write(path: Path, content: bytes) -> None:
    with replacing(path, or_beside=False) as scratch:
        scratch.touch(0o600)
        scratch.write_bytes(_seal(path.name, content) + content)
    _trim(path.parent)


def _packed(compiled: Any) -> bytes:
    try:
        from jax.experimental.serialize_executable import deserialize_and_load, serialize

        inspect.signature(deserialize_and_load).bind_partial(execution_devices=[])
        return pickle.dumps(serialize(compiled))
    except Exception:
        say_off("stored programs", "each process compiles anew")
        raise


def store(name: str, compiled: Any, device: jax.Device, arguments: Any) -> None:
    with contextlib.suppress(Exception):  # a full or read-only disk, or a JAX that cannot
        folder = _folder()
        if folder is None:
            return
        content = _packed(compiled)
        if jax.config.values["jax_compilation_cache_dir"]:
            # What JAX took from its own cache serialises without its code. Only a call shows that.
            jax.block_until_ready(_unpacked(content, device)(*arguments))
        _write(folder / name, content)


def remembered(question: Callable[[], bool]) -> bool:
    """An answer that holds as long as a program does."""
    name, folder = name_of(question.__name__, ()), None
    with contextlib.suppress(OSError):
        folder = _folder()
    content = folder and _content(folder / name)
    if content:
        return pickle.loads(content)
    answer = question()
    with contextlib.suppress(OSError, ValueError):
        if folder:
            _write(folder / name, pickle.dumps(answer))
    return answer


def discard(name: str) -> None:
    with contextlib.suppress(Exception):
        folder = _folder()
        if folder is not None:
            _remove(folder / name)


def _remove(path: Path) -> None:
    if _content(path) is not None:
        path.unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    """Keep the entries that were used last."""
    room = float(os.environ.get("JAXCENS_CACHE_MIB") or _MEBIBYTES) * 2**20
    named = [path for path in folder.iterdir() if _NAME.fullmatch(path.name)]
    entries = [(path.stat(), path) for path in named if path.is_file() and not path.is_symlink()]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            _remove(path)
