"""Compiled programs on disk, so that a later process neither traces nor compiles them.

An entry is code, so the folder is used only if nobody else can write to it. Any fault of the
cache costs time and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental.serialize_executable import deserialize_and_load, serialize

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
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else folder


@functools.cache
def _build() -> bytes:
    """All that a program depends on besides its arguments: our source, the libraries, the CPU."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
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
    settings = [getattr(jax.config, name) for name in _CONFIG], os.environ.get("XLA_FLAGS")
    digest = hashlib.sha256(_build() + repr((signature, settings)).encode())
    return f"{function}_{digest.hexdigest()[:32]}"


def load(name: str, device: jax.Device) -> Any:
    """The program, or None."""
    with contextlib.suppress(Exception):  # whatever a damaged entry makes pickle or XLA raise
        if (folder := _folder()) is None:
            return None
        content = (folder / name).read_bytes()
        if hashlib.sha256(name.encode() + content[32:]).digest() != content[:32]:
            return None
        if b"lapack_" in content:  # JAX looks those routines up only when it lowers a call of one
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype="float32"))
        with contextlib.suppress(OSError):
            (folder / name).touch()
        code, takes, gives = pickle.loads(content[32:])
        return deserialize_and_load(code, takes, gives, execution_devices=[device])
    return None


def store(name: str, compiled: Any) -> None:
    with contextlib.suppress(Exception):  # a full or read-only disk, or a JAX that cannot
        if (folder := _folder()) is None:
            return
        content = pickle.dumps(serialize(compiled))
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(hashlib.sha256(name.encode() + content).digest() + content)
        Path(file.name).replace(folder / name)
        _trim(folder)


def _trim(folder: Path) -> None:
    """Keep the entries that were used last."""
    room = float(os.environ.get("JAXCENS_CACHE_MIB") or _MEBIBYTES) * 2**20
    entries = [(path.stat(), path) for path in folder.iterdir()]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
