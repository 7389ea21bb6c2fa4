"""The likelihood where it needs no simulation, and its maximum to full precision."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from jaxtyping import Float

from jaxcens.data.observations import Observations
from jaxcens.engine import machine
from jaxcens.likelihood.unbounded import Chart, Ellipse, Free
from jaxcens.model.process import process_band
from jaxcens.model.variables import Series, State
from jaxcens.numerics import compiling

Vector = Float[np.ndarray, " size"]
_REACH, _STEP = 10.0, 2e-3  # in posterior sds


def _follows_latent(data: Observations, order: int) -> np.ndarray:
    latent, follows = ~data.y.measured, np.zeros(len(data), bool)
    for lag in range(1, order + 1):
        follows[lag:] |= latent[:-lag] & (data.age[lag:] >= lag)
    return follows & ~data.y.missing


def has_closed_form(data: Observations, order: int, normal: bool) -> bool:
    """No observed row depends on a latent one, or the errors are normal and none is censored."""
    uncensored = (data.y.measured | data.y.missing).all()
    return bool(not _follows_latent(data, order).any() or (normal and uncensored))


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
def _state_and_band(series: Series, chart: Chart, free: Free) -> tuple[State, jax.Array]:
    state = chart.state(free)
    return state, process_band(series, state)


def _log_likelihood(series: Any, chart: Chart, free: Vector, rows: int, chained: bool) -> float:
    state, band = jax.device_get(_state_and_band(series, chart, free))
    band, mean, sd = band[:, :rows], (state.beta @ series.X)[:rows], np.sqrt(state.sigma2)
    lower, upper = series.lower[:rows] - mean, series.upper[:rows] - mean
    known, missing = np.where(lower == upper, lower, 0), np.isinf(lower) & np.isinf(upper)
    lags = range(len(band))
    Q = scipy.sparse.diags([band[lag, lag:] for lag in lags], [-lag for lag in lags], format="csc")
    innovation = Q @ known
    if not chained:
        each = log_probability(lower, upper, known - innovation / band[0], sd / band[0], state.nu)
        return float(each[~missing].sum())
    # The missing rows are jointly normal given the others, with a banded precision.
    part = Q[:, missing]
    precision, pull = part.T @ part, part.T @ innovation
    diagonals = [np.pad(precision.diagonal(-lag), (0, min(lag, len(pull)))) for lag in lags]
    factor = scipy.linalg.cholesky_banded(diagonals[: len(pull)], lower=True)
    squares = innovation @ innovation - pull @ scipy.linalg.cho_solve_banded((factor, True), pull)
    spread = (~missing).sum() * np.log(2 * np.pi * sd**2) + squares / sd**2
    return float(np.log(band[0]).sum() - np.log(factor[0]).sum() - spread / 2)


def central_differences(function: Callable[[Vector], Any], z: Vector) -> np.ndarray:
    steps = _STEP * np.eye(len(z))
    return np.array([function(z + step) - function(z - step) for step in steps]) / (2 * _STEP)


def maximise(
    data: Observations, series: Series, chart: Chart, ellipse: Ellipse, order: int
) -> tuple[Vector, Float[np.ndarray, "free free"], float]:
    """The free vector at the maximum, the information there in the ellipse's units, and its height.

    `series` is `data` in the units of the ellipse, which make every step about equally long.
    """
    chained, on_device = bool(_follows_latent(data, order).any()), jax.device_get(series)

    def loss(z: Vector) -> float:
        machine.check_stop()
        free = ellipse.centre + z @ ellipse.root
        return -_log_likelihood(on_device, chart, free, len(data), chained)

    def gradient(z: Vector) -> Vector:
        return central_differences(loss, z)

    start = np.zeros(len(ellipse.centre))
    bounds, tight = [(-_REACH, _REACH)] * len(start), {"ftol": 1e-15, "gtol": 1e-7}
    z = scipy.optimize.minimize(loss, start, jac=gradient, bounds=bounds, options=tight).x
    return ellipse.centre + z @ ellipse.root, central_differences(gradient, z), -loss(z)
