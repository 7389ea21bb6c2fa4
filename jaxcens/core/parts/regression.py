"""The parameters outside the errors: the coefficients, their blocks' sds, and an unknown limit."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcens.core.model.description import IDENTITY, LOG, Parameter, Units
from jaxcens.core.model.priors import Hyperparameters, beta_spread, log_half_cauchy
from jaxcens.core.model.variables import Scalar, Series, State, bounds


def _log_prior_beta(prior: Hyperparameters, state: State) -> Scalar:
    """Of the coefficients that are in no smooth."""
    spread = beta_spread(prior, state.beta) / jnp.where(prior.conjugate_rank > 0, state.sigma2, 1)
    return -(spread + prior.conjugate_rank * jnp.log(state.sigma2)) / 2


def _draw_beta(random: np.random.Generator, prior: Any, states: Any) -> np.ndarray:
    free, steps = prior.in_smooth.sum(0) == 0, random.normal(size=states.beta.shape)
    root = np.linalg.cholesky(np.linalg.inv(prior.beta_precision[np.ix_(free, free)]))
    size = np.sqrt(states.sigma2[:, None]) if prior.conjugate_rank else 1
    steps[:, free] = size * steps[:, free] @ root.T
    if states.smooth_sd is not None:
        steps[:, ~free] *= states.smooth_sd @ prior.in_smooth[:, ~free]
    return prior.beta_mean + steps


def _disperse_beta(_: Series, __: Hyperparameters, state: State, jitter: Array) -> State:
    return state._replace(beta=state.beta + jnp.sqrt(state.sigma2) * jitter / 2)


def _disperse_limit(series: Any, prior: Hyperparameters, state: Any, jitter: Array) -> State:
    """Away from the measured values, taking the values censored at it along."""
    left = (series.unknown_limit & jnp.isinf(series.lower)).any()
    limit = state.limit + jnp.where(left, -1, 1) * (1 + jitter) / 4
    state = state._replace(limit=jnp.clip(limit, *prior.limit_range))
    return state._replace(latent=jnp.clip(state.latent, *bounds(series, state)))


def _block_sd(name: str, **described: Any) -> Parameter:
    """The sd of a block of coefficients, which is half-Cauchy."""
    return Parameter(
        name,
        log_prior=lambda prior, state: log_half_cauchy(prior, getattr(state, name)).sum(),
        draw=lambda random, prior, like: (
            prior.group_sd_scale * np.abs(random.standard_cauchy(getattr(like, name).shape))
        ),
        unconstrained=LOG,
        units=Units(response=1),
        slow=True,
        **described,
    )


BETA = Parameter(
    "beta",
    lambda first: first.beta,
    _log_prior_beta,
    _draw_beta,
    IDENTITY,
    Units(response=1, of_predictors=True),
    axis="coef",
    disperse=_disperse_beta,
    sentence="One unit more of {label} changes {response} by {value}. {chance}",
)
GROUP_SD = _block_sd(
    "group_sd",
    start=lambda first: 0.5 if first.settings.pooled else None,
    above=0,
    sentence="The sd of the groups' intercepts is {value}.",
)
SMOOTH_SD = _block_sd(
    "smooth_sd",
    start=lambda first: np.ones(len(first.data.smooths)) if first.data.smooths else None,
    axis="smooth",
    sentence="{label} departs from a straight line on a scale of {value}.",
)
LIMIT = Parameter(
    "limit",
    lambda first: first.limit,
    lambda _, state: jnp.zeros_like(state.limit),  # uniform, on a range that may have no end
    lambda random, prior, like: (
        prior.limit_range[0] + np.ptp(prior.limit_range) * random.random(like.limit.shape)
    ),
    IDENTITY,
    Units(response=1, located=True),
    disperse=_disperse_limit,
    sentence="The unknown limit, on the scale of {response}, is {value}.",
    slow=True,
)
GROUP_EFFECT = Parameter(
    "group_effect",
    lambda first: np.zeros(len(first.data.group_names)) if first.settings.pooled else None,
    lambda _, state: (
        -((state.group_effect / state.group_sd) ** 2 / 2 + jnp.log(state.group_sd)).sum()
    ),
    lambda random, _, like: like.group_sd[:, None] * random.normal(size=like.group_effect.shape),
    IDENTITY,
    Units(response=1),
    axis="group",
    spread=0.5,
    shared=False,
)
