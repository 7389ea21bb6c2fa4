"""The prior in the user's units: draws from it, replicates of those, and its density."""

import functools
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxcens.analysis.fitting.result_or_data import data_and_settings, is_result, table_and_settings
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.prediction.predictive import as_group
from jaxcens.analysis.results.arviz_io import AnyResult, Result, groups_of, native
from jaxcens.analysis.results.fitted import Fitted, to_own_units
from jaxcens.analysis.results.stored_format import SAMPLE, Groups, from_groups, to_groups
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError, listed
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import RoughFit
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import State
from jaxcens.core.parts.regression import BETA
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.types import Predictors, Response
from jaxcens.run import machine
from jaxcens.run.packing import pick, stack
from jaxcens.run.scaling import stated_prior


def draw_prior(
    random: np.random.Generator, data: Observations, settings: Settings, count: int
) -> State:
    prior, names = settings.prior, data.without_curves().names
    open_limit = data.y.unknown_limit.any() and not np.isfinite(prior.limit_range).all()
    if prior.is_flat(names).any() or not prior.sigma2_shape or open_limit:
        raise InputError(
            "To be drawn from, the prior must be proper; give beta_sd, sigma2_shape and "
            f"sigma2_scale{', and limit_range' if open_limit else ''}."
        )
    hyper = stated_prior(data, settings)
    zeros = np.zeros(len(data.names)), 0.0, np.zeros(settings.order)
    first = RoughFit(data, hyper, data.y.recorded, *zeros)
    states = stack([hyper.model.start(first)] * count)
    # β comes last, since its prior may depend on σ² and on the smooths' sds.
    for parameter in sorted(hyper.model.estimated(states), key=lambda p: p is BETA):
        states = states._replace(**{parameter.name: parameter.draw(random, hyper, states)})
    return states


def prior_predictive(
    idata: AnyResult | Response | None = None,
    X: Predictors | pd.DataFrame | str | os.PathLike[str] | None = None,
    *,
    draws: int = 1000,
    seed: int = 0,
    **options: object,
) -> Result:
    """Draws from a proper prior, and the series that they give, censored as the data were.

    It needs no fit: give it the arguments of `fit` or of `fit_table`, and no posterior is sampled.

    Args:
        idata: `fit`'s y, or `fit_table`'s formula; or a result, or the path of a saved one.
        X: `fit`'s predictors, or `fit_table`'s table.
        draws: How many draws to take from the prior.
        seed: The same seed gives the same answer.
        **options: Any other argument of `fit` or `fit_table`, such as `prior`.

    Returns:
        The groups `prior` and `prior_predictive`: in a copy of the result, or else beside
        `observed_data` and `constant_data`.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> prior = jc.Prior(beta_sd=5, sigma2_shape=3, sigma2_scale=2)
        >>> jc.prior_predictive(sim.y, prior=prior, draws=200)["prior_predictive"]["y"].shape
        (1, 200, 100)
    """
    seed, count = require_whole("seed", seed, 0), require_whole("draws", draws, 1)
    data, settings, groups = _described(idata, X, options)
    states = draw_prior(np.random.default_rng([seed, 1]), data, settings, count)
    fit = Fitted(data, settings, pick(states, np.newaxis), np.ones((1, count)), np.empty(0))
    own = to_groups(fit)
    groups = groups or {name: own[name] for name in ("observed_data", "constant_data")}
    prior = own["posterior"]
    return native(groups | {"prior": prior, "prior_predictive": as_group(fit, states, seed, prior)})


def _described(
    first: Any, second: Any, options: dict[str, Any]
) -> tuple[Observations, Settings, Groups]:
    """With the groups of the result, if it is one."""
    if first is None:  # they may come under their names in `fit` or `fit_table`
        first = options.pop("formula" if "formula" in options else "y", None)
    second = options.pop("table", None) if second is None else second
    options.pop("progress", None)
    if first is None:
        raise InputError(
            "There is nothing to draw for; give y, a formula and a table, or a result."
        )
    if not is_result(first):
        return *data_and_settings(first, second, options), {}
    if isinstance(first, str) and second is None and "~" in first[1:] and not Path(first).exists():
        raise InputError("A formula needs its table; give that as the second argument.")
    if isinstance(first, str) and second is not None:
        return *table_and_settings(first, second, options), {}
    given = [*options] if second is None else [*options, "X"]
    if given:
        raise InputError(f"A result holds its own data and model; leave out {listed(given)}.")
    groups = groups_of(first)
    fit = from_groups(groups)
    return fit.data, fit.settings, groups


@functools.partial(compiling.Program, static=1)
def _log_priors(names: tuple[str, ...], prior: Hyperparameters, states: State) -> dict[str, Any]:
    each = prior.model.parameters
    return {name: jax.vmap(each[name].log_prior, (None, 0))(prior, states) for name in names}


def log_prior(idata: AnyResult) -> Result:
    """A copy of the result with the group `log_prior`, for ArviZ's sensitivity checks.

    Each is up to a constant. Pooled intercepts and a smooth's curves are left out, since a check
    should scale only the top level of a prior. Those checks sum the group `log_likelihood`, so it
    gains the `remainder` by which its terms fall short of the likelihood. `az.loo` of the copy
    then needs `var_name="y"`.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        The copy.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> "sigma2" in jc.log_prior(fit)["log_prior"]
        True
    """
    groups = groups_of(idata)
    fit = from_groups(groups)
    names = tuple(name for name in fit.parameters() if fit.model.parameters[name].shared)
    prior = stated_prior(fit.data, fit.settings)
    each = machine.call(_log_priors, names, prior, fit.thinned(fit.size))
    found = {name: (SAMPLE, each[name].reshape(fit.accepted.shape)) for name in names}
    sample = {axis: np.atleast_1d(groups["posterior"][axis].values) for axis in SAMPLE}
    if fit.log_likelihood is not None and fit.dependent:
        groups["log_likelihood"] = groups["log_likelihood"].assign(
            remainder=_remainder(fit, sample)
        )
    return native(groups | {"log_prior": xr.Dataset(found, sample)})


def _remainder(fit: Fitted, sample: dict[str, Any]) -> xr.DataArray:
    assert fit.log_likelihood is not None
    likelihood = Likelihood(fit.data, fit.settings, fit.settings.seed)
    particles, _ = likelihood.sizes(fit.mean(), fit.size)
    total = likelihood.at_each(fit.thinned(fit.size), particles).sum(1)
    total = total.reshape(fit.accepted.shape) + to_own_units(fit.data.y).sum()
    return xr.DataArray(total - fit.log_likelihood.sum(-1), sample, SAMPLE)
