"""Loops along the rows, and other pieces that a CPU's compiler should take whole."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata


def apart(function: Callable[..., Any], *arguments: Any, **marks: str) -> Any:
    """Call `function` so that a CPU fuses nothing into it or out of it."""
    call = jax.jit(function)

    def marked(*given: Any) -> Any:
        return set_xla_metadata(call(*given), inlineable="false", **marks)

    return jax.lax.platform_dependent(*arguments, cpu=marked, default=call)


def scan_rows(
    step: Callable[[Any, Any], tuple[Any, Any]], start: Any, rows: Any, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan` as one kernel, for a step of a few operations and no library call.

    Left to itself a CPU dispatches each of them, which costs ten to fifty times the arithmetic.
    """

    def scan(start: Any, rows: Any) -> tuple[Any, Any]:
        return jax.lax.scan(step, start, rows, reverse=reverse)

    # The barrier keeps both results: XLA fails on such a kernel if it splits a lone one over cores.
    return jax.lax.optimization_barrier(apart(scan, start, rows, xla_cpu_small_call="true"))
