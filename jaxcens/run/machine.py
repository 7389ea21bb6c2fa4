"""Cores, devices, memory and the compile cache."""

import concurrent.futures
import contextlib
import contextvars
import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxcens.base.atomic import require_writable
from jaxcens.base.errors import InputError, warn
from jaxcens.core.tunings import program_cache
from jaxcens.core.tunings.compiling import double_precision

_SHARE = 0.25  # of a GPU's memory, which leaves room for what the compiler adds
_SMALL_GPU = 8 * 2**30  # bytes, for a device that does not say
_HELD = 3 * 2**29  # bytes of draws, in all the tasks that are running

_stops: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "stops", default=()
)

Task = TypeVar("Task")
Result = TypeVar("Result")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def devices() -> list[jax.Device]:
    """The one that `jax.default_device` names, or else all of this process's."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def on_cpu() -> bool:
    return devices()[0].platform == "cpu"


def worker_count() -> int:
    """One CPU device runs a call on one core, so it takes a thread a core."""
    return max(len(devices()), core_count() if on_cpu() else 1)


def card_memory() -> int:
    """In bytes, of this process's GPU; or 0 on a CPU."""
    device = devices()[0]
    if device.platform == "cpu":
        return 0
    return (device.memory_stats() or {}).get("bytes_limit", _SMALL_GPU)


def batch_size(on_cpu: int, bytes_each: int, card: int | None = None) -> int:
    """How many items a call should hold: what fits a core's cache, or a share of a GPU."""
    card = card_memory() if card is None else card
    return max(1, int(_SHARE * card) // bytes_each) if card else on_cpu


def held_on_host(bytes_each: int, tasks: int) -> int:
    """How many items' draws a task may hold, where this many tasks run at once."""
    return max(1, _HELD // (bytes_each * tasks))


def check_stop() -> None:
    """End this thread's task if a caller that waits for it has given up, as on Ctrl-C."""
    if any(stop.is_set() for stop in _stops.get()):
        raise concurrent.futures.CancelledError


def in_threads(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Map with 64-bit JAX, giving each thread a device of its own as its default.

    The calling thread runs `meanwhile` and waits, so Ctrl-C reaches it at once, and `check_stop`
    passes that on.
    """
    turns, own, stop = itertools.cycle(devices()), threading.local(), threading.Event()
    stops = (*_stops.get(), stop)

    def run(task: Task) -> Result:
        own.device = getattr(own, "device", None) or next(turns)
        _stops.set(stops)
        check_stop()
        with double_precision(), jax.default_device(own.device):
            return work(task)

    pool = concurrent.futures.ThreadPoolExecutor(workers or worker_count())
    try:
        futures = [pool.submit(contextvars.copy_context().run, run, task) for task in tasks]
        meanwhile()
        waiting = set(futures)
        while waiting:
            done, waiting = concurrent.futures.wait(waiting, 0.1, "FIRST_EXCEPTION")
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def overlapped(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Result]:
    """For tasks that spread their own work: one fills the cores while another compiles.

    With several devices they take turns, since a thread would hold each to one device.
    """
    if len(devices()) == 1:
        return in_threads(work, tasks, meanwhile=meanwhile)
    meanwhile()
    return list(map(work, tasks))


def call(program: Callable[..., Any], *arguments: Any) -> Any:
    """One program's result as NumPy arrays, found where Ctrl-C need not wait for it."""
    return in_threads(lambda _: jax.device_get(program(*arguments)), [None], 1)[0]


def _memory() -> float:
    sizes = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    windows = getattr(ctypes, "windll", None)
    if windows:
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its size, then the total in bytes
        if windows.kernel32.GlobalMemoryStatusEx(status):
            sizes.append(status[1])
    return min(sizes)


def require_memory(size: float, remedy: str) -> None:
    """Building a result copies it once, so it may take half of the memory."""
    if 2 * size > _memory():
        raise InputError(
            f"The output would take {size / 2**30:,.1f} GiB, and twice that while it is "
            "built, on a "
            f"machine with {_memory() / 2**30:,.1f} GiB of memory; {remedy}."
        )


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Switch on JAX's own compilation cache, for the whole process.

    On a CPU, jaxcens keeps its programs without this. It serves GPUs, and your own code round
    `gibbs`.

    Args:
        folder: Where to keep the programs. By default it is `jaxcens` in the user's cache folder,
            or in XDG_CACHE_HOME.

    Returns:
        The folder. If it cannot be written to, there is a warning and no cache.

    Examples:
        >>> import jaxcens as jc
        >>> jc.enable_cache("compiled").name  # doctest: +SKIP
        'compiled'
    """
    path = program_cache.home() / "compiled" if folder is None else Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        require_writable(path / "trial")
    except (OSError, InputError):
        remedy = "give enable_cache a folder that you can write to, or set XDG_CACHE_HOME"
        warn(f"Cannot write to {path}, so every process compiles anew; {remedy}.", RuntimeWarning)
        return path
    with contextlib.suppress(ImportError):  # without it, a folder that is in use stays so
        from jax.experimental.compilation_cache import compilation_cache

        compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    return path
