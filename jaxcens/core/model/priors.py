"""The prior as arrays, and the parts of it that the conjugate steps need."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.model.variables import Scalar, State


class Hyperparameters(NamedTuple):
    """A prior as arrays. Zero precision, shape and scale give the paper's flat prior."""

    beta_mean: Float[Array, " coef"]
    beta_precision: Float[Array, "coef coef"]
    conjugate_rank: Scalar  # 0, or the precision's rank when it is in units of 1 / σ²
    sigma2_shape: Scalar
    sigma2_scale: Scalar
    log_tau_mean: Scalar
    log_tau_sd: Scalar
    log_slow_mean: Scalar
    log_slow_sd: Scalar
    power_mean: Scalar
    power_sd: Scalar
    group_sd_scale: Scalar
    limit_range: Float[Array, " 2"]
    known_noise: Scalar  # a typical variance, which is part of the total that has the 1 / σ² prior
    in_smooth: Float[
        Array, "smooth coef"
    ]  # 1 for the coefficients that are N(0, that smooth's sd²)


def beta_precision(prior: Hyperparameters, state: State) -> Float[Array, "coef coef"]:
    precision = prior.beta_precision / jnp.where(prior.conjugate_rank > 0, state.sigma2, 1)
    if state.smooth_sd is None:
        return precision
    return precision + jnp.diag((prior.in_smooth / state.smooth_sd[:, None] ** 2).sum(0))


def beta_spread(prior: Hyperparameters, beta: Float[Array, " coef"]) -> Scalar:
    distance = beta - prior.beta_mean
    return (distance[:, None] * prior.beta_precision * distance).sum()


def sigma2_prior(prior: Hyperparameters, beta: Float[Array, " coef"]) -> tuple[Scalar, Scalar]:
    """The shape and scale of the inverse gamma prior of σ² given β."""
    return (
        prior.sigma2_shape + prior.conjugate_rank / 2,
        prior.sigma2_scale + jnp.where(prior.conjugate_rank > 0, beta_spread(prior, beta) / 2, 0),
    )


def given_beta(prior: Hyperparameters, state: State) -> Hyperparameters:
    """With σ²'s prior as it is given β."""
    shape, scale = sigma2_prior(prior, state.beta)
    return prior._replace(sigma2_shape=shape, sigma2_scale=scale, conjugate_rank=0 * shape)


def log_half_cauchy(prior: Hyperparameters, sd: Array) -> Array:
    """The density of a block's sd."""
    return jnp.log(2 / jnp.pi * prior.group_sd_scale / (prior.group_sd_scale**2 + sd**2))
