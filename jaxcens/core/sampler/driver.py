"""Run chains: a loop over draws, and `vmap` over chains."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxcens.core.model.likelihood import leave_one_out_log_likelihood
from jaxcens.core.model.parameters import disperse
from jaxcens.core.model.variables import Rows, State, regression_mean, with_rows
from jaxcens.core.parts.power import log_jacobian
from jaxcens.core.sampler import noise
from jaxcens.core.sampler.chain import Chain
from jaxcens.core.sampler.condensed import Condensed, condense
from jaxcens.core.sampler.problem import Plan, Problem, Tuning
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
    tuning: Tuning | None = None  # to compile in, in place of the problem's
    chains_last: bool = False  # the layout that suits scans along the rows, for many chains


class Draw(NamedTuple):
    """What is kept of a state."""

    parameters: State
    accepted: Bool[Array, ""]
    last_error: Float[Array, "group lag"]  # what a forecast needs of u, and then of s
    imputed: Float[Array, " slot"] | None
    weight: Rows | None
    log_likelihood: Rows | None


class Chunk(NamedTuple):
    """A part of a run. These are arguments, so that no length needs its own program."""

    done: Int[Array, ""]  # sweeps so far
    draws: Int[Array, ""]
    thin: Int[Array, ""]


def _last_errors(chain: Chain, state: State) -> Float[Array, "group lag"]:
    series, last = chain.problem.series, chain.problem.layout.last
    if state.signal is not None:
        rows = last if series.steps is None else series.steps.first_row[last]
        if state.slow is None:
            return state.signal[rows]
        return jnp.column_stack([state.signal[rows], state.slow[chain.problem.layout.ends]])
    group = None if series.group is None else series.group[last.ravel()]
    ends = series._replace(X=series.X[:, last.ravel()], group=group)
    return chain.latent(state, last) - regression_mean(ends, state).reshape(last.shape)


def _parameters(state: State) -> State:
    return with_rows(state, lambda _: None)._replace(proposal=None)


def _record(store: tuple[str, ...], chain: Chain, state: State, accepted: Array) -> Draw:
    (series, _, layout, _), imputed = chain.problem, "imputed" in store
    scored = "log_likelihood" in store
    return Draw(
        _parameters(state),
        accepted,
        _last_errors(chain, state),
        chain.latent(state, layout.latent_rows) if imputed else None,
        state.weight if imputed else None,
        leave_one_out_log_likelihood(series, chain.leave(state), None, chain.plan.parallel)
        + log_jacobian(series, state)
        if scored
        else None,
    )


def draw_shapes(store: tuple[str, ...], problem: Problem, state: State) -> Draw:
    """What `_record` returns, found without tracing it."""
    dtype, rows = state.sigma2.dtype, problem.series.age.shape
    groups, lags = problem.layout.last.shape

    def of(shape: tuple[int, ...], wanted: bool = True) -> Any:
        return jax.ShapeDtypeStruct(shape, dtype) if wanted else None

    accepted: Any = jax.ShapeDtypeStruct((), bool)
    return Draw(
        jax.tree.map(lambda leaf: of(leaf.shape), _parameters(state)),
        accepted,
        of((groups, lags + (state.slow is not None))),
        of(problem.layout.latent_rows.shape, "imputed" in store),
        of(rows, "imputed" in store and state.weight is not None),
        of(rows, "log_likelihood" in store),
    )


def _sweep(
    chain: Chain, state: State, seed: UInt32[Array, " 2"], count: Array
) -> tuple[State, Info]:
    # Threefry's streams are independent for any two keys, so counting is as good as hashing.
    words = seed.at[1].add(count.astype(seed.dtype))
    return chain.sweep(jax.random.wrap_key_data(words, impl="threefry2x32"), state)


@functools.partial(compiling.Program, static=1)
def advance(
    program: Variant,
    problem: Problem,
    seeds: UInt32[Array, "chain 2"],
    states: State,
    data: Condensed | None,
    chunk: Chunk,
) -> tuple[State, Draw]:
    """Take a batch of chains through a chunk. Draws past `chunk.draws` are blank."""

    last, chains = program.chains_last, len(seeds)
    arrays: Any = problem[:3], data
    common, separate = (arrays, None) if program.shared else (None, arrays)
    if last:
        separate, seeds, states = jax.tree.map(
            lambda x: jnp.moveaxis(x, 0, -1), (separate, seeds, states)
        )

    def each(work: Callable[..., Any], *given: Any) -> Any:
        """Inside the loops, because `vmap` of a loop traces its body several times over."""

        def one(own: tuple[Any, ...]) -> Any:
            (series, prior, layout), sums = common or own[0]
            whole = Problem(series, prior, layout, program.tuning or problem.tuning)
            return work(Chain(program.plan, whole, sums), *own[1:])

        return (chains_last if last else jax.vmap)(one)((separate, *given))

    def step(count: Array, carry: tuple[State, Info]) -> tuple[State, Info]:
        return each(functools.partial(_sweep, count=count), carry[0], seeds)

    def draw(index: Array, carry: tuple[State, Draw]) -> tuple[State, Draw]:
        first, untouched = chunk.done + index * chunk.thin, Info(jnp.ones(chains, bool))
        states, info = jax.lax.fori_loop(first, first + chunk.thin, step, (carry[0], untouched))
        found = each(functools.partial(_record, program.store), states, info.accepted)
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return states, jax.tree.map(put, carry[1], found)

    def blank_draw(chain: Chain, state: State) -> Draw:
        return jax.tree.map(jnp.zeros_like, draw_shapes(program.store, chain.problem, state))

    blank = jax.tree.map(lambda x: jax.lax.broadcast(x, [program.block]), each(blank_draw, states))
    # Plain loops, with no branch between them, let the compiler hoist what the data alone decide.
    states, draws = jax.lax.fori_loop(0, chunk.draws, draw, (each(Chain.enter, states), blank))
    states = jax.tree.map(lambda x: jnp.moveaxis(x, -last, 0), each(Chain.leave, states))
    return states, jax.tree.map(lambda x: jnp.moveaxis(x, -1 if last else 1, 0), draws)


@functools.partial(compiling.Program, static=1)
def begin(
    program: Variant,
    problem: Problem,
    states: State,
    uniforms: Float[Array, "chain size"] | None,
    warmup: Float[Array, ""],
) -> tuple[State, Condensed | None]:
    """Disperse the chains' starts; and sum the series, which can take longer than a chunk."""

    def start(problem: Problem, state: State, uniforms: Array) -> State:
        state = state if state.signal is None else noise.with_proposal(state, warmup)
        return disperse(problem.series, problem.prior, program.plan.fixed, state, uniforms)

    if uniforms is not None:
        axes = None if program.shared else _OWN_DATA
        states = jax.vmap(start, (axes, 0, 0))(problem, states, uniforms)
    if not program.plan.condensed:
        return states, None
    return states, (condense if program.shared else jax.vmap(condense, (_OWN_DATA,)))(problem)
