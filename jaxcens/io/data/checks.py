"""Refuse, before any compiling, a model that the data cannot support."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, counted, listed
from jaxcens.base.rows import name_rows, rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.io.data import transform
from jaxcens.io.data.noise import check_noise
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.plausibility import doubts_of_data
from jaxcens.io.data.prior_scale import doubts_of_prior, suggested_prior

Matrix = Float[np.ndarray, "row coef"]


def check_process(data: Observations, order: int) -> None:
    if data.uneven and order > 1:
        raise InputError(
            f"The times are uneven, and AR({order}) errors need a regular grid. Use order=1 for "
            "continuous-time AR(1) errors or order=0 for none, or put the rows on a grid with "
            "freq=, such as freq='month'; rows in one step then need repeats='keep' and noise=True."
        )


def check_model(data: Observations, settings: Settings) -> None:
    with rows_labelled(data.labels):
        _check_model(data.without_curves(), settings)
        if data.smooths:
            _check_smooths(data, settings)


def check_and_warn(data: Observations, settings: Settings) -> None:
    """A doubt about the data often explains a refusal, so it comes first."""
    with rows_labelled(data.labels):
        for found in doubts_of_data(data):
            doubt(*found)
    check_model(data, settings)
    for found in doubts_of_prior(data.without_curves(), settings.prior):
        doubt(*found)


def _check_model(data: Observations, settings: Settings) -> None:
    check_process(data, settings.order)
    if data.y.missing.all():
        raise InputError("Every value of the response is missing; check the column and its flags.")
    if settings.order > data.age.max():
        raise InputError(
            f"Order {settings.order} needs more than {counted(settings.order, 'row')} in a series, "
            f"and the longest has {data.age.max() + 1}; lower the order."
        )
    check_noise(data, settings)
    if settings.pooled and len(data.group_names) < 2:
        raise InputError("Pooled intercepts need at least two groups; give group=.")
    if data.y.unknown_limit.any():
        _check_unknown_limit(data, settings)
    if transform.has_power(data.y.transform):
        _check_power(data, settings)
    _check_rank(data)
    settings.prior.mean(data.names)
    flat = settings.prior.is_flat(data.names)
    _check_enough_measured(data, settings, int(flat.sum()))
    _check_separation(data, flat)
    if not settings.prior.sigma2_scale and data.known_noise is None:
        _check_exact_fit(data)
        if settings.pooled:
            _check_spread_within_groups(data)
        if settings.innovations == "t":
            _check_ties(data, settings)


def _check_smooths(data: Observations, settings: Settings) -> None:
    if settings.method != "exact":
        raise InputError("The paper's algorithm has no smooths; use method='exact', or cr().")
    X = data.X[data.y.measured | data.y.interval]
    if not settings.prior.sigma2_scale and len(X) <= min(X.shape[1], np.linalg.matrix_rank(X) + 1):
        raise InputError(
            f"The smooths could pass through all {len(X)} measured values, so σ² has no proper "
            "posterior; give them fewer knots, as in smooth(x, 4), or use straight lines."
        )


def _check_power(data: Observations, settings: Settings) -> None:
    if settings.method != "exact":
        raise InputError("The paper's algorithm has no Box-Cox power; use method='exact'.")
    if data.y.unknown_limit.any():
        raise InputError("boxcox needs known limits; give the limit, or use log.")


def _check_unknown_limit(data: Observations, settings: Settings) -> None:
    if settings.method != "exact":
        raise InputError("The paper's algorithm needs known limits; use method='exact'.")
    y, (least, most) = data.y[data.y.unknown_limit | data.y.measured], settings.prior.limit_range
    if least >= y.upper.min() if y.left.any() else most <= y.lower.max():
        raise InputError(
            "limit_range excludes every limit that the measured values allow; widen it."
        )


def _unit_columns(X: Matrix) -> Matrix:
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
    X = _unit_columns(data.X[~data.y.missing])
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


def _check_enough_measured(data: Observations, settings: Settings, flat: int) -> None:
    measured = int((data.y.measured | data.y.interval).sum())
    needed = flat if settings.prior.sigma2_shape else flat + settings.order + 2
    if measured == 0 and needed:
        raise InputError(
            "Every value is censored or missing, and with no measured value the default prior "
            f"gives no proper posterior; add measured rows, or {suggested_prior(data)}."
        )
    if measured < needed:
        raise InputError(
            f"There are too few measured values: {measured}, where this model needs {needed}; "
            f"use fewer predictors or a lower order, or {suggested_prior(data)}."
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
    y, X = data.y, _unit_columns(data.filled_X[:, flat])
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
            f"gives no proper posterior. Remove or merge the term, or {suggested_prior(data)}."
        )


def _check_spread_within_groups(data: Observations) -> None:
    rows = data.y.measured | data.y.interval
    columns = pd.DataFrame(_unit_columns(np.column_stack([data.X, data.y.recorded])[rows]))
    within = (columns - columns.groupby(data.group[rows]).transform("mean")).to_numpy()
    X, y = within[:, :-1].round(14), within[:, -1]
    if np.abs(y - X @ np.linalg.lstsq(X, y)[0]).max() < 1e-13:
        raise InputError(
            "The groups' intercepts and the predictors fit the measured values exactly, so σ² has "
            f"no proper posterior; leave out pooled, or {suggested_prior(data)}."
        )


def _check_exact_fit(data: Observations) -> None:
    """Refuse data that some β fits with no error, since 1 / σ² then piles up at zero."""
    y, X = data.y, _unit_columns(data.filled_X)
    size = np.nanmax(np.abs(y.recorded)) or 1.0
    values = y.lower[y.measured] / size
    fitted = X[y.measured] @ np.linalg.lstsq(X[y.measured], values)[0]
    if np.abs(values - fitted).max(initial=0) > 1e-13:
        return
    if len(values) > 1 and np.ptp(values) == 0:
        raise InputError(
            f"The response is constant: every measured value is {values[0] * size:g}; check the "
            f"column, or {suggested_prior(data)}."
        )
    has_top, has_bottom = np.isfinite(y.upper) & ~y.measured, np.isfinite(y.lower) & ~y.measured
    ceiling = np.concatenate([y.upper[has_top], -y.lower[has_bottom]]) / size
    if (
        X.size
        and _feasible(X[y.measured], values, np.vstack([X[has_top], -X[has_bottom]]), ceiling)
        is not None
    ):
        raise InputError(
            "The predictors fit the response exactly, so σ² has no proper posterior; remove any "
            f"predictor made from the response, or {suggested_prior(data)}."
        )


def _check_ties(data: Observations, settings: Settings) -> None:
    """As σ falls, a row that is fitted exactly gains 1 / σ, and any other loses only σ^ν."""
    y, seen = data.y, ~data.y.missing
    cells = np.column_stack([data.X, data.group * settings.pooled])[seen]
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    saturated = cell.max() < len(data.names) + len(data.starts) * settings.pooled
    rows = pd.DataFrame(
        {"cell": cell * saturated, "value": np.where(y.measured, y.lower, np.nan)[seen]}
    )
    modes = rows.dropna().value_counts().reset_index().drop_duplicates("cell").set_index("cell")
    level = np.full(len(y), np.nan)
    level[seen] = modes["value"].reindex(rows["cell"])
    # With ρ near 1, a row that repeats the one before it is fitted exactly too.
    before = np.where(data.age > 0, np.roll(y.recorded, 1), np.nan)
    for centre in [level, before][: 1 + (settings.order > 0)]:
        fits = (y.lower <= centre) & (centre <= y.upper)
        tied, others = int((fits & y.measured).sum()), int((~fits & seen).sum())
        if tied > len(data.names) + settings.order and tied >= (settings.nu or 2) * others:
            levels = np.unique(transform.undo(y.transform, y.lower[y.measured]))
            step = f"{np.diff(levels).min():.6g}" if len(levels) > 1 else "1"
            # Two intervals that touch are fitted exactly at their common end.
            prior = f", and {suggested_prior(data)}" * (len(levels) < 3)
            raise InputError(
                f"{tied} of the {y.measured.sum()} measured values are tied, so with Student-t "
                "errors σ² has no proper posterior. If they are rounded, fit them as intervals: "
                f"pass rounded={step} to censor or fit_table (--rounded {step}){prior}. If they "
                "sit at a limit, censor them with floor= or ceiling=; or else use normal "
                "innovations."
            )
