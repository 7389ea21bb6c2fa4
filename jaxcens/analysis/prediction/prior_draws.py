"""The prior in the user's units: draws from it, replicates of those, and its density."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxcens.analysis.prediction.predictive import as_group
from jaxcens.analysis.results.arviz_io import AnyResult, Result, groups_of, native
from jaxcens.analysis.results.stored_format import SAMPLE, from_groups, to_groups
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model.description import FirstEstimates
from jaxcens.core.model.parameters import estimated, first_state
from jaxcens.core.model.part import BY_NAME, model_of
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import State
from jaxcens.core.parts.regression import BETA
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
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
            f"sigma2_scale{', and limit_range' * bool(open_limit)}."
        )
    hyper = stated_prior(data, settings)
    zeros = np.zeros(len(data.names)), 0.0, np.zeros(settings.order)
    first = FirstEstimates(data, settings, hyper, data.y.recorded, *zeros)
    states = stack([first_state(model_of(settings, data), first)] * count)
    # β comes last, since its prior may depend on σ² and on the smooths' sds.
    for parameter in sorted(estimated(states, settings), key=lambda p: p is BETA):
        states = states._replace(**{parameter.name: parameter.draw(random, hyper, states)})
    return states


def prior_predictive(idata: AnyResult, *, draws: int = 1000, seed: int = 0) -> Result:
    """A copy of the result with the groups `prior` and `prior_predictive`, for a proper prior.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        draws: How many draws to take from the prior.
        seed: The same seed gives the same answer.

    Returns:
        The copy.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> fit = jc.fit(sim.y, prior=jc.Prior(beta_sd=5, sigma2_shape=3, sigma2_scale=2))
        >>> jc.prior_predictive(fit, draws=200)["prior"].sizes["draw"]
        200
    """
    groups, seed = groups_of(idata), require_whole("seed", seed, 0)
    fit, count = from_groups(groups), require_whole("draws", draws, 1)
    states = draw_prior(np.random.default_rng([seed, 1]), fit.data, fit.settings, count)
    blank = {"accepted": np.ones((1, count)), "last_error": np.empty(0), "rows": {}}
    unstored = dict.fromkeys(("imputed", "log_likelihood"))
    changes: dict[str, Any] = {"draws": pick(states, np.newaxis), **blank, **unstored}
    prior = to_groups(dataclasses.replace(fit, **changes))["posterior"]
    return native(groups | {"prior": prior, "prior_predictive": as_group(fit, states, seed, prior)})


@functools.partial(compiling.Program, static=1)
def _log_priors(names: tuple[str, ...], prior: Hyperparameters, states: State) -> dict[str, Any]:
    return {name: jax.vmap(BY_NAME[name].log_prior, (None, 0))(prior, states) for name in names}


def log_prior(idata: AnyResult) -> Result:
    """A copy of the result with the group `log_prior`, for ArviZ's sensitivity checks.

    Each is up to a constant. Pooled intercepts and a smooth's curves are left out, since a check
    should scale only the top level of a prior.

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
    names = tuple(name for name in fit.parameters() if BY_NAME[name].shared)
    prior = stated_prior(fit.data, fit.settings)
    each = machine.call(_log_priors, names, prior, fit.thinned(fit.size))
    found = {name: (SAMPLE, each[name].reshape(fit.accepted.shape)) for name in names}
    sample = {axis: np.atleast_1d(groups["posterior"][axis].values) for axis in SAMPLE}
    return native(groups | {"log_prior": xr.Dataset(found, sample)})
