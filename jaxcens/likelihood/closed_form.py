"""The likelihood where it needs no simulation, and its maximum to full precision."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jaxtyping import Float

from jaxcens.data.observations import Observations
from jaxcens.engine import machine
from jaxcens.likelihood.ellipse import Ellipse
from jaxcens.model.components import state_space
from jaxcens.model.kalman import Filter
from jaxcens.model.parameters import Free, Unconstrained
from jaxcens.model.variables import Rows, Series, regression_mean
from jaxcens.numerics import compiling

Vector = Float[np.ndarray, " size"]
_REACH, _STEP = 10.0, 2e-3  # in posterior sds


def has_closed_form(data: Observations, order: int, normal: bool) -> bool:
    """The errors are normal and none is censored, or no observed row depends on a latent one."""
    latent, follows = ~data.y.measured, np.full(len(data), data.noisy)
    for lag in range(1, order + 1):
        follows[lag:] |= latent[:-lag] & (data.age[lag:] >= lag)
    uncensored = (data.y.measured | data.y.missing).all()
    return bool(not (follows & ~data.y.missing).any() or (normal and uncensored))


def log_probability(lower: Any, upper: Any, centre: Any, scale: Any, nu: Any) -> np.ndarray:
    """log P(lower ≤ W ≤ upper) for a normal or Student-t W, or its density where they are equal."""
    import scipy.stats

    law, shape = (scipy.stats.norm, ()) if nu is None else (scipy.stats.t, (nu,))
    low, high = (lower - centre) / scale, (upper - centre) / scale
    # Mirror the interval into the left tail, where probabilities keep their digits.
    near, far = law.logcdf([np.minimum(high, -low), np.minimum(low, -high)], *shape)
    with np.errstate(divide="ignore"):
        mass = near + np.log1p(-np.exp(far - near))
    return np.where(lower == upper, law.logpdf(low, *shape) - np.log(scale), mass)


@compiling.Program
def _one_step_ahead(series: Series, form: Unconstrained, free: Free) -> tuple[Rows, Rows, Any]:
    """Each row's centre and precision given the measured rows before it; and ν."""
    state = form.state(free)
    mean, found = regression_mean(series, state), Filter.of(state_space(series, state))
    errors = jnp.where(series.lower == series.upper, series.lower - mean, 0)
    return mean + errors - found.innovations(errors), found.precision / state.sigma2, state.nu


def _log_likelihood(series: Any, form: Unconstrained, free: Vector) -> float:
    centre, precision, nu = jax.device_get(_one_step_ahead(series, form, free))
    rows = (series.age >= 0) & (np.isfinite(series.lower) | np.isfinite(series.upper))
    law = centre[rows], precision[rows] ** -0.5, nu
    return float(log_probability(series.lower[rows], series.upper[rows], *law).sum())


def central_differences(function: Callable[[Vector], Any], z: Vector) -> np.ndarray:
    steps = _STEP * np.eye(len(z))
    return np.array([function(z + step) - function(z - step) for step in steps]) / (2 * _STEP)


def maximise(
    series: Series, form: Unconstrained, ellipse: Ellipse
) -> tuple[Vector, Float[np.ndarray, "free free"], float]:
    """The free vector at the maximum, the information there in the ellipse's units, and its height.

    `series` is in the units of the ellipse, which make every step about equally long.
    """
    series = jax.device_get(series)

    def loss(z: Vector) -> float:
        machine.check_stop()
        free = ellipse.centre + z @ ellipse.root
        return -_log_likelihood(series, form, free)

    def gradient(z: Vector) -> Vector:
        return central_differences(loss, z)

    start = np.zeros(len(ellipse.centre))
    bounds, tight = [(-_REACH, _REACH)] * len(start), {"ftol": 1e-15, "gtol": 1e-7}
    z = scipy.optimize.minimize(loss, start, jac=gradient, bounds=bounds, options=tight).x
    return ellipse.centre + z @ ellipse.root, central_differences(gradient, z), -loss(z)
