"""The sweeps: pure functions from a key and a state to the next state."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Key

from jaxcens.core.model import process
from jaxcens.core.model.band import Columns, whiten
from jaxcens.core.model.components import state_space
from jaxcens.core.model.kalman import Filter
from jaxcens.core.model.variables import State, row_count
from jaxcens.core.numerics.linear import gram, gram_of_rows
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import (
    condensed,
    condensed_latent,
    conditionals,
    latent,
    missing,
    noise,
    pooling,
    student,
)
from jaxcens.core.sampler.condensed import Condensed
from jaxcens.core.sampler.power import draw_power
from jaxcens.core.sampler.problem import Plan, Problem

_RELAXATION = 0.3  # of β beneath noise, which about undoes the drag of the imputed values


class Info(NamedTuple):
    accepted: Bool[Array, ""]  # whether ρ took its regression proposal


def _exact(random: Stream, plan: Plan, problem: Problem, state: State) -> tuple[State, Info]:
    """Every step leaves the posterior invariant."""
    series, count = problem.series, row_count(problem.series)
    whitened = functools.partial(whiten, process.weighted_band(series, state))
    if state.power is not None:
        state = draw_power(random, problem, state, whitened)
    state = _draw_mean(random, problem, state, whitened(conditionals.mean_columns(series, state)))
    if plan.carry:
        state = latent.carry_latent(random, problem, state, whitened)
    log_fit = functools.partial(conditionals.without_sigma2, problem.prior, state, count)
    state, squares = latent.rescale_latent(random, series, state, whitened, log_fit)
    state = conditionals.draw_sigma2(random, problem.prior, state, count, squares)
    state, info = _draw_correlation(random, problem, state)
    if plan.integrate_missing:
        state = missing.redraw_without_missing(random, problem, state)
    if state.nu is not None and "nu" not in plan.fixed:
        state = student.draw_nu(random, problem, state)
    if state.limit is not None:
        state = latent.draw_limit(random, problem, state)
    return _augment(random, plan, problem, state)[0], info


def _augment(random: Stream, plan: Plan, problem: Problem, state: State) -> tuple[State, Info]:
    """Draw all that is not a parameter."""
    if state.nu is not None:
        state = student.draw_weights(random, problem, state)
    return latent.draw_latent(random, plan, problem, state), Info(jnp.array(True))


def sweep_condensed(
    plan: Plan, problem: Problem, data: Condensed, key: Key[Array, ""], state: State
) -> tuple[State, Info]:
    """The exact sweep for Gaussian errors on a grid, where `state.latent` holds the slots alone."""
    assert state.latent is not None
    random, accepted = _stream(problem, key, state, 1), jnp.array(True)
    products = condensed.lagged_products(data, state.latent)
    if len(state.rho):
        sums = condensed.error_products(data, products, state)
        state, accepted = conditionals.draw_rho_from_sums(random, problem, state, sums)
    gram = condensed.whitened_products(data, products, state)
    state = conditionals.draw_beta(random, problem.prior, state, gram)
    squares = condensed.whitened_products(data, products, state)[-1, -1]
    field = condensed.field(data, state)
    state, squares = condensed_latent.rescale(random, problem, data, field, state, squares)
    state = conditionals.draw_sigma2(
        random, problem.prior, state, row_count(problem.series), squares
    )
    return condensed_latent.redraw(random, plan, problem, data, field, state), Info(accepted)


def _noisy(random: Stream, plan: Plan, problem: Problem, state: State) -> tuple[State, Info]:
    """The exact sweep beneath measurement noise. The plan "augment" keeps the parameters."""
    exact = plan.method == "exact"
    if exact:
        state = noise.draw_error_parameters(random, plan, problem, state)
    found = Filter.of(state_space(problem.series, state), plan.parallel)
    if plan.rescale:
        state = noise.rescale_latent(random, problem, found, state)
    if exact:
        whitened = found.whiten(conditionals.mean_columns(problem.series, state))
        state = noise.draw_scale(random, problem, state, whitened)
        state = _draw_mean(random, problem, state, whitened)
    if exact and state.power is not None:
        state = draw_power(random, problem, state, found.whiten)
    if plan.carry:
        state = latent.carry_latent(random, problem, state, found.whiten)
    state = noise.draw_signal(random, problem.series, found, state)
    if state.noise_nu is not None:
        state = student.draw_outliers(random, problem, state, exact)
    plain, beneath = noise.without_noise(problem, state)
    if exact and len(state.rho) > 1:
        beneath = noise.draw_rho(random, plain, beneath)
    if exact and state.nu is not None and "nu" not in plan.fixed:
        beneath = student.draw_nu(random, plain, beneath)
    beneath, info = _augment(random, plan, plain, beneath)
    state = noise.with_noise(random, plan, problem, state, beneath)
    return state if state.limit is None else latent.draw_limit(random, problem, state), info


def _gda_msm(random: Stream, plan: Plan, problem: Problem, state: State) -> tuple[State, Info]:
    """The paper's Algorithm 1. Its last step does not leave the posterior invariant."""
    band = process.weighted_band(problem.series, state)
    state = _draw_mean(
        random, problem, state, whiten(band, conditionals.mean_columns(problem.series, state))
    )
    squares = conditionals.sum_of_squares(problem.series, state)
    state = conditionals.draw_sigma2(
        random, problem.prior, state, row_count(problem.series), squares
    )
    state, info = _draw_correlation(random, problem, state)
    return latent.impute_from_past(random, plan, problem, state), info


def _draw_mean(random: Stream, problem: Problem, state: State, columns: Columns) -> State:
    """From `mean_columns`, whitened."""
    if state.group_effect is not None:
        return pooling.draw_beta_and_groups(random, problem, state, columns)
    products = gram(columns) if state.signal is None else gram_of_rows(columns.T)
    if state.smooth_sd is not None:
        return pooling.draw_beta_and_smooths(random, problem.prior, state, products)
    relaxation = 0.0 if state.signal is None else _RELAXATION
    return conditionals.draw_beta(random, problem.prior, state, products, relaxation)


def _draw_correlation(random: Stream, problem: Problem, state: State) -> tuple[State, Info]:
    accepted = jnp.array(True)
    if state.tau is not None:
        state = conditionals.draw_tau(random, problem, state)
    elif len(state.rho):
        state, accepted = conditionals.draw_rho(random, problem, state)
    return state, Info(accepted)


_SWEEPS = {"exact": _exact, "gda-msm": _gda_msm, "augment": _augment}


def sweep(plan: Plan, problem: Problem, key: Key[Array, ""], state: State) -> tuple[State, Info]:
    """One sweep over all rows, of the sampler that the plan names."""
    random = _stream(problem, key, state, plan.m if plan.method == "gda-msm" else 1)
    return (_SWEEPS[plan.method] if state.signal is None else _noisy)(random, plan, problem, state)


def _stream(problem: Problem, key: Key[Array, ""], state: State, per_slot: int) -> Stream:
    parameters = 2 * len(state.beta) + 4 * len(state.rho) + 24
    parameters += (2 * len(state.beta) + 8) * len(problem.prior.in_smooth)
    if state.signal is not None:
        parameters += 2 * len(state.signal) + len(problem.layout.latent_rows) + 24
        parameters += (state.slow is not None) * (len(state.signal) + 24)
    return Stream(key, state.sigma2.dtype, per_slot * problem.layout.slots.size + parameters)
