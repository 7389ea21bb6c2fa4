"""`gibbs`: the sweep as a pair of pure functions."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Key

from jaxcens.analysis.fitting.one_series import checked_data
from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import Ignore
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Arrangement, Feedback
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State, bounds
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Info, sweep
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.types import Frequency, Labels, Noise, Numbers, Predictors, Response, Times
from jaxcens.run import packing
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded
from jaxcens.run.preparation import prepare
from jaxcens.run.scaling import Scaling

MODEL_OPTIONS = ("m", *(name for name in Settings.of_model() if name != "order"))


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A Markov kernel. A state has the model's entries by name, in the user's units."""

    _plan: Plan
    _problem: Problem
    _start: State
    _scaling: Scaling
    _rows: int
    _source: Int[np.ndarray, " row"]  # each fitted row's place among the user's; -1 if absent
    _intercept: bool

    def init(self, key: Key[Array, ""]) -> State:
        """A dispersed starting state."""
        model, start = self._problem.series.model, jax.tree.map(jnp.asarray, self._start)
        uniforms = jax.random.uniform(key, (model.size(start),))
        start = model.disperse(self._problem, self._plan, start, uniforms)
        return _resized(model, self._scaling.restore(start), self._rows)

    def step(
        self, key: Key[Array, ""], state: State, y: Any = None, X: Any = None
    ) -> tuple[State, Info]:
        """One sweep. New data may be traced, and come in the shape and order of the first.

        Args:
            y: values, with NaN for missing ones; or a `Censored`; or a tuple (lower, upper) of
                arrays, which is how censored data are traced. Equal bounds are a measured row,
                -inf or inf an open end, and NaN in both a missing row.
            X: the predictors, without the intercept.
        """
        require_known("entry of the state", state, self._start)
        plan, problem = self._plan, self._problem
        if X is not None:
            problem = problem._replace(series=problem.series._replace(X=self._predictors(X)))
        if y is not None:
            if plan.method != "exact" or problem.series.model.of(Role.BOUNDS):
                raise InputError(
                    "New y needs the exact sampler, known limits and no boxcox; make a new kernel."
                )
            plan = plan._replace(one_sided=False, integrate_missing=False, holes=True)
            problem = _every_row_latent(problem, *self._bounds(y))
        return _step(
            plan, problem, self._scaling, self._scaling.inverse(), key, state, y is not None
        )

    def _placed(self, name: str, given: Array, old: Array) -> Array:
        """Values for the user's rows, in the places of the fitted ones."""
        shape = (*old.shape[:-1], self._source.max() + 1)
        if given.shape != shape or len(np.unique(self._source[self._source >= 0])) < shape[-1]:
            raise InputError(
                f"{name} must have a row for each of the kernel's {shape[-1]}, and the same "
                "columns, with no repeats averaged; make a new kernel for other data."
            )
        rows = np.flatnonzero(self._source >= 0)
        return jnp.asarray(old).at[..., rows].set(given[..., self._source[rows]])

    def _predictors(self, X: Any) -> Array:
        columns = jnp.asarray(X, float).reshape(len(X), -1).T
        columns = jnp.pad(columns, ((int(self._intercept), 0), (0, 0)), constant_values=1)
        basis = self._scaling.basis.T
        return basis @ self._placed("X", columns, jnp.linalg.inv(basis) @ self._problem.series.X)

    def _bounds(self, y: Any) -> list[Array]:
        y = (y.lower, y.upper) if isinstance(y, Censored) else y
        pair = y if isinstance(y, tuple) else (y, y)
        series, scaling, found = self._problem.series, self._scaling, []
        for new, old, end in zip(
            pair, (series.lower, series.upper), (-jnp.inf, jnp.inf), strict=True
        ):
            scaled = (jnp.asarray(new, float) - scaling.centre) / scaling.scale
            found.append(self._placed("y", jnp.where(jnp.isnan(scaled), end, scaled), old))
        return found


def _every_row_latent(problem: Problem, lower: Array, upper: Array) -> Problem:
    """Which rows are measured is not known while tracing, and such a row's draw is its value."""
    length, colours = len(lower), len(problem.layout.slots)
    each = packing.by_colour(np.ones(length, bool), colours)
    layout = problem.layout._replace(slots=packing.table_of(each, len(each[0]), length))
    if layout.noisy is not None:
        layout = layout._replace(noisy=jnp.arange(length))
    series = problem.series._replace(lower=lower, upper=upper)
    return Problem(series, problem.prior, layout, problem.tuning._replace(impute=jnp.array(True)))


def _resized(model: Model, state: State, rows: int) -> State:
    return model.with_rows(state, functools.partial(padded, size=rows))


@functools.partial(jax.jit, static_argnums=(0, 6))
def _step(
    plan: Plan,
    problem: Problem,
    scaling: Scaling,
    inverse: Scaling,
    key: Key[Array, ""],
    state: State,
    new_values: bool,
) -> tuple[State, Info]:
    scaled = _resized(scaling.model, inverse.restore(state), len(problem.series.age))
    lower, upper = bounds(problem.series, scaled)
    # Changing units rounds, which must not move a measured value or cross a limit.
    within = scaled._replace(latent=scaled.latent.clip(lower, upper))
    moved, info = sweep(plan, problem, key, within)
    restored = _resized(scaling.model, scaling.restore(moved), len(state.latent))
    still = (lower == upper) & (lower == bounds(problem.series, moved)[0]) & (not new_values)
    latent = jnp.where(still[: len(state.latent)], state.latent, restored.latent)
    return restored._replace(latent=latent), info


@documenting(Arrangement, Settings, Feedback, others=MODEL_OPTIONS)
def gibbs(
    y: Response,
    X: Predictors | None = None,
    *,
    intercept: bool = True,
    order: int = 1,
    method: str = "exact",
    time: Times | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    noise: Noise = False,
    group: Labels | None = None,
    slopes: Predictors | None = None,
    sigma: Predictors | None = None,
    offset: Numbers | None = None,
    ignore: Ignore = None,
    **options: object,
) -> Kernel:
    """The sampler for one data set, to run under your own `jit`, `vmap` and `scan`.

    Args:
        y: The response: a `Censored`, or anything that `censor` reads.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        **options: Any of the options below.

    Returns:
        A kernel of two pure functions. `init(key)` gives a state, with `beta`, `sigma2`, `rho` and
        `latent`. `step(key, state)` gives the next state and what was accepted; it also takes new
        data of the same shape, as `y=` and `X=`. Censored data that are traced come as
        `y=(lower, upper)`, with -inf or inf for an open end.

    Examples:
        >>> import jax
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> kernel, (start, step) = jc.gibbs(sim.y), jax.random.split(jax.random.key(0))
        >>> state, info = jax.jit(kernel.step)(step, kernel.init(start))
        >>> state.rho.shape
        (1,)
    """
    require_known("option", options, MODEL_OPTIONS)
    settings = Settings.of({"order": order, "method": method, **options})
    data = checked_data(y, X, Arrangement.among(locals()), settings, ignore)
    prepared = prepare([data], settings)
    plan = prepared.plan._replace(tries=3 * prepared.plan.tries)  # no warm-up fits their proposal
    start, (scaling,) = pick(prepared.start, 0), prepared.scalings
    return Kernel(plan, prepared.problem(0), start, scaling, len(data), data.source, intercept)
