"""Likelihoods that need no simulation."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcens.core.model import innovations, variables
from jaxcens.core.model.band import diagonal, whiten, whiten_transposed
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.process import process_band, weighted_band
from jaxcens.core.model.variables import Rows, Scalar, Series, State, bounds, errors
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.numerics.special import fast_log

_NODES = 96  # for a Student-t probability, good to about eight digits


def complete_log_likelihood(series: Series, state: State) -> Rows:
    """log p(w_t | w_<t, θ), as if the latent values had been measured: the terms of (14)."""
    if not series.model.banded:
        found = Filter.of(state_space(series, state))
        seen = found.space.observed
        precision = jnp.where(seen, found.precision, 1) / state.sigma2
        squares = precision * found.innovations(errors(series, state)) ** 2
        return jnp.where(seen, fast_log(precision / (2 * jnp.pi)) - squares, 0) / 2
    band, nu = process_band(series, state), series.model.degrees_of_freedom(state)
    density = innovations.log_density(nu, state.sigma2, whiten(band, errors(series, state)))
    return jnp.where(series.age >= 0, density + fast_log(diagonal(band)), 0)


def leave_one_out_log_likelihood(
    series: Series, state: State, interval: tuple[Rows, Rows] | None = None, parallel: bool = False
) -> Rows:
    """log p(y_t | w_-t, θ), whose inverse is the importance weight that leaves row t out.

    A Student-t row's own weight is integrated out, since it is tuned to the row. Beneath noise
    the innovations' weights are taken as given. `interval` asks about other bounds than the
    row's own.
    """
    u, (lower, upper) = errors(series, state), interval or bounds(series, state)
    nu = series.model.degrees_of_freedom(state)
    if not series.model.banded:
        nu = series.model.of(Role.NOISE).degrees_of_freedom(state)
        found = Filter.of(state_space(series, state), parallel)
        mean, variance = found.given_the_others(u)
        log_chance, weight = innovations.weight_mixture(nu, jnp.zeros_like(u[:1]))
        if nu is not None and state.weight is not None:
            own = jnp.where(found.space.observed, found.space.noise, 1)
            variance = jnp.maximum(variance - own, 0) + own * state.weight / weight
        distribution = state.latent - u + mean, jnp.sqrt(state.sigma2 * variance)
        log_p = truncated_normal.log_probability(*distribution, lower, upper)
        return log_p if nu is None else jax.nn.logsumexp(log_chance + log_p, 0)
    band, weighted = process_band(series, state), weighted_band(series, state)
    # The past and the future each give a Gaussian opinion on a step from the current u_t.
    past_step = -whiten(band, u) / diagonal(band)
    later = weighted.at[0].set(0)
    future_precision = whiten_transposed(later**2, jnp.ones_like(u)) / state.sigma2
    future_linear = -whiten_transposed(later, whiten(weighted, u)) / state.sigma2

    conflict = future_linear - future_precision * past_step
    past_mean = state.latent + past_step

    def mixture(innovation: Rows) -> tuple[Array, Array]:
        """Each normal component's weight given the future, and its log probability of the row."""
        log_weight, sd = innovations.normal_mixture(nu, state.sigma2, innovation)
        past_precision = (diagonal(band) / sd) ** 2
        precision = past_precision + future_precision
        evidence = (fast_log(past_precision / precision) + conflict**2 / precision) / 2
        mean = past_mean + conflict / precision
        log_p = truncated_normal.log_probability(mean, precision**-0.5, lower, upper)
        return log_weight + evidence, log_p

    log_weight, log_p = mixture((jnp.clip(past_mean, lower, upper) - past_mean) * diagonal(band))
    if nu is None:
        return log_p[0]
    # The mass may lie near the row's value or near the past's prediction; a miss only loses some.
    totals = (jax.nn.logsumexp(part, 0) for part in (log_weight, mixture(0 * u)[0]))
    return jax.nn.logsumexp(log_weight + log_p, 0) - jnp.maximum(*totals)


def student_log_likelihood(series: Series, state: State, parallel: bool) -> Scalar:
    """Each row given the measured rows before it. With latent ones there, it is only a start."""
    nu, interval = series.model.degrees_of_freedom(state), bounds(series, state)
    seen, measured = variables.is_observed(series), series.lower == series.upper
    mean = variables.regression_mean(series, state)
    found = Filter.of(state_space(series, state), parallel)
    known = jnp.where(measured, interval[0], 0) - jnp.where(measured, mean, 0)
    innovation = found.innovations(known)
    variance = state.sigma2 / jnp.where(seen, found.precision, 1)
    # JAX has no gradient of the t distribution function, but in φ = atan(t / √ν) the density is
    # the smooth cos(φ)^(ν - 1), which Gauss's rule integrates.
    ends = jnp.clip(jnp.stack(interval), -1e30, 1e30)
    low, high = jnp.arctan((ends - (mean + known - innovation)) / jnp.sqrt(nu * variance))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    heights = jnp.cos(low + (high - low) * (nodes[:, None] + 1) / 2) ** (nu - 1)
    mass = jnp.where(measured, 1, (high - low) / 2 * (weights @ heights))
    log_mass = jnp.log(mass) + innovations.log_density(nu, 1 / nu, 0 * mass)
    each = jnp.where(measured, innovations.log_density(nu, variance, innovation), log_mass)
    return jnp.where(seen, each + variables.log_jacobian(series, state), 0).sum()
