"""Likelihoods that need no simulation."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Bool
from numpy.polynomial.legendre import leggauss

from jaxcens.core.model import innovations, variables
from jaxcens.core.model.band import (
    Band,
    conditional_mean,
    diagonal,
    precision_diagonal,
    shift,
    whiten,
)
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import partial_autocorrelations, process_band, weighted_band
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, bounds, errors
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.numerics.special import fast_log

_NODES = 96  # for a Student-t probability, good to about eight digits
# For a row given the others: the innovations that get a rule, its nodes, and its width in sds.
_PEAKS, _FEW_NODES, _REACH = 4, 20, 2.5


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
    nodes, weights = leggauss(_NODES)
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


def in_range(model: Any, state: State) -> Bool[Array, ""]:
    """Whether every parameter has a value that the model is defined for."""
    valid = (jnp.abs(partial_autocorrelations(state.rho)) < 1).all()
    if state.theta is not None:
        valid &= (jnp.abs(partial_autocorrelations(-state.theta)) < 1).all()
    for p in model.present(state):
        valid &= ((p.above < state[p.name]) & (state[p.name] < p.below)).all()
    return valid


def log_complete(series: Packed, prior: Hyperparameters, state: State) -> Scalar:
    """log p(w | θ), with the priors of any curves and weights, but for a constant."""
    model, total = series.model, jnp.zeros((), state.sigma2.dtype)
    for penalty in (part.penalty(prior, state) for part in model):
        if penalty is not None:
            total += (
                jnp.log(jnp.where(penalty > 0, penalty, 1)) - penalty * state.beta**2
            ).sum() / 2
    if not model.banded:  # the filter takes any weights as given
        total += jnp.sum(model.follow(series, state, state)[1])
    rows = complete_log_likelihood(series, state) + variables.log_jacobian(series, state)
    return total + rows.sum() + sum(part.log_density(series, state) for part in model)


def leave_one_out_log_likelihood(
    series: Packed, state: State, interval: tuple[Rows, Rows] | None = None, parallel: bool = False
) -> Rows:
    """log p(y_t | w_-t, θ), whose inverse is the importance weight that leaves row t out.

    Student-t weights are integrated out, since they are tuned to the row. Beneath noise, only the
    row's own noise is. `interval` asks about other bounds than the row's own.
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
    if nu is not None:
        band = process_band(series, state) / jnp.sqrt(state.sigma2)
        return _student_given_the_others(nu, band, u, lower - state.latent, upper - state.latent)
    root = weighted_band(series, state)
    precision = precision_diagonal(root)
    mean = state.latent - u + conditional_mean(root, precision, u)
    return truncated_normal.log_probability(mean, (precision / state.sigma2) ** -0.5, lower, upper)


def _student_given_the_others(nu: Scalar, band: Band, u: Rows, low: Rows, high: Rows) -> Rows:
    """For a step from u_t, whose density is the product of those of the innovations that it moves.

    That may peak where any of them vanishes, or between. So Gauss's rule runs about each such
    place, and the rules share each point by Veach's power heuristic.
    """
    innovation, lags = whiten(band, u), range(len(band))
    now = jnp.stack([shift(innovation, -lag) for lag in lags])
    slope = jnp.stack([diagonal(band), *(shift(band[lag], -lag) for lag in lags[1:])])
    opinions = np.vstack([np.eye(len(band))[:_PEAKS], np.ones(len(band))]).astype(u.dtype)
    precision = (opinions[..., None] * slope**2).sum(1) + slope[0] ** 2 / 100
    peaks, widths = -(opinions[..., None] * now * slope).sum(1) / precision, _REACH / precision**0.5

    def log_density(step: Array) -> Array:
        factors = [1 + (now[lag] + slope[lag] * step) ** 2 / nu for lag in lags]
        return -(nu + 1) / 2 * sum(map(fast_log, factors))

    def log_mass(low: Rows, high: Rows) -> Rows:
        """In t, from -1 to 1, where a step is centre + width t / (1 - t²)."""
        centres = jnp.clip(peaks, low, high)
        z = jnp.clip((jnp.stack([low, high])[:, None] - centres) / widths, -1e9, 1e9)
        first, last = 2 * z / (1 + jnp.sqrt(1 + 4 * z**2))
        nodes, weights = (x.astype(u.dtype)[:, None, None] for x in leggauss(_FEW_NODES))
        t = first + (last - first) * (nodes + 1) / 2
        step, squares = centres + widths * t / (1 - t**2), 0.0
        for centre, width in zip(centres, widths, strict=True):
            root = jnp.sqrt(1 + 4 * ((step - centre) / width) ** 2)
            squares += (2 / (width * root * (1 + root))) ** 2  # of dt / dstep
        share = (1 - t**2) ** 2 / (widths * (1 + t**2)) / squares
        return jax.nn.logsumexp(log_density(step), (0, 1), weights * (last - first) / 2 * share)

    measured, endless = low == high, jnp.full_like(u, jnp.inf)
    own = jnp.where(measured, log_density(low), log_mass(low, jnp.where(measured, endless, high)))
    return own - log_mass(-endless, endless)
