"""One chain: its sweep, over all rows or over the latent ones alone, and what is kept of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Key

from jaxcens.core.model.likelihood import leave_one_out_log_likelihood
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.process import weighted_sum
from jaxcens.core.model.variables import Rows, State, errors, log_jacobian, unscaled
from jaxcens.core.sampler.condensed import Condensed, on_rows, sweep_condensed
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Info, sweep


class Draw(NamedTuple):
    """What is kept of a state."""

    parameters: State
    accepted: Bool[Array, ""]
    last_error: Float[Array, "group lag"]  # what a forecast needs of u, and then of each process
    imputed: Float[Array, " slot"] | None
    rows: dict[str, Rows]  # the values that the parts store
    log_likelihood: Rows | None
    watched: Float[Array, "process watched"] | None = None  # u, and then each other process
    conditional: Float[Array, "coef coef+1"] | None = None
    between: Float[Array, " 2"] | None = None  # the mean and variance of the layout's weighted sum


class Chain(NamedTuple):
    """Between `enter` and `leave`, a state is in the form that the plan sweeps over."""

    plan: Plan
    problem: Problem
    data: Condensed | None

    def enter(self, state: State) -> State:
        slots = self.problem.layout.slots
        return state if self.data is None else state._replace(latent=state.latent[slots])

    def _latent(self, state: State, rows: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
        if self.data is None:
            return state.latent[rows]
        return on_rows(self.problem.series, self.data, state.latent, rows)

    def leave(self, state: State) -> State:
        if self.data is None:
            return state
        # XLA would fuse a gather into the likelihood's loops, and then not vectorise them.
        rows = jnp.asarray(self.problem.series.lower).at[self.problem.layout.slots]
        return state._replace(latent=rows.set(state.latent, mode="promise_in_bounds"))

    def sweep(self, key: Key[Array, ""], state: State) -> tuple[State, Info]:
        if self.data is None:
            return sweep(self.plan, self.problem, key, state)
        return sweep_condensed(self.plan, self.problem, self.data, key, state)

    def _last_errors(self, state: State) -> Float[Array, "group lag"]:
        """Unscaled."""
        series, (_, first, last, *_) = self.problem.series, self.problem.layout
        rows = last if series.steps is None else series.steps.first_row[last]
        if self.data is not None:
            return self._latent(state, rows) - (series.X.T[rows] * state.beta).sum(-1)

        def plain(values: Rows) -> Array:
            return unscaled(series, state, values)[rows]

        if state.signal is None:
            return plain(errors(series, state))
        each = (plain(state[p.name])[:, : p.lags] for p in series.model.of(Role.PROCESS))
        return jnp.hstack([plain(state.signal)[:, : first.shape[1]], *each])

    def record(self, store: tuple[str, ...], state: State, accepted: Array) -> Draw:
        (series, _, layout, _), last, scores = self.problem, self._last_errors(state), None
        imputed = self._latent(state, layout.latent_rows) if "imputed" in store else None
        rows = {name: state[name] for name in _stored_rows(store, self.problem)}
        if "log_likelihood" in store:
            whole = series, self.leave(state)
            scores = leave_one_out_log_likelihood(*whole, None, self.plan.parallel)
            scores += log_jacobian(*whole)
        names = _watched(self.problem)
        watched = jnp.stack([state[name][layout.watched] for name in names]) if names else None
        between = None if layout.weights is None else weighted_sum(series, state, layout.weights)
        kept = imputed, rows, scores, watched, state.conditional, between
        return Draw(state.only(series.model.parameters), accepted, last, *kept)


def _watched(problem: Problem) -> list[str]:
    others = (part.name for part in problem.series.model.of(Role.PROCESS))
    return [] if problem.layout.watched is None else ["signal", *others]


def _stored_rows(store: tuple[str, ...], problem: Problem) -> list[str]:
    """Those of the mean are always kept, since nothing can be done without them."""
    model = problem.series.model
    rows = (model if "imputed" in store else model.of(Role.MEAN)).rows
    return [values.name for values in rows if values.stored and not values.tally]


def draw_shapes(store: tuple[str, ...], problem: Problem, state: State) -> Draw:
    """What `Chain.record` returns, found without tracing it."""
    (series, _, layout, _), dtype = problem, state.sigma2.dtype
    groups, order = layout.first.shape

    def of(shape: tuple[int, ...], dtype: Any = dtype) -> Any:
        return jax.ShapeDtypeStruct(shape, dtype)

    return Draw(
        jax.tree.map(lambda leaf: of(leaf.shape), state.only(series.model.parameters)),
        of((), bool),
        of((groups, order + sum(series.model.lags))),
        of(layout.latent_rows.shape) if "imputed" in store else None,
        dict.fromkeys(_stored_rows(store, problem), of(series.age.shape)),
        of(series.age.shape) if "log_likelihood" in store else None,
        None if layout.watched is None else of((len(_watched(problem)), len(layout.watched))),
        None if state.conditional is None else of(state.conditional.shape),
        None if layout.weights is None else of((2,)),
    )
