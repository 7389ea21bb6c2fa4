"""Run chains: `lax.scan` over draws and `vmap` over chains."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxcens.model.likelihood import leave_one_out_log_likelihood
from jaxcens.model.variables import Rows, State, regression_mean, with_rows
from jaxcens.numerics import compiling
from jaxcens.sampler.chain import Chain
from jaxcens.sampler.condensed import Condensed, condense
from jaxcens.sampler.problem import Effort, Plan, Problem
from jaxcens.sampler.sweeps import Info, disperse

_AXES: Any = (0, 0, 0, None)  # the effort is always shared
_OWN_DATA = Problem(*_AXES)


class Program(NamedTuple):
    """What is fixed when `advance` is compiled."""

    plan: Plan
    store: tuple[str, ...]
    block: int  # room for this many draws a call
    shared: bool  # all chains have the same data
    effort: Effort | None = None  # to compile in, in place of the problem's


class Draw(NamedTuple):
    """What is kept of a state."""

    parameters: State
    accepted: Bool[Array, ""]
    last_error: Float[Array, "group lag"]  # all that a forecast needs of the latent values
    imputed: Float[Array, " slot"] | None
    weight: Rows | None
    log_likelihood: Rows | None


class Stretch(NamedTuple):
    """A part of a run. These are arguments, so that no length needs its own program."""

    done: Int[Array, ""]  # sweeps so far
    draws: Int[Array, ""]
    thin: Int[Array, ""]


def _last_errors(chain: Chain, state: State) -> Float[Array, "group lag"]:
    series, last = chain.problem.series, chain.problem.layout.last
    if series.steps is not None and state.signal is not None:
        return state.signal[series.steps.first_row[last]]
    group = None if series.group is None else series.group[last.ravel()]
    ends = series._replace(X=series.X[:, last.ravel()], group=group)
    return chain.latent(state, last) - regression_mean(ends, state).reshape(last.shape)


def _record(store: tuple[str, ...], chain: Chain, state: State, accepted: Array) -> Draw:
    (series, _, layout, _), imputed = chain.problem, "imputed" in store
    scored = "log_likelihood" in store
    return Draw(
        with_rows(state, lambda _: None),
        accepted,
        _last_errors(chain, state),
        chain.latent(state, layout.latent_rows) if imputed else None,
        state.weight if imputed else None,
        leave_one_out_log_likelihood(series, chain.leave(state)) if scored else None,
    )


def draw_shapes(store: tuple[str, ...], problem: Problem, state: State) -> Draw:
    """What `_record` returns, found without tracing it."""
    dtype, rows = state.sigma2.dtype, problem.series.age.shape

    def of(shape: tuple[int, ...], wanted: bool = True) -> Any:
        return jax.ShapeDtypeStruct(shape, dtype) if wanted else None

    accepted: Any = jax.ShapeDtypeStruct((), bool)
    return Draw(
        jax.tree.map(lambda leaf: of(leaf.shape), with_rows(state, lambda _: None)),
        accepted,
        of(problem.layout.last.shape),
        of(problem.layout.latent_rows.shape, "imputed" in store),
        of(rows, "imputed" in store and state.weight is not None),
        of(rows, "log_likelihood" in store),
    )


def _advance_chain(
    program: Program,
    problem: Problem,
    seed: UInt32[Array, " 2"],
    state: State,
    data: Condensed | None,
    stretch: Stretch,
) -> tuple[State, Draw]:
    blank = jax.tree.map(jnp.zeros_like, draw_shapes(program.store, problem, state))
    problem = problem._replace(effort=program.effort or problem.effort)
    chain = Chain(program.plan, problem, data)

    def step(count: Array, carry: tuple[State, Info]) -> tuple[State, Info]:
        # Threefry's streams are independent for any two keys, so counting is as good as hashing.
        key = jax.random.wrap_key_data(
            seed.at[1].add(count.astype(seed.dtype)), impl="threefry2x32"
        )
        return chain.sweep(key, carry[0])

    def draw(state: State, index: Array) -> tuple[State, Draw]:
        first, untouched = stretch.done + index * stretch.thin, Info(jnp.array(True))
        state, info = jax.lax.fori_loop(first, first + stretch.thin, step, (state, untouched))
        return state, _record(program.store, chain, state, info.accepted)

    def draw_if_wanted(state: State, index: Array) -> tuple[State, Draw]:
        return jax.lax.cond(index < stretch.draws, draw, lambda s, _: (s, blank), state, index)

    indices = jnp.arange(program.block, dtype=jnp.int32)
    state, draws = jax.lax.scan(draw_if_wanted, chain.enter(state), indices)
    return chain.leave(state), draws


@functools.partial(compiling.Program, static=1)
def advance(
    program: Program,
    problem: Problem,
    seeds: UInt32[Array, "chain 2"],
    states: State,
    data: Condensed | None,
    stretch: Stretch,
) -> tuple[State, Draw]:
    """Take a batch of chains through a stretch. Draws past `stretch.draws` are blank."""
    axes = (None, 0, 0, None, None) if program.shared else (_OWN_DATA, 0, 0, 0, None)
    return jax.vmap(functools.partial(_advance_chain, program), axes)(
        problem, seeds, states, data, stretch
    )


@functools.partial(compiling.Program, static=1)
def begin(
    program: Program, problem: Problem, states: State, uniforms: Float[Array, "chain size"] | None
) -> tuple[State, Condensed | None]:
    """Scatter the chains' starts; and sum the series, which can take longer than a stretch."""
    states = states if uniforms is None else jax.vmap(disperse)(states, uniforms)
    if not program.plan.condensed:
        return states, None
    return states, (condense if program.shared else jax.vmap(condense, (_OWN_DATA,)))(problem)
