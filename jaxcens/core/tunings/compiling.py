"""What we tell the compiler. None of it changes a result, and only a CPU heeds it."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.experimental
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcens.base.garbage import not_collecting
from jaxcens.base.progress import doing
from jaxcens.core.tunings import program_cache

# Each was measured on the benchmark.
OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # twice the speed where AVX-512 exists
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than these small sums
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # reuses cached buffers
    # JAX 0.12 takes a whole sweep for a small loop; and each core already has a batch of its own.
    "xla_disable_hlo_passes": "small-while-loop-hoisting,cpu-parallel-task-assigner",
}
_QUICK = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
KEPT_APART = "call_apart"  # the name of such a call in a trace
_unknown: set[str] = set()
_MARKED_RELEASES = (0, 10), (0, 12)
_with_options = contextvars.ContextVar("with_options", default=False)
_run_once = contextvars.ContextVar("run_once", default=False)


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def run_once(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """Leave small jobs unoptimised here. They compile in half the time, and run at half speed."""
    return _setting(_run_once, wanted or _run_once.get())


def double_precision() -> Any:
    """A context in which this thread's JAX has 64-bit numbers."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


class Program:
    """Like `jax.jit`, with our options and the cache. The first `static` arguments are compiled in.

    Only a function of this package is kept on disk, since only its source is in an entry's name.
    """

    def __init__(self, function: Callable[..., Any], static: int = 0) -> None:
        self.function, self._static = function, static
        self._ready: dict[Any, Any] = {}
        self._untried: set[Any] = set()  # loaded from disk, and yet to give a result
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any, quick: bool = True) -> Any:
        """`quick` is for jobs so small that compiling them well would take longer than it saves."""
        leaves, tree = jax.tree.flatten(arguments[self._static :])
        leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
        config: Any = jax.config
        device = config.jax_default_device
        device = device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        fixed, given = arguments[: self._static], jax.tree.unflatten(tree, leaves)
        key = (fixed, tree, shapes, device, config.jax_enable_x64, quick, quick and _run_once.get())

        def ready(failed: Any = None) -> Any:
            with self._locks.setdefault(key, threading.Lock()):  # or each thread would compile it
                if self._ready.get(key) is failed:
                    with doing("Compiling"), not_collecting():
                        self._ready[key] = self._prepare(key, fixed, given, device, quick)
                return self._ready[key]

        if (program := ready()) not in self._untried:
            return program(*given)
        try:
            result = jax.block_until_ready(program(*given))
        except Exception:  # if the entry was not at fault, a new program raises the same
            return ready(failed=program)(*given)
        self._untried.discard(program)
        return result

    def _prepare(self, key: Any, fixed: Any, given: Any, device: jax.Device, quick: bool) -> Any:
        name = program_cache.name_of(self.function.__name__.strip("_"), key)
        kept = device.platform == "cpu" and self.function.__module__.startswith("jaxcens.")
        if key in self._ready:  # and failed
            program_cache.discard(name)
        elif kept and (found := program_cache.load(name, device)):
            self._untried.add(found)
            return found
        lowered = self.lower(*fixed, *jax.tree.map(_plain_type, given), name=name)
        compiled = with_options(lowered, quick and device.platform == "cpu")
        if kept:
            program_cache.store(name, compiled, device, given)
        return compiled

    def lower(self, *arguments: Any, name: str = "program") -> jax.stages.Lowered:
        def traced(*given: Any) -> Any:
            with _setting(_with_options, True):
                return self.function(*arguments[: self._static], *given)

        traced.__name__ = name
        return jax.jit(traced).lower(*arguments[self._static :])


def _plain_type(array: Any) -> jax.ShapeDtypeStruct:
    """In JAX 0.12 the outputs of a loaded program have a layout that equals no other."""
    sharding = array.sharding if getattr(array, "committed", False) else None
    return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding)


def with_options(lowered: jax.stages.Lowered, quick: bool = False) -> jax.stages.Compiled:
    """Compile, leaving out any option that this JAX does not know."""
    wanted: dict[str, Any] = OPTIONS | (_QUICK if quick else {})
    if quick and _run_once.get():
        wanted["xla_backend_optimization_level"] = 0
    while True:
        options = {name: value for name, value in wanted.items() if name not in _unknown}
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (named := [name for name in options if name in str(error)]):
                raise
            _unknown.update(named)


def apart(function: Callable[..., Any], *arguments: Any, **marks: str) -> Any:
    """Call `function` so that nothing is fused into it or out of it."""

    @jax.jit
    def call_apart(*given: Any) -> Any:
        return function(*given)

    def marked(*given: Any) -> Any:
        return set_xla_metadata(call_apart(*given), inlineable="false", **marks)

    return jax.lax.platform_dependent(*arguments, cpu=marked, default=call_apart)


def differentiating() -> contextlib.AbstractContextManager[None]:
    """Trace plain loops here, since the gradient of a marked one would not be safe as a kernel."""
    return _setting(_with_options, False)


def as_one_kernel(loop: Callable[[Any], Any], rows: Any) -> Any:
    """Call a loop whose step is a few operations, and which closes over no array.

    Dispatching each operation costs ten to fifty times its arithmetic, so the loop is marked to
    become one kernel. That is XLA's private business, and it aborts on a kernel with a library
    call, with work split over cores, or with an unused argument. So the mark is used only under our
    options and on releases that we test, and the kernel hands every argument back.
    """
    leaves = jax.tree.leaves(rows)
    tested = _MARKED_RELEASES[0] <= jax.__version_info__[:2] <= _MARKED_RELEASES[1]
    if not (tested and _with_options.get() and all(leaf.size > 1 for leaf in leaves)):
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
