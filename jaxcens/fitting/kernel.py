"""`gibbs`: the sweep as a pair of pure functions."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Key

from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import Ignore
from jaxcens.base.input_options import Arrangement, Conduct
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.engine.packing import pick
from jaxcens.engine.preparation import prepare
from jaxcens.engine.scaling import Scaling
from jaxcens.fitting.one_series import checked_data
from jaxcens.model.variables import State, with_rows
from jaxcens.sampler.problem import Plan, Problem
from jaxcens.sampler.sweeps import Info, disperse, scatter_size, sweep

MODEL_OPTIONS = ("m", *(name for name in Settings.of_model() if name != "order"))


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A Markov kernel. Its states are in the user's units, and in the caller's JAX precision."""

    _plan: Plan
    _problem: Problem
    _start: State
    _scaling: Scaling
    _rows: int

    def init(self, key: Key[Array, ""]) -> State:
        """A dispersed starting state."""
        start = jax.tree.map(jnp.asarray, self._start)
        start = disperse(start, jax.random.uniform(key, (scatter_size(start),)))
        return _resized(self._scaling.restore(start), self._rows)

    def step(self, key: Key[Array, ""], state: State) -> tuple[State, Info]:
        """One sweep."""
        return _step(self._plan, self._problem, self._scaling, self._scaling.inverse(), key, state)


def _resized(state: State, rows: int) -> State:
    def resize(values: Array | None) -> Array | None:
        return (
            None
            if values is None
            else jnp.pad(values[:rows], (0, max(rows - len(values), 0)), "edge")
        )

    return with_rows(state, resize)


@functools.partial(jax.jit, static_argnums=0)
def _step(
    plan: Plan,
    problem: Problem,
    scaling: Scaling,
    inverse: Scaling,
    key: Key[Array, ""],
    state: State,
) -> tuple[State, Info]:
    assert state.latent is not None
    lower, upper = problem.series.lower, problem.series.upper
    scaled: Any = _resized(inverse.restore(state), len(lower))
    # Changing units rounds, which must not move a measured value or cross a limit.
    moved, info = sweep(
        plan, problem, key, scaled._replace(latent=jnp.clip(scaled.latent, lower, upper))
    )
    restored: Any = _resized(scaling.restore(moved), len(state.latent))
    measured = (lower == upper)[: len(state.latent)]
    return restored._replace(latent=jnp.where(measured, state.latent, restored.latent)), info


@documenting(Arrangement, Settings, Conduct, others=MODEL_OPTIONS)
def gibbs(
    y: Any,
    X: Any = None,
    *,
    intercept: bool = True,
    order: int = 1,
    method: str = "exact",
    time: Any = None,
    freq: Any = None,
    repeats: str = "refuse",
    noise: Any = False,
    group: Any = None,
    ignore: Ignore = None,
    **options: Any,
) -> Kernel:
    """The sampler for one data set, to run under your own `jit`, `vmap` and `scan`.

    kernel = gibbs(y, X, order=2)
    state = kernel.init(key)
    state, info = kernel.step(key, state)    # state.beta, .sigma2, .rho, .latent
    """
    require_known("option", options, MODEL_OPTIONS)
    settings = Settings(order=order, method=method, **options)
    data = checked_data(y, X, Arrangement.among(locals()), settings, ignore)
    prepared = prepare([data], settings)
    start = pick(prepared.start, 0)
    return Kernel(prepared.plan, prepared.problem(0), start, prepared.scalings[0], len(data))
