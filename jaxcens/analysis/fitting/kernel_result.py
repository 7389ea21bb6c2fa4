"""From the states that a user's own scan kept to the usual result."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxcens.analysis.fitting.kernel_data import ends_of
from jaxcens.analysis.fitting.sampling import restored
from jaxcens.analysis.results.arviz_io import Result, as_result, groups_of, native
from jaxcens.analysis.results.fitted import Batch, Fitted, require_fitted
from jaxcens.base.errors import InputError, warn
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.model.variables import State
from jaxcens.core.sampler.chain import Chain, Draw
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.tunings import compiling
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded
from jaxcens.run.preparation import prepare
from jaxcens.run.runner import Sampled

_ROUNDING = 1e-3  # of the residuals' sd: what float32 may have done to a state


@functools.partial(compiling.Program, static=1)
def _record(plan: Plan, problem: Problem, states: State) -> Draw:
    def one(state: State) -> Draw:
        return Chain(plan, problem, None).record(STORABLE, state, jnp.array(True))

    return jax.lax.map(lambda chain: jax.lax.map(one, chain), states)


def _with_data(data: Observations, intercept: bool, given: Mapping[str, Any]) -> Observations:
    rows = np.flatnonzero(data.source >= 0)

    def placed(name: str, new: Any, old: np.ndarray) -> np.ndarray:
        found, size = old.copy(), (data.source.max() + 1, *old.shape[1:])
        if np.size(new) != np.prod(size):
            raise InputError(f"{name} has shape {np.shape(new)}; give the kernel's, {size}.")
        found[rows] = np.reshape(new, size)[data.source[rows]]
        return found

    changes: dict[str, Any] = {"sides": dict(data.sides)}
    for name, new in given.items():
        if name == "y":
            lower, upper = (placed(name, end, np.full(len(data), np.nan)) for end in ends_of(new))
            hidden = data.y.unknown_limit.any() & (np.isinf(lower) != np.isinf(upper))
            if isinstance(new, Censored):
                hidden = placed(name, new.unknown_limit, data.y.unknown_limit)
            steps = data.y.transform
            if data.box_cox.power != 0 and "centre" not in dict(steps):  # the states' own
                steps = (*steps[:-1], ("centre", data.box_cox.centre), steps[-1])
            changes["y"] = Censored(lower, upper, unknown_limit=hidden, transform=steps)
        elif name == "X":
            first = int(intercept)
            changes["X"] = np.hstack([data.X[:, :first], placed(name, new, data.X[:, first:])])
        elif name == "noise" and data.known_noise is not None:
            changes["known_noise"] = placed(name, new, data.known_noise)
        elif name in data.sides:
            side = data.sides[name]
            changes["sides"][name] = side._replace(values=placed(name, new, side.values))
        else:
            raise InputError(f"The kernel's model has no {name}; leave it out.")
    return dataclasses.replace(data, **changes)


def _fitted(data: Observations, settings: Settings, states: State) -> tuple[Fitted, bool]:
    """With whether those states can be of these data."""
    chains, draws = np.shape(states.sigma2)
    settings = settings.changed(chains=chains, draws=draws, store=STORABLE)
    prepared = prepare([data], settings)
    problem, (scaling,) = prepared.problem(0), prepared.scalings
    model, length = scaling.model, len(problem.series.age)
    scaled = model.with_rows(scaling.inverse().restore(states), lambda rows: padded(rows, length))
    recorded = machine.call(_record, prepared.plan, problem, scaled)
    shares = {rows.name: scaled[rows.name].mean((0, 1)) for rows in model.rows if rows.tally}
    found = Sampled(recorded, np.asarray(scaled.latent[0, -1]), shares, np.array(draws))
    slots = np.asarray(problem.layout.latent_rows)
    fit = require_fitted(restored(settings, found, data, scaling, slots))
    w, power = np.asarray(states.latent[:, -1]), pick(states, np.s_[:, -1]).power
    lower, upper = (data.box_cox.from_logs(end, power) for end in (data.y.lower, data.y.upper))
    slack = _ROUNDING * scaling.scale + 1e-6 * np.abs(w)
    agrees = ((lower - slack <= w) & (w <= upper + slack)).all()
    return dataclasses.replace(fit, accepted=np.full((chains, draws), np.nan)), bool(agrees)


def result_of(
    data: Observations, settings: Settings, intercept: bool, states: State, given: Mapping[str, Any]
) -> Result:
    states = jax.tree.map(lambda leaf: np.asarray(leaf, float), states)
    axes = np.ndim(states.sigma2)
    if axes not in (2, 3) or "latent" not in states:
        raise InputError(
            "Give whole states, with the leading axes (chain, draw) or (series, chain, draw); "
            "`vmap` of a scan that keeps each state gives those."
        )

    def one(index: Any) -> tuple[Fitted, bool]:
        own = {
            name: value if axes == 2 else _of_series(value, index) for name, value in given.items()
        }
        return _fitted(_with_data(data, intercept, own), settings, pick(states, index))

    fits, agree = zip(*map(one, [...] if axes == 2 else range(len(states.sigma2))), strict=True)
    found = fits[0] if axes == 2 else Batch(dict(enumerate(fits)))
    if all(agree):
        return as_result(found)
    warn(
        "These states are of other data, so the result has only the posterior.",
        remedy="For the rest, pass the y= and X= that made them.",
    )
    posterior: xr.Dataset = groups_of(found)["posterior"]
    return native({"posterior": posterior})


def _of_series(value: Any, index: int) -> Any:
    return tuple(end[index] for end in value) if isinstance(value, tuple) else value[index]
