"""The starting point: feasible generalised least squares, with the limits taken as values."""

import numpy as np
from jaxtyping import Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import RoughFit
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Series, State
from jaxcens.io.data.observations import Observations
from jaxcens.run.scaling import Scaling

Vector = Float[np.ndarray, " size"]


def _yule_walker(u: Vector, order: int) -> Vector:
    """The biased autocovariances make this estimate stationary."""
    covariance = np.array([u[lag:] @ u[: len(u) - lag] for lag in range(order + 1)])
    covariance[0] = covariance[0] * (1 + 1e-6) + 1e-12
    lags = np.arange(order)
    return np.linalg.solve(covariance[np.abs(lags[:, None] - lags)], covariance[1:])


def feasible_gls(
    y: Vector, X: Float[np.ndarray, "coef row"], order: int
) -> tuple[Vector, float, Vector]:
    """β, σ² and ρ by Cochrane-Orcutt, for orthonormal predictors and NaN where y is missing."""
    seen = ~np.isnan(y)
    beta = X[:, seen] @ y[seen] / seen.sum()
    u = np.where(seen, y - beta @ X, 0)
    rho = _yule_walker(u, order)
    columns = np.vstack([X, u])
    filtered = columns[:, order:] - sum(
        r * columns[:, order - lag : -lag] for lag, r in enumerate(rho, 1)
    )
    products = filtered @ filtered.T
    # A hundredth of a row keeps a column that the filter wipes out at its first estimate.
    step = np.linalg.solve(products[:-1, :-1] + 0.01 * np.eye(len(X)), products[:-1, -1])
    sigma2 = np.sum((filtered[-1] - step @ filtered[:-1]) ** 2) / seen.sum()
    rho = _yule_walker(u - seen * (step @ X), order)
    return beta + step, float(sigma2) if sigma2 > 1e-12 else 1.0, rho


def starting_state(
    data: Observations, settings: Settings, scaling: Scaling, series: Series, prior: Hyperparameters
) -> State:
    """In the units of `series` and `prior`, which `scaling` has been applied to."""
    y = data.box_cox.from_logs(data.y.recorded, data.box_cox.power or 0)
    y = (y - scaling.centre) / scaling.scale
    X, free = np.asarray(series.X), data.unpenalised
    beta = np.zeros(len(X))
    offset = data.offset / scaling.scale
    beta[free], sigma2, rho = feasible_gls(y - offset, X[free, : len(y)], settings.order)
    latent = np.where(np.asarray(series.age) < 0, series.lower, beta @ X)
    latent[: len(y)] = np.where(np.isnan(y), latent[: len(y)] + offset, y)
    state = series.model.start(RoughFit(data, prior, y, beta, sigma2, rho))
    rows = {values.name: np.full_like(latent, values.start) for values in series.model.rows}
    return state._replace(latent=latent, **rows)
