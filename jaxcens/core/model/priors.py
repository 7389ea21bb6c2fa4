"""The prior as arrays, and the pieces of it that the conjugate steps need."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.model.variables import Named, Scalar, State
from jaxcens.core.numerics.special import fast_log


class Hyperparameters(Named):
    """Zero precision, shape and scale give the paper's prior, its (16)."""

    model: Any  # the whole `Model`, whose prior this is
    beta_mean: Float[Array, " coef"]
    beta_precision: Float[Array, "coef coef"]
    conjugate_rank: Scalar  # 0, or the precision's rank when it is in units of 1 / σ²
    sigma2_shape: Scalar
    sigma2_scale: Scalar


def beta_spread(prior: Hyperparameters, beta: Float[Array, " coef"]) -> Scalar:
    distance = beta - prior.beta_mean
    return (distance[:, None] * prior.beta_precision * distance).sum()


def sigma2_prior(prior: Hyperparameters, beta: Float[Array, " coef"]) -> tuple[Scalar, Scalar]:
    """The shape and scale of the inverse gamma prior of σ² given β."""
    spread = jnp.where(prior.conjugate_rank > 0, beta_spread(prior, beta) / 2, 0)
    return prior.sigma2_shape + prior.conjugate_rank / 2, prior.sigma2_scale + spread


def given_beta(prior: Hyperparameters, state: State) -> Hyperparameters:
    """With σ²'s prior as it is given β."""
    shape, scale = sigma2_prior(prior, state.beta)
    return prior._replace(sigma2_shape=shape, sigma2_scale=scale, conjugate_rank=0 * shape)


def log_half_cauchy(sd: Array, scale: Scalar) -> Array:
    return jnp.log(2 / jnp.pi * scale / (scale**2 + sd**2))


def log_normal(value: Scalar, median: Scalar, log_sd: Scalar | float) -> Scalar:
    """The log of a log-normal density."""
    log_value = fast_log(value)
    squares = ((log_value - fast_log(median)) / log_sd) ** 2
    return -log_value - (squares + fast_log(2 * math.pi * log_sd**2)) / 2
