"""`simulate`: censored series from the model."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.fitting.stated_parameters import arranged_for, given_state, stated_among
from jaxcens.base.arguments import require_choice, require_number, require_whole
from jaxcens.base.arrays import as_floats, per_row
from jaxcens.base.errors import InputError
from jaxcens.base.options import switch
from jaxcens.base.settings import Settings
from jaxcens.core.model.variables import State
from jaxcens.core.parts import EVERY_PART, every_part, model_of
from jaxcens.core.parts.part import Part
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations, design
from jaxcens.io.data.transform import BoxCox
from jaxcens.io.data.types import Frequency, Labels, Numbers, Predictors, Times
from jaxcens.run import machine, packing
from jaxcens.run.simulated_series import draw_like

Latent = Float[np.ndarray, "*replicate row"]
_USUAL_CENSORING, USUAL_NOISE_NU = 0.4, 3.0
POWER_ABOUT_ONE = ("log", math.e), ("centre", 0.0), ("boxcox", None)


@dataclasses.dataclass(frozen=True)
class Simulation:
    """What `simulate` returns. Rows are in the order of its arguments.

    Attributes:
        y: What was observed.
        latent: The values before censoring.
        X: The predictors, as they were given.
        limit: Each row's limit.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> print((sim.latent <= sim.y.upper).all())
        True
    """

    y: Censored
    latent: Latent
    X: Predictors | None
    limit: Latent


def simulate(
    n: int,
    *,
    beta: Numbers,
    sigma2: float,
    rho: Numbers | None = None,
    X: Predictors | None = None,
    censoring: float | None = None,
    limit: Numbers | None = None,
    side: str = "left",
    missing: Numbers = 0.0,
    replicates: int | None = 100,
    seed: int = 0,
    intercept: bool = True,
    tau: float | None = None,
    nu: float | None = None,
    time: Times | None = None,
    freq: Frequency | None = None,
    group: Labels | None = None,
    group_sd: float | None = None,
    hide_limit: bool = False,
    noise_sd: Numbers | None = None,
    repeats: str = "refuse",
    outliers: bool = False,
    noise_nu: float | None = None,
    slow_sd: float | None = None,
    slow_tau: float | None = None,
    power: float | None = None,
    theta: Numbers | None = None,
    sigma: Predictors | None = None,
    sigma_beta: Numbers | None = None,
    slopes: Predictors | None = None,
    group_slope_sd: Numbers | None = None,
    offset: Numbers | None = None,
    curves: Predictors | None = None,
    smooth_sd: float | None = None,
    seasonal: int = 0,
    predictor_limit: float | None = None,
    parts: Sequence[Part] = (),
    **parameters: Numbers,
) -> Simulation:
    """Draw series of n rows from a stationary start, and censor them.

    Args:
        n: The number of rows in each series.
        beta: The coefficients, with the intercept first.
        sigma2: The variance of the innovations; or on uneven times, of the errors.
        rho: The autoregressive coefficients.
        X: Predictors without the intercept: shape (n, k), or (replicates, n, k).
        censoring: The share of each series to censor, at its own quantile. With no `limit` the
            default is 0.4.
        limit: A fixed limit, or one a row, in place of `censoring`.
        side: left for a detection limit, or right for a ceiling.
        missing: The chance that a row is missing, or a mask of the missing rows.
        replicates: How many series; None gives one, without the leading axis.
        seed: The same seed gives the same answer.
        intercept: Whether to add a constant to the predictors.
        tau: On uneven times, the time over which the correlation falls to 0.37. It takes the place
            of `rho`.
        nu: The degrees of freedom of Student-t innovations.
        time: Each row's date or time. Without it, the rows are consecutive steps.
        freq: The grid of the times, as for `fit`.
        group: A label for each row, as for `fit`.
        group_sd: Give each group a normal intercept with this sd.
        hide_limit: Report the censored rows with no limit, as `limit="estimate"` does.
        noise_sd: The sd of measurement noise: one number, or one for each row.
        repeats: What to do with rows that share a time, as for `fit`.
        outliers: Student-t noise, with 3 degrees of freedom unless `noise_nu` is given.
        noise_nu: The degrees of freedom of Student-t noise.
        slow_sd: The sd of a slow process.
        slow_tau: The time scale of that process.
        power: `latent` and `limit` are (value^power - 1) / power, and `y` is as from `boxcox()`.
        theta: The coefficients of a moving average, for ARMA errors.
        sigma: Predictors of the log of the errors' sd, as for `fit`.
        sigma_beta: Their coefficients.
        slopes: Predictors on which each group has its own normal slope, beside any in `beta`.
        group_slope_sd: The sds of those slopes.
        offset: A known term of the mean, for each row.
        curves: The columns of a smooth, whose coefficients are normal and new in each series.
        smooth_sd: Their sd.
        seasonal: The steps in a season, for `seasonal_rho`.
        predictor_limit: A detection limit for the first predictor. The result's X is then a dict
            of columns, as `fit` takes it; or a list of those, one for each replicate.
        parts: Further parts of the model, as for `fit`.
        **parameters: Theirs; or `seasonal_rho`; or `phi`, for a lagged response; or `walk_sd`, for
            a random walk; or `group_corr`, for each pair of the groups' effects.

    Returns:
        A `Simulation`, with the censored series and the values behind them.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=4)
        >>> sim.y.shape
        (4, 100)
    """
    if switch("outliers", outliers) and noise_nu is None:
        noise_nu = USUAL_NOISE_NU
    n, random = require_whole("n", n, 1), np.random.default_rng(require_whole("seed", seed, 0))
    count = 1 if replicates is None else require_whole("replicates", replicates, 1)
    machine.require_memory(64 * count * n, "simulate fewer replicates at a time, or use study")
    each = _each_design(X, count, n, intercept)
    known = every_part(parts)
    stated = stated_among(locals(), known, "limit", "group_sd", "noise_sd", "power", "smooth_sd")
    correlations = stated.pop("group_corr")
    data, settings, state = arranged_for(
        np.zeros(n),
        cast("Any", X)[0] if np.ndim(cast("Any", X)) == 3 else X,
        given_state(stated, known),
        noise_sd,
        parts,
        seasonal,
        intercept=intercept,
        time=time,
        freq=freq,
        repeats="keep" if repeats == "mean" else repeats,  # a mean is the fit's affair
        group=group,
        sigma=sigma,
        slopes=slopes,
        offset=offset,
    )
    states = packing.stack([state] * count)
    if group is None and (group_sd is not None or slopes is not None):
        name = "group_sd" if slopes is None else "group_slope_sd"
        raise InputError(f"{name} is a spread among groups; give group= too.")
    if slopes is not None:
        sds = [require_number("group_slope_sd", sd) for sd in state.group_slope_sd]
        states = states._replace(
            group_slope=random.normal(0, sds, (count, len(data.starts), len(sds)))
        )
    if group_sd is not None:
        spread = require_number("group_sd", group_sd)
        effects = random.normal(0, spread, (count, len(data.starts)))
        settings, states = settings.changed(pooled=True), states._replace(group_effect=effects)
    if correlations is not None:
        states = _correlated(random, states, group_sd, correlations)
    latent = draw_rows(random, data, settings, states, each)
    if (curves is None) != (smooth_sd is None):
        raise InputError(
            "smooth_sd is the sd of the coefficients of curves; give both, or neither."
        )
    if curves is not None:
        if settings.lagged:
            raise InputError("A lagged response cannot be simulated with curves; put them in X.")
        basis = design(curves, n, False)[0].T
        latent += (
            random.normal(0, require_number("smooth_sd", smooth_sd), (count, len(basis))) @ basis
        )
    found = observe(random, latent, censoring, limit, side, missing, hide_limit)
    one = 0 if replicates is None else slice(None)
    y = found.y if power is None else _with_power(found.y, require_number("power", power, -np.inf))
    if predictor_limit is not None:
        columns = np.broadcast_to(each, (count, *each.shape[1:]))[..., intercept:]
        X = _with_limit(random, columns, data.names[intercept:], predictor_limit)[one]
    return Simulation(y[one], latent[one], X, found.limit[one])


def _with_limit(random: np.random.Generator, X: Any, names: Sequence[str], limit: float) -> Any:
    if not names:
        raise InputError("predictor_limit is that of the first predictor; give X too.")
    first = observe(random, X[..., 0], None, limit, "left", 0).y
    return [dict(zip(names, [first[i], *x.T[1:]], strict=True)) for i, x in enumerate(X)]


def _correlated(random: np.random.Generator, states: State, group_sd: Any, stated: Any) -> State:
    """With the slopes drawn again, given the intercepts."""
    pairs, count = as_floats("group_corr", stated).ravel(), len(states.sigma2)
    size = np.size(states.get("group_slope_sd", ())) // count + (group_sd is not None)
    rows, found = np.triu_indices(size, 1), np.eye(size)
    if len(pairs) == len(rows[0]):
        found[rows[::-1]] = pairs
    if size < 2 or len(pairs) != len(rows[0]) or not np.linalg.eigvalsh(found).min() > 0:
        raise InputError(
            f"group_corr is {stated!r}; give a valid correlation for each pair of the groups' "
            "effects, which are those of group_sd and then of slopes."
        )
    given = states._replace(
        group_corr=np.tile(pairs, (count, 1)), group_sd=np.full(count, group_sd)
    )
    return states._replace(
        group_slope=EVERY_PART.parameters["group_slope"].draw(random, None, given)
    )


def _with_power(y: Censored, power: float) -> Censored:
    """The centre is fixed at 0, so that a fit's coefficients are those that were simulated."""
    if (1 + power * y.recorded <= 0).any():
        raise InputError(
            f"Some values or limits lie past {-1 / power:.3g}, which no positive value reaches "
            f"under the power {power:g}; move the intercept away from that, or lower the variance."
        )
    arrays, box_cox = y.arrays(), BoxCox(power=power)
    for name in ("lower", "upper", "floor", "ceiling"):
        finite = np.isfinite(arrays[name])
        logs = box_cox.to_logs(np.where(finite, arrays[name], 0), None)
        arrays[name] = np.where(finite, logs, arrays[name])
    return Censored(**arrays, transform=POWER_ABOUT_ONE)


def _each_design(X: Any, count: int, n: int, intercept: bool) -> np.ndarray:
    if np.ndim(X) < 3:
        return design(X, n, intercept)[0][None]
    if len(X) != count:
        raise InputError(f"X is given for {len(X)} replicates, not {count}; give one for each.")
    each = np.stack([design(one, n, intercept)[0] for one in X])
    if not np.isfinite(each).all():
        raise InputError("X is NaN or infinite in some replicate; fill it in.")
    return each


def draw_rows(
    random: np.random.Generator,
    data: Observations,
    settings: Settings,
    states: State,
    X: Float[np.ndarray, "replicate row coef"],
) -> Latent:
    """Latent series in the order of the user's rows, as X is."""
    model = model_of(settings, data)
    errors = draw_like(random, data, model, states._replace(beta=0 * states.beta))
    mean = (X @ np.asarray(states.beta)[:, :, None])[:, :, 0]
    if settings.lagged:  # the errors already hold what the start and the other terms bring
        series, mean = packing.pack_series(data, model, len(data)), mean[:, data.source]
        carried, rest = (model.mean(series, states, values) for values in (mean, 0 * mean))
        mean = data.in_source_order(carried - rest)
    return data.in_source_order(errors) + mean


def observe(
    random: np.random.Generator,
    latent: Latent,
    censoring: float | None,
    limit: Any,
    side: str,
    missing: Any,
    hide_limit: bool = False,
) -> Simulation:
    """What an instrument and a patchy record leave of latent series."""
    require_choice("side", side, ("left", "right"))
    sign = 1 if side == "left" else -1
    if limit is not None and censoring is not None:
        raise InputError("Both censoring and limit are given; give a share or a limit.")
    if limit is None:
        share = _share("censoring", _USUAL_CENSORING if censoring is None else censoring)
        floor = np.quantile(sign * latent, share, axis=1, keepdims=True) if share else np.nan
        limit = np.broadcast_to(sign * floor, latent.shape)
    limits = per_row("limit", limit, latent.shape)
    if np.ndim(missing):
        absent = per_row("missing", missing, latent.shape) != 0
    else:
        absent = random.random(latent.shape) < _share("missing", missing)
    censored = sign * latent <= sign * limits
    if hide_limit and pd.DataFrame(limits).nunique(axis=1, dropna=False).max() > 1:
        raise InputError("Only one limit a series can be hidden; give one number as the limit.")
    near = np.where(absent, np.nan, np.where(censored, limits, latent))
    far = np.where(censored & ~absent, -sign * np.inf, near)
    stated = as_floats("limit", np.nan if hide_limit else limits)
    y = Censored(
        *((far, near) if side == "left" else (near, far)),
        floor=stated if side == "left" else np.nan,
        ceiling=np.nan if side == "left" else stated,
        unknown_limit=censored & ~absent & hide_limit,
    )
    return Simulation(y, latent, None, limits)


def _share(name: str, value: Any) -> float:
    return 0.0 if value == 0 else require_number(name, value, 0, 1)
