"""The steps that measurement noise adds.

u pins the variances, and a small noise pins u. So the parameters are drawn with u integrated out,
and the latent values move both given u and given the noise.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.core.model import components, priors
from jaxcens.core.model.band import Columns
from jaxcens.core.model.kalman import Filter, likelihood_sums
from jaxcens.core.model.parameters import Free, Unconstrained, present
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import (
    Scalar,
    Series,
    State,
    bounds,
    errors,
    is_observed,
    noise_sds,
    regression_mean,
)
from jaxcens.core.numerics.metropolis import Proposal, metropolis
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals, latent
from jaxcens.core.sampler.problem import Plan, Problem


def _count(series: Series) -> Scalar:
    return is_observed(series).astype(series.lower.dtype).sum()


def _log_fit(prior: Hyperparameters, count: Scalar, state: State, squares: Scalar) -> Scalar:
    """An estimated noise scales with σ², so σ² can be integrated out; a known one does not."""
    if state.noise_sd is not None:
        return conditionals.without_sigma2(prior, state, count, squares)
    return -(count * fast_log(state.sigma2) + squares / state.sigma2) / 2


def error_parameters(state: State) -> Unconstrained:
    """Those that the filter's likelihood moves; as ratios to σ, where that is integrated out."""
    scaled = state.noise_sd is not None
    left_out = ("nu", "noise_nu", *["sigma2"] * scaled)
    names = (
        p.name for p in present(state) if p in components.PARAMETERS and p.name not in left_out
    )
    unit = components.rescaled(state, jnp.ones_like(state.sigma2)) if scaled else state
    return Unconstrained(unit, tuple(names))


def with_proposal(state: State, warmup: Any) -> State:
    form = error_parameters(state)
    return state._replace(proposal=Proposal.broad(form.free(form.like), warmup))


def draw_error_parameters(random: Stream, plan: Plan, problem: Problem, state: State) -> State:
    """All the components' parameters at once, given w and β. `draw_scale` must follow."""
    series, form = problem.series, error_parameters(state)
    prior, given = priors.given_beta(problem.prior, state), errors(series, state)
    count, current = _count(series), form.free(form.like)

    def log_density(free: Free) -> Scalar:
        candidate = form.state(free)
        model = components.state_space(series, candidate)
        squares, log_determinant = likelihood_sums(model, given, plan.parallel)
        fit = _log_fit(prior, count, candidate, squares) - log_determinant / 2
        return fit + form.log_prior(prior, free)

    proposal, least_sd = state.proposal or Proposal.broad(0 * current), 1 / jnp.sqrt(count)
    free = metropolis(random, log_density, current, proposal, plan.tries, least_sd)
    return form.state(free)._replace(proposal=state.proposal and proposal.adapted(free, least_sd))


def rescale_latent(random: Stream, problem: Problem, found: Filter, state: State) -> State:
    log_fit = functools.partial(_log_fit, problem.prior, _count(problem.series), state)
    return latent.rescale_latent(random, problem.series, state, found.whiten, log_fit)[0]


def draw_scale(random: Stream, problem: Problem, state: State, whitened: Columns) -> State:
    """σ², with every component that scales with it. The errors are the last of the columns."""
    if state.noise_sd is None:
        return state
    count, squares = _count(problem.series), (whitened[-1] ** 2).sum()
    drawn = conditionals.draw_sigma2(random, problem.prior, state, count, squares)
    return components.rescaled(state, drawn.sigma2)


def draw_signal(random: Stream, series: Series, found: Filter, state: State) -> State:
    """u, and any slow process, given w, all at once."""
    normals = jnp.sqrt(state.sigma2) * random.normal(len(found.model.blocks) + 1, len(series.age))
    if state.slow is None:
        signal, slow = found.draw_signal(errors(series, state), normals), None
    else:
        signal, slow = found.draw_blocks(errors(series, state), normals)
    return state._replace(signal=signal * (series.age >= 0), slow=slow)


def without_noise(problem: Problem, state: State) -> tuple[Problem, State]:
    """Given the noise, u is a censored series of the plain kind, with a row for each step."""
    series, steps = problem.series, problem.series.steps
    assert state.signal is not None and state.latent is not None
    below, above = (bound - state.latent for bound in bounds(series, state))
    weight = None if state.nu is None else state.weight
    u, age, gap, weight = by_row = state.signal, series.age, series.gap, weight
    if steps is not None:  # each replicate's bounds hold the step
        u, age, gap, weight = jax.tree.map(lambda values: values[steps.first_row], by_row)
        far = jnp.where(age >= 0, jnp.inf, 0).astype(u.dtype)
        below = (-far).at[steps.of_row].max(below, indices_are_sorted=True)
        above = far.at[steps.of_row].min(above, indices_are_sorted=True)
    plain = Series(u + below, u + above, series.X[:0], age, gap)
    beneath = state._replace(latent=u, weight=weight, group_effect=None, limit=None)
    return problem._replace(series=plain), beneath


def draw_rho(random: Stream, plain: Problem, state: State) -> State:
    """ρ given u, which moves many lags at once. Metropolis-Hastings adds the noise's prior."""
    never: Any = False
    reversible = plain._replace(tuning=plain.tuning._replace(walk=never))
    moved, _ = conditionals.draw_rho(random, reversible, state)
    gain = components.log_prior(plain.prior, moved) - components.log_prior(plain.prior, state)
    return state._replace(rho=jnp.where(random.uniform() < jnp.exp(gain), moved.rho, state.rho))


def with_noise(random: Stream, plan: Plan, problem: Problem, state: State, beneath: State) -> State:
    """Take u and the parameters from `beneath`, and draw w_t ~ N(x_t β + u_t, noise²) in bounds."""
    series, rows = problem.series, problem.layout.latent_rows
    assert beneath.latent is not None and state.latent is not None
    step = slice(None) if series.steps is None else series.steps.of_row
    mean, sd = regression_mean(series, state) + beneath.latent[step], noise_sds(series, state)
    if state.slow is not None:
        mean += state.slow
    if state.noise_nu is not None:
        sd /= jnp.sqrt(jnp.asarray(state.weight))
    chosen = (part[rows] for part in (mean, sd, *bounds(series, state)))
    drawn = latent.truncated(plan, problem, random.uniform(len(rows)), *chosen)
    return beneath._replace(
        latent=state.latent.at[rows].set(drawn, mode="promise_in_bounds"),
        signal=beneath.latent[step],
        weight=state.weight if beneath.weight is None else beneath.weight[step],
        group_effect=state.group_effect,
        limit=state.limit,
    )
