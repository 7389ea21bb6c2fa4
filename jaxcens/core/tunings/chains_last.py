"""A `vmap` that keeps the chains as the last axis of every intermediate array.

`jax.vmap` moves the chains to the front at almost every operation. A scan along the rows needs them
side by side, to fill a core's vectors, and the transposes between the two cost more than the
arithmetic does. So this traces a function for one chain, and replays it with a trailing axis. An
operation that it has no rule for goes through `jax.vmap`, which is slower and as right.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcens.core.tunings import say_off
from jaxcens.core.tunings.kernels import KEPT_APART

_ELEMENTWISE = (
    *("abs", "add", "and", "bitcast_convert_type", "convert_element_type", "div", "eq", "exp"),
    *("ge", "gt", "integer_pow", "is_finite", "le", "log", "log1p", "lt", "max", "min", "mul"),
    *("ne", "neg", "not", "or", "pow", "rem", "select_n", "shift_left", "shift_right_arithmetic"),
    *("shift_right_logical", "sign", "sqrt", "square", "sub", "xor"),
)
_ON_LEADING_AXES = (
    *("concatenate", "reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum", "rev"),
    *("split", "squeeze", "stack", "unstack"),
)
_INDEXING = ("gather", "scatter", "scatter-min", "scatter-max")
_UNROLLED = 16  # terms of a sum


class _Value(NamedTuple):
    array: Any
    batched: bool

    def batch(self, size: int) -> Any:
        shape = (*jnp.shape(self.array), size)
        spread = functools.partial(jax.lax.broadcast_in_dim, self.array, shape)
        return self.array if self.batched else spread(range(len(shape) - 1))


def chains_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `jax.vmap(function)`."""

    @functools.wraps(function)  # or a function from elsewhere would be stored as one of ours
    def batched(*given: Any) -> Any:
        arrays = [_Value(jnp.moveaxis(leaf, 0, -1), True) for leaf in jax.tree.leaves(given)]
        one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), given)
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*one)
        size = arrays[0].array.shape[-1]
        try:
            found = [jnp.moveaxis(v.batch(size), -1, 0) for v in _replay(traced, arrays, size)]
        except Exception:  # the form of a trace is JAX's own business, and may change
            say_off("chains side by side", "many chains with noise are slower")
            return jax.vmap(function)(*given)
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return batched


def _replay(traced: Any, given: Sequence[_Value], size: int) -> list[_Value]:
    jaxpr = getattr(traced, "jaxpr", traced)
    known = {var: _Value(c, False) for var, c in zip(jaxpr.constvars, traced.consts, strict=True)}
    known |= zip(jaxpr.invars, given, strict=True)

    def read(var: Any) -> _Value:
        literal = hasattr(var, "val")
        return _Value(jnp.asarray(var.val, var.aval.dtype), False) if literal else known[var]

    for equation in jaxpr.eqns:
        found = _apply(equation, [*map(read, equation.invars)], size)
        known |= zip(equation.outvars, found, strict=True)
    return [*map(read, jaxpr.outvars)]


def _apply(equation: Any, given: list[_Value], size: int) -> list[_Value]:
    name, params = equation.primitive.name, equation.params

    def bind(*arrays: Any, **changes: Any) -> list[Any]:
        found = equation.primitive.bind(*arrays, **params | changes)
        return found if equation.primitive.multiple_results else [found]

    if name == "custom_jvp_call" or (name == "jit" and params["name"] != KEPT_APART):
        return _replay(params.get("call_jaxpr") or params["jaxpr"], given, size)
    arrays, batched = [value.array for value in given], any(value.batched for value in given)
    if not batched:
        found = bind(*arrays)
    elif name in _ELEMENTWISE:
        shape = (*equation.outvars[0].aval.shape, size)
        found = bind(*(jnp.broadcast_to(value.batch(size), shape) for value in given))
    elif name == "reduce_sum" and len(params["axes"]) == 1:
        found = [_summed(jnp.moveaxis(arrays[0], params["axes"][0], 0))]
    elif name == "cond" and not given[0].batched:
        branches = tuple(_retraced(branch, given[1:], size) for branch in params["branches"])
        found = bind(*arrays, branches=branches)
    elif name == "jit":
        found = bind(*arrays, jaxpr=_retraced(params["jaxpr"], given, size))
    elif name == "scan":
        newer = params.get("ft_in")  # JAX's tree of the constants, the carry and the rows
        counts = map(len, newer.unpack()) if newer else (params["num_consts"], params["num_carry"])
        first, last, *_ = itertools.accumulate(counts)
        given[first:last] = [_Value(v.batch(size), True) for v in given[first:last]]
        found = bind(*(v.array for v in given), jaxpr=_retraced(params["jaxpr"], given, size))
    elif name == "while" and (looped := _counted_loop(params, given, size)):
        return looped
    elif (changes := _with_last_axis(equation, size)) is not None:
        arrays = [value.batch(size) for value in given]
        if name in _INDEXING:
            arrays[1] = arrays[1].swapaxes(-1, -2)  # an index's own axis must come last
        found = bind(*arrays, **changes)
    else:
        found = jax.vmap(bind, [-1 if value.batched else None for value in given], -1)(*arrays)
    return [_Value(array, batched) for array in found]


def _counted_loop(params: Any, given: list[_Value], size: int) -> list[_Value] | None:
    """A loop that all the chains leave together, since it tests only what they share."""
    test, constants = params["cond_jaxpr"], params["body_nconsts"]
    jaxpr, fixed, carry = getattr(test, "jaxpr", test), given[:constants], given[constants:]
    read = {id(var) for equation in jaxpr.eqns for var in equation.invars}
    own = [id(var) not in read for var in jaxpr.invars]
    if params["cond_nconsts"] or any(v.batched > o for v, o in zip(carry, own, strict=True)):
        return None

    def arrays(values: list[_Value]) -> list[Any]:
        return [v.batch(size) if o else v.array for v, o in zip(values, own, strict=True)]

    found = jax.lax.while_loop(
        lambda now: _replay(test, [*map(_Value, now, own)], size)[0].array,
        lambda now: arrays(_replay(params["body_jaxpr"], [*fixed, *map(_Value, now, own)], size)),
        arrays(carry),
    )
    return [*map(_Value, found, own)]


def _summed(terms: Any) -> Any:
    """The compiler would sum one chain at a time."""
    if 0 < len(terms) <= _UNROLLED:
        return functools.reduce(jnp.add, terms)
    return jnp.tensordot(jnp.ones(len(terms), terms.dtype), terms, 1, precision="highest")


def _retraced(traced: Any, like: Sequence[_Value], size: int) -> Any:
    """An inner function with all its results batched, and its arguments as `like` are."""
    types = [var.aval for var in getattr(traced, "jaxpr", traced).invars]
    batched = [value.batched for value in like]

    def replay(*arrays: Any) -> list[Any]:
        return [v.batch(size) for v in _replay(traced, [*map(_Value, arrays, batched)], size)]

    shapes = (t.shape + (size,) * has_axis for t, has_axis in zip(types, batched, strict=True))
    return jax.make_jaxpr(replay)(*map(jax.ShapeDtypeStruct, shapes, (t.dtype for t in types)))


def _with_last_axis(equation: Any, size: int) -> dict[str, Any] | None:
    """The parameters that change when every operand gains a last axis, if that is all it takes."""
    name, params = equation.primitive.name, equation.params
    if name in _ON_LEADING_AXES:
        return {}
    if name == "reshape" and params["dimensions"] is None:
        return {"new_sizes": (*params["new_sizes"], size)}
    if name == "broadcast_in_dim":
        dimensions = (*params["broadcast_dimensions"], len(params["shape"]))
        return {"shape": (*params["shape"], size), "broadcast_dimensions": dimensions}
    if name in _INDEXING:
        numbers, (operand, indices, *_) = params["dimension_numbers"], equation.invars
        axes = (*numbers[3], operand.aval.ndim), (*numbers[4], indices.aval.ndim - 1)
        changes = {
            "dimension_numbers": type(numbers)(*numbers[:3], *axes),
            "indices_are_sorted": False,
        }
        return changes | ({"slice_sizes": (*params["slice_sizes"], 1)} if name == "gather" else {})
    return None
