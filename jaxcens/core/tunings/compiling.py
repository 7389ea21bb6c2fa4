"""What we tell the compiler. None of it changes a result, and only a CPU heeds it."""

import contextlib
import contextvars
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcens.base.garbage import give_back, not_collecting
from jaxcens.base.progress import doing
from jaxcens.core.tunings import kernels, program_cache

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
# Of one function. A CPU's program can take 1,000 memory maps, and Linux allows a process 65,530.
_MOST_READY = 16
_unknown: set[str] = set()
_run_once = contextvars.ContextVar("run_once", default=False)


def run_once(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """Leave small jobs unoptimised here. They compile in half the time, and run at half speed."""
    return kernels.setting(_run_once, wanted or _run_once.get())


def double_precision() -> Any:
    """A context in which this thread's JAX has 64-bit numbers."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


class Program:
    """Like `jax.jit`, with our options and the cache. The first `static` arguments are compiled in.

    Only this package's source is in an entry's name. So a function from elsewhere is not kept on
    disk, nor is one that is given a part of the model from elsewhere.
    """

    def __init__(self, function: Callable[..., Any], static: int = 0) -> None:
        self.function, self._static = function, static
        self._ready, self._keeping = OrderedDict[Any, Any](), threading.Lock()
        self._untried: set[Any] = set()  # loaded from disk, and yet to give a result
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any, quick: bool = True, run: bool = True) -> Any:
        """`quick` is for jobs so small that compiling them well would take longer than it saves.

        Without `run`, it only makes the program ready.
        """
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
                if (found := self._ready.get(key)) in (None, failed):
                    with doing("Compiling"), not_collecting():
                        found = self._prepare(key, fixed, given, device, quick)
                return self._keep(key, found, device)

        program = ready()
        if program not in self._untried or not run:
            return program(*given) if run else None
        try:
            result = jax.block_until_ready(program(*given))
        except Exception:  # if the entry was not at fault, a new program raises the same
            return ready(failed=program)(*given)
        self._untried.discard(program)
        return result

    def _keep(self, key: Any, program: Any, device: jax.Device) -> Any:
        """The one used least lately makes room, and is loaded again if it is wanted."""
        with self._keeping:
            self._ready[key] = program
            self._ready.move_to_end(key)
            if len(self._ready) > _MOST_READY and device.platform == "cpu":
                self._untried.discard(self._ready.popitem(last=False)[1])
        return program

    def _prepare(self, key: Any, fixed: Any, given: Any, device: jax.Device, quick: bool) -> Any:
        name = program_cache.name_of(self.function.__name__.strip("_"), (key, kernels.can_fuse()))
        # A name does not change with source that is outside the package, such as a user's part.
        foreign = any(map(_is_foreign, jax.tree.leaves((fixed, given), is_leaf=_is_foreign)))
        ours = self.function.__module__.startswith("jaxcens.") and not foreign
        kept = ours and device.platform == "cpu"
        if key in self._ready:  # and failed
            program_cache.discard(name)
        elif kept:
            found = program_cache.load(name, device)
            if found:
                self._untried.add(found)
                return found
        lowered = self.lower(*fixed, *jax.tree.map(_plain_type, given), name=name)
        give_back()  # the compiler takes up to half a GiB, and then frees most of it
        compiled = with_options(lowered, quick and device.platform == "cpu")
        give_back()
        if kept:
            program_cache.store(name, compiled, device, given)
        return compiled

    def lower(self, *arguments: Any, name: str = "program") -> jax.stages.Lowered:
        def traced(*given: Any) -> Any:
            with kernels.fusing(kernels.can_fuse()):
                return self.function(*arguments[: self._static], *given)

        traced.__name__ = name
        return jax.jit(traced).lower(*arguments[self._static :])


def _is_foreign(node: Any) -> bool:
    return getattr(node, "is_foreign", False)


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
            named = [name for name in options if name in str(error)]
            if not named:
                raise
            _unknown.update(named)
