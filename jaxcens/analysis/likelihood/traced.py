"""The likelihood under the user's `grad`, `jit` and `vmap`, where it needs no particles."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import innovations, process, variables
from jaxcens.core.model.innovations import Components
from jaxcens.core.model.kalman import Filter, state_space, zero_state
from jaxcens.core.model.parameters import Parameter
from jaxcens.core.model.variables import Rows, Scalar, Series, State
from jaxcens.core.parts import model_of
from jaxcens.io.data.observations import Observations
from jaxcens.run import packing


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def stand_in(parameter: Parameter, value: Any) -> Float[np.ndarray, "*entry"]:
    """A valid value of the same shape, for the checks that need numbers."""
    name, shape = parameter.name, jnp.asarray(value).shape
    if shape and not parameter.axis:
        raise InputError(f"{name} is traced, and has shape {shape}; trace one number, or use vmap.")
    middle = (parameter.above + parameter.below) / 2
    return np.full(shape, middle if np.isfinite(middle) else max(parameter.above + 1, 0.0))


def traced_log_likelihood(
    data: Observations, settings: Settings, state: State, traced: dict[str, Any]
) -> Rows:
    """For the fitted rows, with `traced` in place of their stand-ins in `state`."""
    series = packing.pack_series(data, model_of(settings, data))
    values = {name: jnp.asarray(v).reshape(np.shape(state[name])) for name, v in traced.items()}
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state._replace(**values))
    _require_exact(data, series, state)
    # A traced value cannot be refused, so one out of range makes the answer and its gradient NaN.
    valid = (jnp.abs(process.partial_autocorrelations(state.rho)) < 1).all()
    if state.theta is not None:
        valid &= (jnp.abs(process.partial_autocorrelations(-state.theta)) < 1).all()
    for name in traced:
        parameter = series.model.parameters[name]
        valid &= ((parameter.above < state[name]) & (state[name] < parameter.below)).all()
    return _by_row(series, state)[: len(data)] * jnp.where(valid, 1, jnp.nan)


def _require_exact(data: Observations, series: Series, state: State) -> None:
    model, y = series.model, data.y
    start = jax.eval_shape(lambda *given: zero_state(state_space(*given)), series, state)
    independent = not process.bandwidth(state) and len(start) == 1 and series.steps is None
    if model.tails and not model.banded:
        cause = "Student-t tails together with noise"
    elif not independent and not (y.measured | y.missing).all():
        cause = "censored rows and correlated errors"
    elif not independent and model.tails and y.missing.any():
        cause = "missing rows and correlated Student-t errors"
    else:
        return
    raise InputError(
        f"With {cause} the likelihood needs particles, so it cannot be traced by jax.grad, jit or "
        "vmap. Give plain numbers; or use maximum_likelihood, or gibbs inside your own sampler."
    )


@jax.jit
def _by_row(series: Series, state: State) -> Rows:
    """Each row given the measured rows before it."""
    seen, (lower, upper) = variables.is_observed(series), variables.bounds(series, state)
    measured, nu = series.lower == series.upper, series.model.degrees_of_freedom(state)
    mean, found = variables.regression_mean(series, state), Filter.of(state_space(series, state))
    known = jnp.where(measured, lower - mean, 0)
    innovation = found.innovations(known)
    variance = state.sigma2 / jnp.where(seen, found.precision, 1)
    # The other rows get the interval (0, 1), since a NaN would reach the gradient through `where`.
    censored, centre = seen & ~measured, mean + known - innovation
    low, high = jnp.where(censored, lower - centre, 0), jnp.where(censored, upper - centre, 1)
    log_chance, weight = _weights(nu, jnp.clip(0, low, high) ** 2 / variance)
    mass = jax.nn.logsumexp(log_chance + _log_mass(low, high, jnp.sqrt(variance / weight)), 0)
    each = jnp.where(measured, innovations.log_density(nu, variance, innovation), mass)
    return jnp.where(seen, each + variables.log_jacobian(series, state), 0)


def _weights(nu: Scalar | None, square: Rows) -> tuple[Components, Components]:
    """`weight_mixture` on a grid fine enough for a gradient, which JAX lacks for a t's CDF."""
    if nu is None:
        return innovations.weight_mixture(nu, square)
    node = jnp.linspace(7, -50, 192)[:, None] * jnp.sqrt(2 / (nu + 1.5))
    moved, total = (
        node - jnp.log1p(square / nu),
        jax.nn.logsumexp(nu / 2 * (node - jnp.expm1(node))),
    )
    return nu / 2 * (moved - jnp.expm1(moved)) - total, jnp.exp(moved)


def _log_mass(low: Rows, high: Rows, sd: Components) -> Components:
    """Of N(0, sd²). The sampler's form has a kink at a limit, and no gradient at an open end."""
    mirrored = high > -low
    low, high = jnp.where(mirrored, -high, low), jnp.where(mirrored, -low, high)
    closed, top = jnp.isfinite(low), log_ndtr(high / sd)
    below = jnp.where(closed, log_ndtr(jnp.where(closed, low, 0) / sd) - top, -1)
    return top + jnp.where(closed, jnp.log(-jnp.expm1(below)), 0)
