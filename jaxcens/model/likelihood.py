"""Likelihoods that are in closed form once the latent values are given."""

import jax
import jax.numpy as jnp

from jaxcens.model import innovations, truncated_normal
from jaxcens.model.band import diagonal, whiten, whiten_transposed
from jaxcens.model.process import process_band, weighted_band
from jaxcens.model.special import fast_log
from jaxcens.model.variables import Rows, Series, State, bounds, errors


def complete_log_likelihood(series: Series, state: State) -> Rows:
    """log p(w_t | w_<t, θ), as if the latent values had been measured."""
    band = process_band(series, state)
    density = innovations.log_density(state, whiten(band, errors(series, state)))
    return jnp.where(series.age >= 0, density + fast_log(diagonal(band)), 0)


def leave_one_out_log_likelihood(series: Series, state: State) -> Rows:
    """log p(y_t | w_-t, θ), whose inverse is the importance weight that leaves row t out.

    A Student-t row's own weight is integrated out, since it is tuned to the row.
    """
    assert state.latent is not None
    u = errors(series, state)
    band, weighted = process_band(series, state), weighted_band(series, state)
    # The past and the future each give a Gaussian opinion on a step from the current u_t.
    past_step = -whiten(band, u) / diagonal(band)
    later = weighted.at[0].set(0)
    future_precision = whiten_transposed(later**2, jnp.ones_like(u)) / state.sigma2
    future_pull = -whiten_transposed(later, whiten(weighted, u)) / state.sigma2

    log_weight, sd = innovations.normal_mixture(state.sigma2, state.nu)
    past_precision = (diagonal(band) / sd[:, None]) ** 2
    precision = past_precision + future_precision
    conflict = future_pull - future_precision * past_step
    mean = state.latent + past_step + conflict / precision
    log_p = truncated_normal.log_probability(mean, precision**-0.5, *bounds(series, state))
    if state.nu is None:
        return log_p[0]
    evidence = (fast_log(past_precision / precision) + conflict**2 / precision) / 2
    return jax.nn.logsumexp(jax.nn.log_softmax(log_weight[:, None] + evidence, 0) + log_p, 0)
