"""What we tell the compiler. None of it changes a result, and only a CPU heeds it."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

# Each was measured on the benchmark.
OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # twice the speed where AVX-512 exists
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls cost more than these small sums
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # reuses cached buffers
    # JAX 0.12 takes a whole sweep for a small loop; and each core already has a batch of its own.
    "xla_disable_hlo_passes": "small-while-loop-hoisting,cpu-parallel-task-assigner",
}
_MARKED_RELEASES = (0, 10), (0, 12)
_with_options = contextvars.ContextVar("with_options", default=False)


def program(function: Callable[..., Any], static: int = 0) -> Any:
    """`jax.jit` with our options, where the first `static` arguments are compiled in."""

    @functools.wraps(function)
    def traced(*arguments: Any) -> Any:
        token = _with_options.set(True)
        try:
            return function(*arguments)
        finally:
            _with_options.reset(token)

    return jax.jit(traced, static_argnums=range(static), compiler_options=OPTIONS)


def apart(function: Callable[..., Any], *arguments: Any, **marks: str) -> Any:
    """Call `function` so that nothing is fused into it or out of it."""
    call = jax.jit(function)

    def marked(*given: Any) -> Any:
        return set_xla_metadata(call(*given), inlineable="false", **marks)

    return jax.lax.platform_dependent(*arguments, cpu=marked, default=call)


def scan_rows(
    step: Callable[[Any, Any], tuple[Any, Any]],
    start: Callable[[], Any],
    rows: Any,
    reverse: bool = False,
) -> Any:
    """The outputs of `lax.scan`, for a step of a few operations that closes over no array.

    Dispatching each operation costs ten to fifty times its arithmetic, so the loop is marked to
    become one kernel. That is XLA's private business, and it aborts on a kernel with a library
    call, with work split over cores, or with an unused argument. So the mark is used only under our
    options and on releases that we test, and the kernel hands every argument back.
    """

    def scan(rows: Any) -> Any:
        return jax.lax.scan(step, start(), rows, reverse=reverse)[1]

    leaves = jax.tree.leaves(rows)
    tested = _MARKED_RELEASES[0] <= jax.__version_info__[:2] <= _MARKED_RELEASES[1]
    if not (tested and _with_options.get() and all(leaf.size > 1 for leaf in leaves)):
        return scan(rows)
    hold = jax.lax.optimization_barrier
    found = apart(lambda rows: hold((scan(rows), rows)), hold(rows), xla_cpu_small_call="true")
    return hold(found)[0]
