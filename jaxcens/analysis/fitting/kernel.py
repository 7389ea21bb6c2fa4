"""`gibbs`: the sweep as pure functions."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Key

from jaxcens.analysis.fitting.kernel_data import (
    restarted,
    with_predictors,
    with_response,
    with_sides,
    within_bounds,
)
from jaxcens.analysis.fitting.kernel_result import result_of
from jaxcens.analysis.fitting.one_series import checked_data
from jaxcens.analysis.fitting.recentring import as_if_recentred
from jaxcens.analysis.results.arviz_io import Result
from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import Ignore
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Arrangement, Feedback
from jaxcens.base.options import documenting
from jaxcens.base.settings import Settings
from jaxcens.core.model.likelihood import in_range, log_complete
from jaxcens.core.model.variables import Scalar, State, bounds
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Info, sweep
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.types import Frequency, Labels, Noise, Numbers, Predictors, Response, Times
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded
from jaxcens.run.preparation import prepare
from jaxcens.run.scaling import Scaling

MODEL_OPTIONS = ("m", *(name for name in Settings.of_model() if name != "order"))


@dataclasses.dataclass(frozen=True)
class _Made:
    """What a kernel was made from. Only its shape is compared, so that kernels share a program."""

    plan: Plan
    intercept: bool
    order_of_rows: bytes
    data: Observations = dataclasses.field(compare=False)
    settings: Settings = dataclasses.field(compare=False)
    scale: float = dataclasses.field(compare=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A Markov kernel, and a pytree. A state has the model's entries by name, in the user's units.

    Each method takes new data, which may be traced, in the shape and order of the first:

        y: values, with NaN for missing ones; or a `Censored`; or a tuple (lower, upper) of arrays,
            which is how censored data are traced. Equal bounds are a measured row, -inf or inf an
            open end, and NaN in both a missing row.
        X: the predictors, without the intercept.
        **data: `sigma`, `slopes`, `offset` or the sds of `noise`, where the model has them.
    """

    _made: _Made = dataclasses.field(metadata={"static": True})
    _problem: Problem
    _start: State
    _scaling: Scaling
    _inverse: Scaling
    _centres: dict[str, Any]  # of the parts' own predictors

    def _given(self, y: Any, X: Any, data: Mapping[str, Any]) -> tuple[Plan, Problem]:
        plan, scaling, source = self._made.plan, self._scaling, self._made.data.source
        series = with_sides(self._problem.series, scaling, self._centres, source, data)
        if X is not None:
            if self._made.data.censored_name:
                raise InputError("A censored predictor's limits are fixed; make a new kernel.")
            series = with_predictors(
                series, scaling, self._inverse, source, X, self._made.intercept
            )
        problem = self._problem._replace(series=series)
        if y is None:
            return plan, problem
        if plan.method != "exact":
            raise InputError("New y needs the exact sampler; make a new kernel.")
        plan = plan._replace(one_sided=False, integrate_missing=False, holes=True)
        return plan, with_response(problem, scaling, source, y)

    def init(self, key: Key[Array, ""], y: Any = None, X: Any = None, **data: Any) -> State:
        """A dispersed starting state."""
        (plan, problem), start = self._given(y, X, data), jax.tree.map(jnp.asarray, self._start)
        if y is not None or X is not None or data:
            start = restarted(problem, start)
        model = problem.series.model
        start = model.disperse(problem, plan, start, jax.random.uniform(key, (model.size(start),)))
        return _resized(model, self._scaling.restore(start), len(self._made.data))

    def step(
        self, key: Key[Array, ""], state: State, y: Any = None, X: Any = None, **data: Any
    ) -> tuple[State, Info]:
        """One sweep."""
        require_known("entry of the state", state, self._start)
        plan, problem = self._given(y, X, data)
        return _step(plan, problem, self._scaling, self._inverse, key, state, y is not None)

    def log_density(self, state: State, y: Any = None, X: Any = None, **data: Any) -> Scalar:
        """log p(parameters, latent values | y), but for a constant; -inf outside the support.

        Student-t weights are integrated out. Beneath noise it is the signal and the missing rows
        that are, and the density is also of the weights' logarithms.
        """
        require_known("entry of the state", state, self._start)
        return _log_density(*self._given(y, X, data), self._inverse, state)

    def to_inference_data(self, states: State, y: Any = None, X: Any = None, **data: Any) -> Result:
        """The result that `fit` would give, from states with the leading axes (chain, draw).

        Pass any new data that made them. With a further first axis on both, it is `fit_many`'s.
        """
        made = self._made
        if np.ndim(self._scaling.scale) or not np.isclose(self._scaling.scale, made.scale, 1e-6, 0):
            raise InputError("JAX rebuilt this kernel; call this on the one that gibbs returned.")
        given = {k: v for k, v in {"y": y, "X": X, **data}.items() if v is not None}
        return result_of(made.data, made.settings, made.intercept, states, given)


def _resized(model: Model, state: State, rows: int) -> State:
    return model.with_rows(state, functools.partial(padded, size=rows))


def _scaled(problem: Problem, inverse: Scaling, state: State) -> State:
    state = jax.tree.map(lambda value: jnp.asarray(value, float), state)
    return _resized(inverse.model, inverse.restore(state), len(problem.series.age))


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
    model = scaling.model
    # Changing units rounds, which must not move a measured value or cross a limit.
    scaled = within_bounds(problem, _scaled(problem, inverse, state))
    scaled = scaled._replace(**{rows.name: 0 * scaled.latent for rows in model.rows if rows.tally})
    lower, upper = bounds(problem.series, scaled)
    moved, info = sweep(plan, problem, key, scaled)
    restored = _resized(model, scaling.restore(moved), len(state.latent))
    still = (lower == upper) & (lower == bounds(problem.series, moved)[0]) & (not new_values)
    latent = jnp.where(still[: len(state.latent)], state.latent, restored.latent)
    return restored._replace(latent=latent), info


@functools.partial(jax.jit, static_argnums=0)
def _log_density(plan: Plan, problem: Problem, inverse: Scaling, state: State) -> Scalar:
    (series, prior, *_), scaled = problem, _scaled(problem, inverse, state)
    lower, upper = bounds(series, scaled)
    scaled = scaled._replace(latent=jnp.where(lower == upper, lower, scaled.latent))
    gaps = jax.tree.map(lambda a, b: jnp.abs(a - b).sum(), scaled, within_bounds(problem, scaled))
    slack = 64 * jnp.finfo(lower.dtype).eps * (1 + jnp.abs(inverse.centre)) * len(lower)
    allowed = (sum(gaps.values()) < slack) & in_range(series.model, scaled)
    free = [p for p in series.model.present(scaled) if p.name not in plan.fixed]
    for parameter in free:  # a prior may be narrower than the range, as ν's is
        allowed &= jnp.isfinite(parameter.unconstrained.forward(scaled[parameter.name])).all()
    total = log_complete(series, prior, scaled) + sum(p.log_prior(prior, scaled) for p in free)
    return jnp.where(allowed & ~jnp.isnan(total), total, -jnp.inf)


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
        A kernel, which is a pytree. `init(key)` gives a state, with `beta`, `sigma2`, `rho` and
        `latent`. `step(key, state)` gives the next state and what was accepted, and
        `log_density(state)` the joint posterior's. `to_inference_data(states)` gives the usual
        result. Each also takes new data of the same shape, as `y=` and `X=`. Censored data that
        are traced come as `y=(lower, upper)`, with -inf or inf for an open end.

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
    prepared = prepare([data], settings.changed(prior=as_if_recentred(data, settings.prior)))
    plan = prepared.plan._replace(tries=3 * prepared.plan.tries)  # no warm-up fits their proposal
    start, (scaling,) = pick(prepared.start, 0), prepared.scalings
    made = _Made(plan, intercept, data.source.tobytes(), data, settings, scaling.scale)
    centres = {name: side.centre for name, side in data.sides.items()}
    return Kernel(made, prepared.problem(0), start, scaling, scaling.inverse(), centres)
