"""Climb many functions at once, by optax's L-BFGS under `jit` and `vmap`.

A step costs one call of the function for all the problems together. Each problem takes its step if
that raised its function, and otherwise shortens it, so none waits for another's line search.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxcens.core.tunings import compiling
from jaxcens.run import machine

Points = Float[np.ndarray, "problem free"]
Values = Float[np.ndarray, " problem"]
Function = Callable[[Points], tuple[Values, Points]]  # its values and its gradients
_LBFGS = optax.scale_by_lbfgs(memory_size=12)
_MOST_STEPS, _LONGEST, _SHORTEST = 300, 1.0, 1e-9  # lengths are of the largest coordinate
_ROUNDING = 1e-11  # of a function's value
_DIFFERENCE = 2e-4


class _Search(NamedTuple):
    point: Float[Array, " free"]  # the best so far
    value: Float[Array, ""]
    gradient: Float[Array, " free"]
    step: Float[Array, " free"]  # to the point that is tried next
    memory: optax.ScaleByLBFGSState
    done: Bool[Array, ""]


def _advance(search: _Search, value: Array, gradient: Array, tolerance: Array) -> _Search:
    """Given the function at the point that was tried."""
    point, slack = search.point + search.step, _ROUNDING * (1 + jnp.abs(value))
    rose = value + slack >= search.value + 1e-4 * search.step @ search.gradient  # Armijo's rule
    rose &= jnp.isfinite(value) & jnp.isfinite(gradient).all()
    direction, memory = _LBFGS.update(-gradient, search.memory, point)
    # Where the function is not concave, L-BFGS would learn a step downhill; so keep going instead.
    convex = (search.step @ (search.gradient - gradient) <= 0) & (search.memory.count > 0)
    step = jnp.where(convex, 2 * search.step, -direction)
    step = jnp.where(step @ gradient > 0, step, gradient)
    step *= jnp.minimum(1, _LONGEST / jnp.abs(step).max())
    memory = optax.tree.where(convex, search.memory, memory)
    taken = _Search(point, value, gradient, step, memory, jnp.abs(gradient).max() < tolerance)
    stuck = jnp.abs(search.step).max() < _SHORTEST
    shortened = search._replace(step=0.3 * search.step, done=stuck)
    return optax.tree.where(search.done, search, optax.tree.where(rose, taken, shortened))


@compiling.Program
def advance_each(search: _Search, values: Array, gradients: Array, tolerance: Array) -> _Search:
    return jax.vmap(_advance, (0, 0, 0, None))(search, values, gradients, tolerance)


def first_search(start: Points) -> Any:
    shapes = jax.eval_shape(jax.vmap(_LBFGS.init), start)
    memory = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    parts: Any = start, np.full(len(start), -np.inf), 0 * start, 0 * start
    return _Search(*parts, memory, np.zeros(len(start), bool))  # type: ignore[call-arg]


def maximise(function: Function, start: Points, tolerance: float) -> tuple[Points, Values, Points]:
    """The best points, with their values and gradients. It aims for gradients under `tolerance`."""
    search = first_search(start)
    for _ in range(_MOST_STEPS):
        machine.check_stop()
        point, step, done = jax.device_get((search.point, search.step, search.done))
        if done.all():
            break
        search = advance_each(search, *function(point + step * ~done[:, None]), tolerance)
    return jax.device_get(search[:3])


def information(function: Function, points: Points) -> Float[np.ndarray, "problem free free"]:
    """Minus the Hessians, from differences of the gradients, which need no other program."""
    steps = _DIFFERENCE * np.eye(points.shape[1])
    rows = [np.subtract(function(points - h)[1], function(points + h)[1]) for h in steps]
    found = np.stack(rows, 1) / (2 * _DIFFERENCE)
    return (found + found.mT) / 2
