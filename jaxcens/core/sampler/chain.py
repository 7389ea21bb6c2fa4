"""One interface to the sweep over all rows and the sweep over the latent ones."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxcens.core.model.variables import State
from jaxcens.core.sampler.condensed import Condensed, on_rows
from jaxcens.core.sampler.condensed_latent import sweep_condensed
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Info, sweep


class Chain(NamedTuple):
    """Between `enter` and `leave`, a state is in the form that the plan sweeps over."""

    plan: Plan
    problem: Problem
    data: Condensed | None

    def enter(self, state: State) -> State:
        return (
            state._replace(latent=state.latent[self.problem.layout.slots]) if self.data else state
        )

    def latent(self, state: State, rows: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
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
