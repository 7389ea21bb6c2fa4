"""The prior in the user's units: draws from it, replicates of those, and its density."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.data.observations import Observations
from jaxcens.engine.packing import pick
from jaxcens.engine.scaling import Scaling
from jaxcens.model import priors
from jaxcens.model.variables import State
from jaxcens.prediction.replicates import as_group
from jaxcens.results.arviz_io import AnyResult, Result, groups_of, native
from jaxcens.results.fitted import error_variance
from jaxcens.results.stored_format import SAMPLE, from_groups, to_groups


def _hyperparameters(data: Observations, settings: Settings) -> Any:
    units = Scaling.identity(len(data.names))
    return units.prior(settings.prior, data, Scaling.of(data, settings.prior))


def _stationary(random: np.random.Generator, count: int, order: int) -> np.ndarray:
    rho = np.empty((count, 0))
    for last in 2 * random.beta(*priors.partial_shapes(order), (count, order)).T - 1:
        rho = np.column_stack([rho - last[:, None] * rho[:, ::-1], last])
    return rho


def draw_prior(
    random: np.random.Generator, data: Observations, settings: Settings, count: int
) -> State:
    import scipy.stats

    prior, names = settings.prior, data.without_curves().names
    open_limit = data.y.unknown_limit.any() and not np.isfinite(prior.limit_range).all()
    if prior.is_flat(names).any() or not prior.sigma2_shape or open_limit:
        raise InputError(
            "To be drawn from, the prior must be proper; give beta_sd, sigma2_shape and "
            f"sigma2_scale{', and limit_range' * bool(open_limit)}."
        )
    hyper, continuous = _hyperparameters(data, settings), data.uneven and settings.order > 0
    sigma2 = prior.sigma2_scale / random.gamma(prior.sigma2_shape, size=count)
    root = np.linalg.cholesky(np.linalg.inv(prior.precision(names)))
    step = random.normal(size=(count, len(names))) @ root.T
    beta = np.zeros((count, len(data.names)))
    beta[:, data.unpenalised] = prior.mean(names) + step * sigma2[:, None] ** (prior.conjugate / 2)
    rho = _stationary(random, count, settings.order * (not continuous))
    found: dict[str, Any] = {"beta": beta, "sigma2": sigma2, "rho": rho}
    if continuous:
        found["tau"] = random.lognormal(hyper.log_tau_mean, hyper.log_tau_sd, count)
    if data.estimates_noise:
        share = random.random(count)
        found["noise_sd"] = np.sqrt(error_variance(State(**found)) * share / (1 - share))
    if settings.innovations == "t":
        law = scipy.stats.gamma(2, scale=1 / priors.NU_RATE)
        drawn = law.isf(law.sf(priors.NU_FLOOR) * (1 - random.random(count)))
        found["nu"] = drawn if settings.nu is None else np.full(count, settings.nu)
    if settings.pooled:
        found["group_sd"] = sd = hyper.group_sd_scale * np.abs(random.standard_cauchy(count))
        found["group_effect"] = sd[:, None] * random.normal(size=(count, len(data.starts)))
    if data.smooths:
        sds = hyper.group_sd_scale * np.abs(random.standard_cauchy((count, len(data.smooths))))
        found |= {
            "smooth_sd": sds,
            "beta": beta + sds @ data.in_smooth * random.normal(size=beta.shape),
        }
    if data.y.unknown_limit.any():
        found["limit"] = random.uniform(hyper.limit_range[0], hyper.limit_range[1], count)
    return State(**found)


def prior_predictive(idata: AnyResult, *, draws: int = 1000, seed: int = 0) -> Result:
    """A copy of the result with the groups `prior` and `prior_predictive`, for a proper prior."""
    groups, seed = groups_of(idata), require_whole("seed", seed, 0)
    fit, count = from_groups(groups), require_whole("draws", draws, 1)
    states = draw_prior(np.random.default_rng([seed, 1]), fit.data, fit.settings, count)
    blank = {"accepted": np.ones((1, count)), "last_error": np.empty(0)}
    unstored = dict.fromkeys(("imputed", "weight", "log_likelihood"))
    changes: dict[str, Any] = {"draws": pick(states, np.newaxis), **blank, **unstored}
    prior = to_groups(dataclasses.replace(fit, **changes))["posterior"]
    return native(groups | {"prior": prior, "prior_predictive": as_group(fit, states, seed, prior)})


def log_prior(idata: AnyResult) -> Result:
    """A copy of the result with the group `log_prior`, for ArviZ's sensitivity checks.

    Each is up to a constant. Pooled intercepts and a smooth's curves are left out, since a check
    should scale only the top level of a prior.
    """
    groups = groups_of(idata)
    fit = from_groups(groups)
    state: Any = fit.thinned(fit.size)
    prior = _hyperparameters(fit.data, fit.settings)
    distance, variance = state.beta - prior.beta_mean, error_variance(state)
    spread = (distance @ prior.beta_precision * distance).sum(1)
    spread /= state.sigma2 if prior.conjugate_rank else 1

    def half_cauchy(sd: np.ndarray) -> np.ndarray:
        return -np.log1p((sd / prior.group_sd_scale) ** 2).reshape(fit.size, -1).sum(1)

    densities = {
        "beta": lambda _: -(spread + prior.conjugate_rank * np.log(state.sigma2)) / 2,
        "sigma2": lambda x: (
            -(prior.sigma2_shape + 1) * np.log(x)
            - prior.sigma2_scale / x
            - np.log1p(prior.known_noise / variance)
        ),
        "tau": lambda x: (
            -np.log(x) - ((np.log(x) - prior.log_tau_mean) / prior.log_tau_sd) ** 2 / 2
        ),
        "noise_sd": lambda x: np.log(x * variance) - 2 * np.log(x**2 + variance),
        "nu": lambda x: np.log(x) - priors.NU_RATE * x,
        "group_sd": half_cauchy,
        "smooth_sd": half_cauchy,
    }
    found = {
        name: (SAMPLE, densities[name](getattr(state, name)).reshape(fit.accepted.shape))
        for name in fit.parameters()
        if name in densities  # the others are uniform
    }
    sample = {axis: np.atleast_1d(groups["posterior"][axis].values) for axis in SAMPLE}
    return native(groups | {"log_prior": xr.Dataset(found, sample)})
