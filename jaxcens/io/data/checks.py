"""Refuse data that give the regression and its errors no proper posterior."""

import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.rows import name_rows
from jaxcens.base.settings import Settings
from jaxcens.io.data.noise import require_noise_for_replicates
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.prior_scale import suggested_prior

Matrix = Float[np.ndarray, "row coef"]


def check_process(data: Observations, order: int) -> None:
    if data.uneven and order > 1:
        raise InputError(
            f"The times are uneven, and AR({order}) errors need a regular grid.",
            "Use order=1 for continuous-time AR(1) errors or order=0 for none, or put the rows "
            "on a grid with freq=, such as freq='month'; rows in one step then need "
            "repeats='keep' and noise=True.",
        )


def check_rows(data: Observations, order: int) -> None:
    check_process(data, order)
    if data.y.missing.all():
        raise InputError("Every value of the response is missing; check the column and its flags.")
    if order > data.age.max():
        raise InputError(
            f"Order {order} needs more than {counted(order, 'row')} in a series, "
            f"and the longest has {data.age.max() + 1}; lower the order."
        )
    require_noise_for_replicates(data, order, "pass noise=True (--noise) too")


def scale_is_free(data: Observations, settings: Settings) -> bool:
    """Whether nothing but the data keeps σ² from zero."""
    return not settings.prior.sigma2_scale and data.known_noise is None


def check_bounded(data: Observations, settings: Settings) -> None:
    _check_rank(data)
    settings.prior.mean(data.names)
    flat = settings.prior.is_flat(data.names)
    _check_enough_measured(data, settings, int(flat.sum()))
    _check_separation(data, flat)
    if scale_is_free(data, settings):
        _check_exact_fit(data)


def unit_columns(X: Matrix) -> Matrix:
    largest = np.abs(X).max(0, initial=0)
    return X / np.where(largest > 0, largest, 1)


def _null_space(X: Matrix) -> Float[np.ndarray, "coef direction"]:
    if not X.size:
        return np.eye(X.shape[1])
    _, singular, directions = np.linalg.svd(np.linalg.qr(X, mode="r"))
    return directions[(singular > 1e-12 * singular[0]).sum() :].T


def _involved(names: np.ndarray, directions: np.ndarray) -> str:
    size = np.abs(directions).reshape(len(names), -1).max(1)
    return listed(names[size > 1e-6 * size.max()], 10)


def _check_rank(data: Observations) -> None:
    X = unit_columns(data.X[~data.y.missing])
    if len(X) < X.shape[1]:
        raise InputError(
            f"There are too few values: {len(X)} for {X.shape[1]} coefficients; use "
            "fewer predictors."
        )
    null = _null_space(X)
    if null.size:
        raise InputError(
            f"These columns are collinear or zero on the rows with a response: "
            f"{_involved(np.array(data.names), null)}; remove one. X should not hold the intercept."
        )


def check_side(data: Observations, side: str, called: str, constant: bool) -> None:
    """With `constant`, the model has a constant beside these predictors."""
    values = data.sides[side].values[~data.y.missing]
    X = unit_columns(np.column_stack([values, np.ones(len(values))]) if constant else values)
    null = _null_space(X)
    if null.size:
        names = _involved(np.array(data.sides[side].names), null[: values.shape[1]])
        raise InputError(
            f"In {called}, these columns are collinear or constant on the rows with a response: "
            f"{names}; remove one."
        )


def _check_enough_measured(data: Observations, settings: Settings, flat: int) -> None:
    measured = int((data.y.measured | data.y.interval).sum())
    lags = settings.order + settings.ma + settings.lagged
    needed = flat if settings.prior.sigma2_shape else flat + lags + 2
    if measured == 0 and needed:
        raise InputError(
            "Every value is censored or missing, and with no measured value the default prior "
            "gives no proper posterior.",
            f"add measured rows, or {suggested_prior(data)}.",
        )
    if measured < needed:
        raise InputError(
            f"There are too few measured values: {measured}, where this model needs {needed}.",
            f"use fewer predictors or a lower order, or {suggested_prior(data)}.",
        )


def _feasible(
    equal: Matrix, to: np.ndarray, below: Matrix, ceiling: np.ndarray
) -> np.ndarray | None:
    """A b with `equal` b = `to` and `below` b ≤ `ceiling`, if there is one."""
    from scipy.optimize import linprog

    found = linprog(np.zeros(equal.shape[1]), below, ceiling, equal, to, bounds=(None, None))
    return found.x if found.status == 0 else None


def _check_separation(data: Observations, flat: np.ndarray) -> None:
    """Refuse a direction of β that only ever takes censored rows further past their limits."""
    y, X = data.y, unit_columns(data.filled_X[:, flat])
    null = _null_space(X[y.measured | y.interval])
    if not null.size:
        return
    outward = (y.right.astype(float) - y.left)[:, None] * (X @ null)
    found = _feasible(outward.sum(0)[None], np.ones(1), -outward, np.zeros(len(X)))
    if found is not None:
        rows = data.source[outward @ found > 1e-9]
        raise InputError(
            f"Nothing bounds the effect of {_involved(np.array(data.names)[flat], null @ found)}: "
            f"the {name_rows(rows)} that inform it are all censored on one side, so the flat prior "
            f"gives no proper posterior.",
            f"Remove or merge the term, or {suggested_prior(data)}.",
        )


def _check_exact_fit(data: Observations) -> None:
    """Refuse data that some β fits with no error, since 1 / σ² then piles up at zero."""
    y, X = data.y, unit_columns(data.filled_X)
    size = np.nanmax(np.abs(y.recorded)) or 1.0
    values = (y.lower - data.offset)[y.measured] / size
    fitted = X[y.measured] @ np.linalg.lstsq(X[y.measured], values)[0]
    if np.abs(values - fitted).max(initial=0) > 1e-13:
        return
    if len(values) > 1 and np.ptp(values) == 0:
        raise InputError(
            f"The response is constant: every measured value is {values[0] * size:g}.",
            f"check the column, or {suggested_prior(data)}.",
        )
    has_top, has_bottom = np.isfinite(y.upper) & ~y.measured, np.isfinite(y.lower) & ~y.measured
    ceiling = (
        np.append((y.upper - data.offset)[has_top], (data.offset - y.lower)[has_bottom]) / size
    )
    bounded = np.vstack([X[has_top], -X[has_bottom]])
    if X.size and _feasible(X[y.measured], values, bounded, ceiling) is not None:
        raise InputError(
            "The predictors fit the response exactly, so σ² has no proper posterior.",
            f"remove any predictor made from the response, or {suggested_prior(data)}.",
        )
