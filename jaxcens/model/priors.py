"""Prior densities."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcens.model.process import marginal_variance
from jaxcens.model.variables import Scalar, State

NU_FLOOR = 2.0  # an estimated ν keeps the variance finite
NU_RATE = 0.1  # of Juárez and Steel's Gamma(2, 0.1)


class Hyperparameters(NamedTuple):
    """A prior as arrays. Zero precision, shape and scale give the paper's flat prior."""

    beta_mean: Float[Array, " coef"]
    beta_precision: Float[Array, "coef coef"]
    conjugate_rank: Scalar  # 0, or the precision's rank when it is in units of 1 / σ²
    sigma2_shape: Scalar
    sigma2_scale: Scalar
    log_tau_mean: Scalar
    log_tau_sd: Scalar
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


def sigma2_prior(prior: Hyperparameters, beta: Float[Array, " coef"]) -> tuple[Scalar, Scalar]:
    """The shape and scale of the inverse gamma prior of σ² given β."""
    distance = beta - prior.beta_mean
    spread = (distance[:, None] * prior.beta_precision * distance).sum()
    return (
        prior.sigma2_shape + prior.conjugate_rank / 2,
        prior.sigma2_scale + jnp.where(prior.conjugate_rank > 0, spread / 2, 0),
    )


def log_prior_beta(prior: Hyperparameters, state: State, beta: Float[Array, " coef"]) -> Scalar:
    """The density of β given σ², up to a constant."""
    distance = beta - prior.beta_mean
    spread = distance @ beta_precision(prior, state) @ distance
    return -(spread + prior.conjugate_rank * jnp.log(state.sigma2)) / 2


def log_prior_sigma2(prior: Hyperparameters, state: State, free: Float[Array, " 1"]) -> Scalar:
    """The density of log σ², up to a constant."""
    known = 0 if state.noise_sd is not None else log_prior_noise(prior, state)
    return known - prior.sigma2_shape * free[0] - prior.sigma2_scale / state.sigma2


def log_prior_noise(prior: Hyperparameters, state: State) -> Scalar:
    """The density of log noise_sd given the rest, when its share of the variance is uniform.

    Where the noise is known, it is the factor that moves 1 / σ² onto the total variance, which
    keeps the posterior proper.
    """
    if state.noise_sd is None:
        return -jnp.log1p(prior.known_noise / marginal_variance(state))
    odds = state.noise_sd**2 / marginal_variance(state)
    return jnp.log(2 * odds) - 2 * jnp.log1p(odds)


def partial_shapes(order: int) -> tuple[Int[np.ndarray, " lag"], Int[np.ndarray, " lag"]]:
    """ρ is uniform when each (1 + partial autocorrelation) / 2 is beta with these (Jones 1987)."""
    lag = np.arange(1, order + 1)
    return (lag + 1) // 2, lag // 2 + 1


def log_prior_correlation(
    prior: Hyperparameters, state: State, free: Float[Array, " lag"]
) -> Scalar:
    """The normalised prior density of `process.free_correlation`.

    τ is log-normal. ρ is uniform on the stationarity region.
    """
    if state.tau is not None:
        return jax.scipy.stats.norm.logpdf(free[0], prior.log_tau_mean, prior.log_tau_sd)
    a, b = partial_shapes(len(free))
    constant = sum(
        math.log(2) + math.lgamma(i + j) - math.lgamma(i) - math.lgamma(j)
        for i, j in zip(a, b, strict=True)
    )
    return constant + (2 * free * a - jax.nn.softplus(2 * free) * (a + b)).sum()


def log_prior_nu(free: Scalar) -> Scalar:
    """The normalised density of log(ν - 2), for ν ~ Gamma(2, 0.1) above 2."""
    nu = NU_FLOOR + jnp.exp(free)
    mass = (1 + NU_RATE * NU_FLOOR) * math.exp(-NU_RATE * NU_FLOOR)
    return jnp.log(nu * NU_RATE**2 / mass) - NU_RATE * nu + free


def log_prior_group_sd(prior: Hyperparameters, free: Scalar) -> Scalar:
    """The density of the log of a half-Cauchy variable, up to a constant."""
    return free - jax.nn.softplus(2 * (free - jnp.log(prior.group_sd_scale)))
