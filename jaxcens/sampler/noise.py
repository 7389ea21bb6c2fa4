"""The steps that measurement noise adds.

u pins the variances, and a small noise pins u. So the parameters are drawn with u integrated out,
and the latent values move both given u and given the noise.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model import kalman, long_lags, priors, process
from jaxcens.model.variables import (
    Scalar,
    Series,
    State,
    bounds,
    errors,
    is_missing,
    noise_sds,
    regression_mean,
    row_count,
)
from jaxcens.numerics.lattice import lattice_move, random_step
from jaxcens.numerics.linear import gram
from jaxcens.numerics.stream import Stream
from jaxcens.sampler import conditionals, latent
from jaxcens.sampler.problem import Plan, Problem


def _law(series: Series, state: State) -> kalman.Law:
    return kalman.law_of(series, state, process.weighted_band(series, state))


def whiten(series: Series, state: State, columns: kalman.Columns) -> kalman.Columns:
    return kalman.run_filter(_law(series, state), columns).whitened


def _count(series: Series) -> Scalar:
    return row_count(series) - is_missing(series).sum()


def _log_fit(problem: Problem, state: State, squares: Scalar) -> Scalar:
    """An estimated noise scales with σ², so σ² can be integrated out; a known one does not."""
    count = _count(problem.series)
    if state.noise_sd is not None:
        return conditionals.without_sigma2(problem.prior, state, count, squares)
    shape, scale = priors.sigma2_prior(problem.prior, state.beta)
    return -(shape + count / 2) * jnp.log(state.sigma2) - (scale + squares / 2) / state.sigma2


def _log_density(problem: Problem, state: State) -> Scalar:
    """Of log σ² and the free correlation, given w and β."""
    series, prior = problem.series, problem.prior
    found = kalman.run_filter(_law(series, state), errors(series, state)[None])
    fit = _log_fit(problem, state, (found.surprise[0] ** 2 * found.precision).sum())
    correlation = priors.log_prior_correlation(prior, state, process.free_correlation(state))
    return found.log_diagonal.sum() + fit + correlation + priors.log_prior_noise(prior, state)


def draw_memory(random: Stream, problem: Problem, state: State) -> State:
    """Move ρ or τ, and keep the variance of an innovation over a typical gap."""

    def at(free: process.Lags) -> State:
        moved = process.with_correlation(state, free)
        if state.tau is None or moved.tau is None:
            return moved
        ratio = jnp.expm1(-2 / state.tau) / jnp.expm1(-2 / moved.tau)
        return moved._replace(sigma2=state.sigma2 * ratio)

    free = process.free_correlation(state)
    step = random_step(random, _count(problem.series) / 4, len(free))
    return at(lattice_move(random, lambda x: _log_density(problem, at(x)), free, step, swing=True))


def draw_share(random: Stream, problem: Problem, state: State) -> State:
    """Move the noise's share of the variance, and keep the first p autocorrelations of w.

    The data fix those best, so the posterior is a ridge along this move. The share can reach one
    less the first of them, and moves on the logit scale of that range.
    """
    noise = (noise_sds(problem.series, state) ** 2).mean()
    variance = process.marginal_variance(state)
    share, slack = noise / (noise + variance), _slack(state)
    room = (1 - share) * slack

    def at(change: Scalar) -> tuple[State, Scalar]:
        """The state, and the log Jacobian from its free form to these coordinates."""
        moved = (share + room) * share / (share + room * jnp.exp(-change))
        factor, variance = (1 - share) / (1 - moved), noise * (1 - moved) / moved
        if state.tau is not None:
            tau = 1 / (1 / state.tau - jnp.log(factor))
            return state._replace(tau=tau, sigma2=variance), jnp.log(tau)
        partial = long_lags.scale_correlations(process.partial_autocorrelations(state.rho), factor)
        shrink = jnp.log((1 - partial) * (1 + partial))
        powers = jnp.arange(len(partial), 0, -1, dtype=partial.dtype)
        rho, sigma2 = process.from_partial(partial), variance * jnp.exp(shrink.sum())
        return state._replace(rho=rho, sigma2=sigma2), (jnp.log(factor) - powers * shrink).sum()

    def log_density(change: Scalar) -> Scalar:
        candidate, jacobian = at(change)
        return _log_density(problem, candidate) + jacobian + jnp.log(_slack(candidate))

    step = random_step(random, _count(problem.series) / 16)
    return at(lattice_move(random, log_density, jnp.zeros_like(step), step, swing=True))[0]


def _slack(state: State) -> Scalar:
    """One less the size of u's correlation over one step, or a typical gap."""
    if state.tau is not None:
        return -jnp.expm1(-1 / state.tau)
    return 1 - jnp.abs(process.partial_autocorrelations(state.rho)[:1]).sum()


def stretch_and_scale(
    random: Stream, problem: Problem, state: State
) -> tuple[State, Float[Array, "column row"]]:
    """`latent.stretch_latent`, then σ² and the noise together; and the whitened `mean_columns`."""
    series = problem.series
    limit, excess, moving = latent.past_the_limits(series, state)
    columns = jnp.concatenate([conditionals.mean_columns(series, state), excess[None]])
    whitened = whiten(series, state, columns)
    products = gram(whitened[-2:])
    sums = (products[0, 0], products[0, 1], products[1, 1])
    log_fit = functools.partial(_log_fit, problem, state)
    factor, squares = latent.stretch_factor(random, log_fit, moving, sums)
    moved = state._replace(latent=limit + factor * excess)
    if state.noise_sd is not None:
        moved = conditionals.draw_sigma2(random, problem.prior, moved, _count(series), squares)
        moved = moved._replace(noise_sd=state.noise_sd * jnp.sqrt(moved.sigma2 / state.sigma2))
    return moved, jnp.concatenate([whitened[:-2], whitened[-2:-1] + (factor - 1) * whitened[-1]])


def draw_signal(random: Stream, series: Series, state: State) -> State:
    """u given w, all at once."""
    normals = jnp.sqrt(state.sigma2) * random.normal(2, len(series.age))
    signal = kalman.draw_signal(_law(series, state), errors(series, state), normals)
    return state._replace(signal=signal * (series.age >= 0))


def without_noise(problem: Problem, state: State) -> tuple[Problem, State]:
    """Given the noise, u is a censored series of the plain kind, with a row for each step."""
    series, steps = problem.series, problem.series.steps
    assert steps is not None and state.signal is not None and state.latent is not None
    (lower, upper), first = bounds(series, state), steps.first_row
    u, far = state.signal[first], jnp.where(series.age[first] >= 0, jnp.inf, 0).astype(lower.dtype)
    plain = Series(
        u + (-far).at[steps.of_row].max(lower - state.latent, indices_are_sorted=True),
        u + far.at[steps.of_row].min(upper - state.latent, indices_are_sorted=True),
        jnp.zeros_like(series.X),
        *jax.tree.map(lambda by_row: by_row[first], (series.age, series.gap)),
    )
    weight = None if state.weight is None else state.weight[first]
    beneath = state._replace(latent=u, weight=weight, group_effect=None, limit=None)
    return problem._replace(series=plain), beneath


def draw_rho(random: Stream, plain: Problem, state: State) -> State:
    """ρ given u, which moves many lags at once. Metropolis-Hastings adds the noise's prior."""
    never: Any = False
    reversible = plain._replace(effort=plain.effort._replace(walk=never))
    moved, _ = conditionals.draw_rho(random, reversible, state)
    gain = priors.log_prior_noise(plain.prior, moved) - priors.log_prior_noise(plain.prior, state)
    return state._replace(rho=jnp.where(random.uniform() < jnp.exp(gain), moved.rho, state.rho))


def with_noise(random: Stream, plan: Plan, problem: Problem, state: State, beneath: State) -> State:
    """Take u and the parameters from `beneath`, and draw w_t ~ N(x_t β + u_t, noise²) in bounds."""
    series, rows = problem.series, problem.layout.latent_rows
    assert series.steps is not None and beneath.latent is not None and state.latent is not None
    step = series.steps.of_row
    law = regression_mean(series, state) + beneath.latent[step], noise_sds(series, state)
    chosen = (part[rows] for part in (*law, *bounds(series, state)))
    drawn = latent.truncated(plan, problem, random.uniform(len(rows)), *chosen)
    return beneath._replace(
        latent=state.latent.at[rows].set(drawn, mode="promise_in_bounds"),
        signal=beneath.latent[step],
        weight=None if beneath.weight is None else beneath.weight[step],
        group_effect=state.group_effect,
        limit=state.limit,
    )
