"""Marks that make a loop one kernel on a CPU, or keep the compiler from fusing a call."""

import contextlib
import contextvars
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxcens.core.tunings import program_cache, say_off

KEPT_APART = "call_apart"  # the name of such a call in a trace
_ALREADY_TRIED = (0, 10), (0, 12)  # so that a first run need not wait for a trial
_fusing = contextvars.ContextVar("fusing", default=False)
_one_trial = threading.Lock()


@contextlib.contextmanager
def setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def fusing(wanted: bool) -> contextlib.AbstractContextManager[None]:
    """Whether loops that are traced here are marked. The gradient of one is no safe kernel."""
    return setting(_fusing, wanted)


def passes_trial() -> bool:
    """In another process, since a kernel that XLA cannot make aborts the one that asks for it."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", "jaxcens.core.trial"]  # -P: import nothing from here
    return not subprocess.run(command, env=environment, capture_output=True, timeout=120).returncode


@functools.cache
def _verdict() -> bool:
    with contextlib.suppress(ImportError, TypeError, OSError, subprocess.TimeoutExpired):
        from jax.experimental.xla_metadata import set_xla_metadata

        jax.eval_shape(lambda x: set_xla_metadata(x + 1, inlineable="false"), 0)
        tried = _ALREADY_TRIED[0] <= jax.__version_info__[:2] <= _ALREADY_TRIED[1]
        if tried or program_cache.remembered(passes_trial):
            return True
    say_off("fused kernels", "fits with noise take two to three times as long")
    return False


def can_fuse() -> bool:
    with _one_trial:
        return jax.default_backend() == "cpu" and _verdict()


def apart(function: Callable[..., Any], *arguments: Any, **marks: str) -> Any:
    """Call `function` so that nothing is fused into it or out of it."""

    @jax.jit
    def call_apart(*given: Any) -> Any:
        return function(*given)

    def marked(*given: Any) -> Any:
        try:
            from jax.experimental.xla_metadata import set_xla_metadata

            return set_xla_metadata(call_apart(*given), inlineable="false", **marks)
        except (ImportError, TypeError):  # `can_fuse` says so
            return call_apart(*given)

    return jax.lax.platform_dependent(*arguments, cpu=marked, default=call_apart)


def as_one_kernel(loop: Callable[[Any], Any], rows: Any) -> Any:
    """Call a loop whose step is a few operations, and which closes over no array.

    Dispatching each operation costs ten to fifty times its arithmetic, so the loop is marked to
    become one kernel. That is XLA's private business, and it aborts on a kernel with a library
    call, with work split over cores, or with an unused argument. So the mark is used only under our
    options and where `can_fuse` allows it, and the kernel hands every argument back.
    """
    if not (_fusing.get() and all(leaf.size > 1 for leaf in jax.tree.leaves(rows))):
        return loop(rows)
    hold = jax.lax.optimization_barrier
    found = apart(lambda rows: hold((loop(rows), rows)), hold(rows), xla_cpu_small_call="true")
    return hold(found)[0]


def scan_rows(
    step: Callable[[Any, Any], tuple[Any, Any]],
    start: Callable[[], Any],
    rows: Any,
    reverse: bool = False,
) -> Any:
    """The outputs of `lax.scan`, as one kernel."""
    return as_one_kernel(lambda rows: jax.lax.scan(step, start(), rows, reverse=reverse)[1], rows)
