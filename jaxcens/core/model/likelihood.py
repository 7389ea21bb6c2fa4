"""Likelihoods that are in closed form once the latent values are given."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcens.core.model import innovations
from jaxcens.core.model.band import diagonal, whiten, whiten_transposed
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.part import Role
from jaxcens.core.model.process import process_band, weighted_band
from jaxcens.core.model.variables import Rows, Series, State, bounds, errors
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.numerics.special import fast_log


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
        return log_weight + evidence, truncated_normal.log_probability(
            mean, precision**-0.5, lower, upper
        )

    log_weight, log_p = mixture((jnp.clip(past_mean, lower, upper) - past_mean) * diagonal(band))
    if nu is None:
        return log_p[0]
    # The mass may lie near the row's value or near the past's prediction; a miss only loses some.
    totals = (jax.nn.logsumexp(part, 0) for part in (log_weight, mixture(0 * u)[0]))
    return jax.nn.logsumexp(log_weight + log_p, 0) - jnp.maximum(*totals)
