"""The starting point: feasible generalised least squares, with the limits taken as values."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.description import FirstEstimates
from jaxcens.core.model.parameters import first_state
from jaxcens.core.model.variables import Series, State
from jaxcens.io.data.observations import Observations
from jaxcens.run.scaling import Scaling, slow_tau_median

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
    return (
        beta + step,
        float(sigma2) if sigma2 > 1e-12 else 1.0,
        _yule_walker(u - seen * (step @ X), order),
    )


def starting_state(
    data: Observations, series: Series, scaling: Scaling, settings: Settings
) -> State:
    """In the units of `series`, which `scaling` has been applied to."""
    box_cox = data.box_cox._replace(power=data.box_cox.power or 0.0)
    y = (box_cox.from_logs(data.y.recorded, None) - scaling.centre) / scaling.scale
    X = np.asarray(series.X)
    beta, free = np.zeros(len(X)), data.unpenalised
    beta[free], sigma2, rho = feasible_gls(y, X[free, : len(y)], settings.order)
    latent = np.where(np.asarray(series.age) < 0, series.lower, beta @ X)
    latent[: len(y)] = np.where(np.isnan(y), latent[: len(y)], y)
    limit = None
    if series.unknown_limit is not None:
        bound = data.y.recorded[data.y.unknown_limit]
        least, most = settings.prior.limit_range
        limit = np.clip(bound[0] if len(bound) else 0, least, most)
        latent[np.asarray(series.unknown_limit)] = limit = (limit - scaling.centre) / scaling.scale
    slow_tau = slow_tau_median(data, settings.prior) / scaling.time_unit
    state: Any = first_state(FirstEstimates(data, settings, beta, sigma2, rho, limit, slow_tau))
    return state._replace(
        latent=latent,
        weight=np.ones_like(latent) if settings.heavy_tails else None,
        signal=np.zeros_like(latent) if data.noisy else None,
        slow=np.zeros_like(latent) if settings.slow else None,
        outlying=np.zeros_like(latent) if settings.outliers else None,
    )
