"""The driver: `vmap` over chains and data sets, of a `lax.scan` over sweeps."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key, UInt32

from jaxcens.core.model.variables import State
from jaxcens.core.sampler.chain import Chain, Draw, draw_shapes
from jaxcens.core.sampler.condensed import Condensed, condense
from jaxcens.core.sampler.problem import Plan, Problem, when
from jaxcens.core.sampler.sweeps import Info
from jaxcens.core.tunings import compiling
from jaxcens.core.tunings.chains_last import chains_last

_AXES: Any = (0, 0, 0, None)  # the tuning is always shared
_OWN_DATA = Problem(*_AXES)


class Variant(NamedTuple):
    """What is fixed when `advance` is compiled."""

    plan: Plan
    store: tuple[str, ...]
    block: int  # room for this many draws a call
    shared: bool  # all chains have the same data
    chains_last: bool = False  # the layout that suits scans along the rows, for many chains


class Chunk(NamedTuple):
    """A part of a run. These are arguments, so that no length needs its own program."""

    done: Int[Array, ""]  # sweeps so far
    draws: Int[Array, ""]
    thin: Int[Array, ""]


def _key(seed: UInt32[Array, " 2"], count: Int[Array, ""]) -> Key[Array, ""]:
    """Threefry's streams are independent for any two keys, so counting is as good as hashing."""
    return jax.random.wrap_key_data(seed.at[1].add(count.astype(seed.dtype)), impl="threefry2x32")


def run_chain(
    variant: Variant, chunk: Chunk, chain: Chain, seed: UInt32[Array, " 2"], state: State
) -> tuple[State, Draw]:
    """One chain on one data set: a scan, whose steps make `thin` sweeps and keep the last.

    Its length is compiled in, so the steps past `chunk.draws` make no sweep, and mean nothing.
    """
    blank = jax.tree.map(jnp.zeros_like, draw_shapes(variant.store, chain.problem, state))
    always = chain.plan.parallel or "log_likelihood" not in variant.store  # cheaper than a branch

    def sweep(count: Array, before: tuple[State, Info]) -> tuple[State, Info]:
        return chain.sweep(_key(seed, count), before[0])

    def draw(state: State, index: Array) -> tuple[State, Draw]:
        first, wanted = chunk.done + index * chunk.thin, index < chunk.draws
        start = state, Info(jnp.array(True))
        state, info = jax.lax.fori_loop(first, first + wanted * chunk.thin, sweep, start)
        kept = functools.partial(chain.record, variant.store, state, info.accepted)
        return state, when(always or wanted, kept, lambda: blank)

    state, draws = jax.lax.scan(draw, chain.enter(state), jnp.arange(variant.block, dtype="int32"))
    return chain.leave(state), draws


@functools.partial(compiling.Program, static=1)
def advance(
    variant: Variant,
    problem: Problem,
    seeds: UInt32[Array, "chain 2"],
    states: State,
    sums: Condensed | None,
    chunk: Chunk,
) -> tuple[State, Draw]:
    """`vmap` of `run_chain`, over chains that share a data set or have one each."""
    data: Any = *problem[:3], sums
    tuning = problem.tuning.unconditional() if variant.plan.parallel else problem.tuning

    def one(own: Any, seed: Array, state: State) -> tuple[State, Draw]:
        series, prior, layout, sums = own or data
        whole = Problem(series, prior, layout, tuning)
        return run_chain(variant, chunk, Chain(variant.plan, whole, sums), seed, state)

    vmap = chains_last if variant.chains_last else jax.vmap
    return vmap(one)(None if variant.shared else data, seeds, states)


@functools.partial(compiling.Program, static=1)
def begin(
    variant: Variant,
    problem: Problem,
    states: State,
    uniforms: Float[Array, "chain size"] | None,
    warmup: Float[Array, ""],
) -> tuple[State, Condensed | None]:
    """Disperse the chains' starts; and sum the series, which can take longer than a chunk."""

    def start(problem: Problem, state: State, uniforms: Array) -> State:
        for part in problem.series.model:
            state = part.begin(problem.series, state, warmup)
        return problem.series.model.disperse(problem, variant.plan, state, uniforms)

    if uniforms is not None:
        axes = None if variant.shared else _OWN_DATA
        states = jax.vmap(start, (axes, 0, 0))(problem, states, uniforms)
    if not variant.plan.condensed:
        return states, None
    return states, (condense if variant.shared else jax.vmap(condense, (_OWN_DATA,)))(problem)
