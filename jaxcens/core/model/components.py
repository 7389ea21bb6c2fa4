"""The errors, w - X β, as a sum of components.

The filter, the sweep beneath noise, the likelihood, simulation and prediction know only this list.
"""

from typing import Any

import jax.numpy as jnp

from jaxcens.core.model.band import shift
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State, is_observed
from jaxcens.core.parts import autoregression, noise, outliers, slow, student

COMPONENTS = tuple(part.COMPONENT for part in (autoregression, noise, student, outliers, slow))
PARAMETERS = tuple(parameter for component in COMPONENTS for parameter in component.parameters)


def state_space(series: Series, state: State) -> StateSpace:
    real, replicate = series.age >= 0, None
    if series.steps is not None:
        replicate = real & (series.steps.of_row + 1 == shift(series.steps.of_row + 1, 1))
    unseen = jnp.where(is_observed(series), 0, jnp.inf).astype(series.lower.dtype)
    model = StateSpace((), unseen, replicate)
    for component in COMPONENTS:
        model = component.add(series, state, model)
    return model


def log_prior(prior: Hyperparameters, state: State) -> Scalar:
    """The joint density of the components' parameters."""
    own = (p for p in PARAMETERS if getattr(state, p.name) is not None)
    return jnp.array([parameter.log_prior(prior, state) for parameter in own]).sum()


def rescaled(state: State, sigma2: Scalar) -> State:
    """With this σ², and with every component keeping its share of the variance."""
    factor = jnp.sqrt(sigma2 / state.sigma2)
    sizes: dict[str, Any] = {
        p.name: value * factor**p.units.response
        for p in PARAMETERS
        if p.units.response and (value := getattr(state, p.name)) is not None
    }
    return state._replace(**sizes)._replace(sigma2=sigma2)
