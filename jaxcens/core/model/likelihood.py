"""Likelihoods that need no simulation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from jaxcens.core.model import innovations, variables
from jaxcens.core.model.band import diagonal, whiten, whiten_transposed
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.process import process_band, weighted_band
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, bounds, errors
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.numerics.special import fast_log

_NODES = 96  # for a Student-t probability, good to about eight digits


def log_normal(deviation: Rows, precision: Rows) -> Rows:
    return (fast_log(precision / (2 * jnp.pi)) - precision * deviation**2) / 2


def normal_log_likelihood(found: Filter, sigma2: Scalar, errors: Rows) -> Rows:
    """Of each observed row's error given those before it, as if they had all been measured."""
    seen = found.space.observed
    precision = jnp.where(seen, found.precision, 1) / sigma2
    return jnp.where(seen, log_normal(found.innovations(errors), precision), 0)


def closed_form(series: Packed, state: State, parallel: bool = False) -> Rows:
    """log p(y_t | y_<t, θ) with its gradient, where no observed row depends on a censored one."""
    seen, measured = variables.is_observed(series), series.lower == series.upper
    lower, upper = bounds(series, state)
    mean, nu = variables.regression_mean(series, state), series.model.degrees_of_freedom(state)
    found = Filter.of(state_space(series, state), parallel)
    known = jnp.where(measured, lower - mean, 0)
    innovation = found.innovations(known)
    variance = state.sigma2 / jnp.where(seen, found.precision, 1)
    # The other rows get the interval (0, 1), since a NaN would reach the gradient through `where`.
    censored, centre = seen & ~measured, mean + known - innovation
    low, high = jnp.where(censored, lower - centre, 0), jnp.where(censored, upper - centre, 1)
    density = innovations.log_density(nu, variance, innovation)
    each = jnp.where(measured, density, _log_mass(nu, variance, low, high))
    return jnp.where(seen, each + variables.log_jacobian(series, state), 0)


def _log_mass(nu: Scalar | None, variance: Rows, low: Rows, high: Rows) -> Rows:
    """The sampler's form of this has a kink at a limit, and no gradient at an open end."""
    mirrored = high > -low  # so that the far end is the low one
    low, high = jnp.where(mirrored, -high, low), jnp.where(mirrored, -low, high)
    closed, sd = jnp.isfinite(low), jnp.sqrt(variance)
    low, high = jnp.where(closed, low, 0) / sd, high / sd
    if nu is None:
        top = log_ndtr(high)
        below = jnp.where(closed, log_ndtr(low) - top, -1)
        return top + jnp.where(closed, jnp.log(-jnp.expm1(below)), 0)
    # JAX has no gradient of the t distribution function, but in φ = acot(-t / √ν) the density is
    # the smooth sin(φ)^(ν - 1). Gauss's rule integrates that, as far from its peak as it matters.
    low, high = jnp.arctan2(jnp.sqrt(nu), -jnp.stack([low, high]))
    peak, reach = jnp.minimum(high, jnp.pi / 2), 9 / jnp.sqrt(nu)
    low, high = jnp.maximum(low * closed, peak - reach), jnp.minimum(high, peak + reach)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    heights = (nu - 1) * jnp.log(jnp.sin(low + (high - low) * (nodes[:, None] + 1) / 2))
    log_mean = jax.nn.logsumexp(heights + np.log(weights[:, None] / 2), 0)
    return log_mean + jnp.log(high - low) + innovations.log_density(nu, 1 / nu, 0 * low)


def complete_log_likelihood(series: Packed, state: State) -> Rows:
    """log p(w_t | w_<t, θ), as if the latent values had been measured: the terms of (14)."""
    if not series.model.banded:
        found = Filter.of(state_space(series, state))
        return normal_log_likelihood(found, state.sigma2, errors(series, state))
    band, nu = process_band(series, state), series.model.degrees_of_freedom(state)
    density = innovations.log_density(nu, state.sigma2, whiten(band, errors(series, state)))
    return jnp.where(series.age >= 0, density + fast_log(diagonal(band)), 0)


def leave_one_out_log_likelihood(
    series: Packed, state: State, interval: tuple[Rows, Rows] | None = None, parallel: bool = False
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
