"""The likelihood under normal errors, by expectation propagation (Minka 2001).

Each censored row is replaced by a made-up measurement with its own noise, called a site. A site is
chosen so that the row has the same mean and variance, given all the others, as its interval gives
it. The Kalman filter then does the rest. The result is exact unless censored rows depend on each
other, and it is smooth in the parameters, which a particle filter's is not.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcens.core.model import variables
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.likelihood import log_normal, normal_log_likelihood
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, bounds, regression_mean
from jaxcens.core.numerics import truncated_normal

_DAMPING = 0.8  # all the sites move at once, and neighbours would overshoot
_MOST_PASSES, _SETTLED = 40, 1e-8
_WEAKEST = 1e-7  # of a site's precision, over its row's


class Sites(NamedTuple):
    """In natural parameters, which can be averaged."""

    precision: Rows
    shift: Rows  # the precision times the made-up value
    by_lower: Rows  # the slopes of the log likelihood in the row's bounds, which may move
    by_upper: Rows

    @classmethod
    def at_limits(cls, recorded: Rows) -> "Sites":
        return cls(0 * recorded + 1, recorded, 0 * recorded, 0 * recorded)


def _is_censored(series: Packed) -> Bool[Array, " row"]:
    return variables.is_observed(series) & (series.lower != series.upper)


def _filter(series: Packed, state: State, sites: Sites, parallel: bool) -> tuple[Filter, Rows]:
    """With the sites in place of the censored rows; and the errors that it is to run on."""
    censored, space = _is_censored(series), state_space(series, state)
    noise = space.noise + jnp.where(censored, 1 / (sites.precision * state.sigma2), 0)
    values = jnp.where(censored, sites.shift / sites.precision, bounds(series, state)[0])
    errors = jnp.where(variables.is_observed(series), values, 0) - regression_mean(series, state)
    return Filter.of(space._replace(noise=noise), parallel), errors


def _matched(series: Packed, state: State, sites: Sites, parallel: bool) -> tuple[Sites, Scalar]:
    """The sites that match the moments; and what the present sites leave out of the likelihood."""
    censored, (found, errors) = _is_censored(series), _filter(series, state, sites, parallel)
    mean, with_site = found.given_the_others(errors)
    mean, with_site = mean + regression_mean(series, state), with_site * state.sigma2
    variance = jnp.where(censored, jnp.maximum(with_site - 1 / sites.precision, 1e-12), 1)
    sd, interval = jnp.sqrt(variance), bounds(series, state)
    log_mass = truncated_normal.log_probability(mean, sd, *interval)
    ends = jnp.clip((jnp.stack(interval) - mean) / sd, -1e6, 1e6)
    low, high = jnp.exp(-(ends**2) / 2 - log_mass) / math.sqrt(2 * math.pi)
    # A standard normal on that interval has the mean `moved` and the variance 1 - `shrunk`.
    moved = low - high
    shrunk = jnp.clip(moved**2 + ends[1] * high - ends[0] * low, _WEAKEST, 1 - _WEAKEST)
    precision = shrunk / ((1 - shrunk) * variance)
    matched = Sites(precision, precision * (mean + sd * moved / shrunk), -low / sd, high / sd)
    left_out = log_mass - log_normal(sites.shift / sites.precision - mean, 1 / with_site)
    kept = Sites(*(jnp.where(censored, new, old) for new, old in zip(matched, sites, strict=True)))
    return kept, jnp.where(censored, left_out, 0).sum()


def settled_sites(
    series: Packed, state: State, sites: Sites, parallel: bool
) -> tuple[Sites, Scalar]:
    """From a first guess. The number completes `log_likelihood`, and has no gradient."""
    Loop = tuple[Sites, Float[Array, "4 row"], Scalar, Array]

    def unsettled(loop: Loop) -> Bool[Array, ""]:
        sites, step, _, passes = loop
        return (jnp.abs(step / (1 + sites.precision)).max() > _SETTLED) & (passes < _MOST_PASSES)

    def one_pass(loop: Loop) -> Loop:
        sites, step, _, passes = loop
        sites = Sites(*(jnp.stack(sites) + _DAMPING * step * (passes > 0)))
        matched, left_out = _matched(series, state, sites, parallel)
        return sites, jnp.stack(matched) - jnp.stack(sites), left_out, passes + 1

    start = sites, jnp.full_like(jnp.stack(sites), 1e6), jnp.zeros_like(state.sigma2), jnp.int32(0)
    sites, _, left_out, _ = jax.lax.while_loop(unsettled, one_pass, start)
    return sites, left_out


def log_likelihood(series: Packed, state: State, sites: Sites, parallel: bool) -> Scalar:
    """Of the measured rows and the sites. For settled sites, its gradient is that of the whole."""
    found, errors = _filter(series, state, sites, parallel)
    each = normal_log_likelihood(found, state.sigma2, errors)
    each += variables.log_jacobian(series, state)
    for slope, end in zip(sites[2:], bounds(series, state), strict=True):
        end = jnp.where(jnp.isinf(end), 0, end)
        each += slope * (end - jax.lax.stop_gradient(end))
    return jnp.where(found.space.observed, each, 0).sum()
