"""The full conditionals of β, σ² and the correlation, which both samplers share.

Numbers in brackets are the paper's equations. Its z is our w, and its X* is Q X.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcens.core.model import priors, process
from jaxcens.core.model.band import log_determinant, shift, whiten
from jaxcens.core.model.parameters import Unconstrained
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import Lags, weighted_band
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, errors, row_count, unscaled
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.linear import Matrix, Vector, gaussian, gram, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler.problem import Problem, when


def columns(series: Packed, state: State) -> Float[Array, "column row"]:
    """X, and the errors after it."""
    return jnp.concatenate([series.X, errors(series, state)[None]])


def sum_of_squares(series: Packed, state: State) -> Scalar:
    """|Q u|²."""
    return (whiten(weighted_band(series, state), errors(series, state)) ** 2).sum()


def draw_beta(
    random: Stream, prior: Hyperparameters, state: State, products: Matrix, relaxation: Any = 0.0
) -> State:
    """β ~ N(A⁻¹ (X'Q'Q w / σ² + P b), A⁻¹), with A = X'Q'Q X / σ² + P, for a prior N(b, P⁻¹).

    With P = 0 this is (21), but Q acts on the intercept too, which (13) leaves as it is. `products`
    is the Gram matrix of the whitened `columns`. Drawing the step from the current β loses fewer
    digits than drawing β.
    """
    precision, linear = step_of_beta(prior, state, products)
    if state.conditional is not None:
        conditional = jnp.column_stack([precision, linear + times(precision, state.beta)])
        state = state._replace(conditional=conditional)
    return state._replace(beta=state.beta + _relaxed(random, precision, linear, relaxation))


def _relaxed(random: Stream, precision: Matrix, linear: Vector, relaxation: Any) -> Vector:
    """An over-relaxed normal step, which overshoots its mean by this share (Adler 1981)."""
    normals = (1 - relaxation**2) ** 0.5 * random.normal(len(linear))
    return gaussian(normals, precision, (1 + relaxation) * linear)


def penalties(prior: Hyperparameters, state: State) -> list[Float[Array, "*sample coef"]]:
    each = (part.penalty(prior, state) for part in prior.model)
    return [penalty for penalty in each if penalty is not None]


def step_of_beta(prior: Hyperparameters, state: State, products: Matrix) -> tuple[Matrix, Vector]:
    """The precision of the step from the current β, and that times its mean."""
    precision = prior.beta_precision / jnp.where(prior.conjugate_rank > 0, state.sigma2, 1)
    precision = sum(map(jnp.diag, penalties(prior, state)), precision)
    linear = products[:-1, -1] / state.sigma2 + times(precision, prior.beta_mean - state.beta)
    return products[:-1, :-1] / state.sigma2 + precision, linear


def draw_sigma2(
    random: Stream, prior: Hyperparameters, state: State, count: Scalar, squares: Scalar
) -> State:
    """σ² ~ InverseGamma(a + T / 2, b + |Q u|² / 2), which is (22) where a = b = 0."""
    shape, scale = priors.sigma2_prior(prior, state.beta)
    return state._replace(sigma2=(scale + squares / 2) / random.gamma(shape + count / 2))


def without_sigma2(prior: Hyperparameters, state: State, count: Scalar, squares: Scalar) -> Scalar:
    """The log density's dependence on |Q u|² once σ² is integrated out of (17)."""
    shape, scale = priors.sigma2_prior(prior, state.beta)
    return -(shape + count / 2) * fast_log(scale + squares / 2)


def draw_rho(random: Stream, problem: Problem, state: State) -> tuple[State, Bool[Array, ""]]:
    """p(ρ) ∝ |Q| exp(-|Q u|² / 2σ²) on the stationarity region: (20); times any normal prior.

    Rows after the start make a Gaussian regression of u on its lags, which is the proposal;
    Metropolis-Hastings corrects for the start. Near a unit root few proposals are stationary,
    so a lattice move follows.
    """
    series, order = problem.series, len(state.rho)
    u = unscaled(series, state, errors(series, state))
    lags = [shift(u, lag) for lag in range(order + 1)]
    weight = (jnp.ones_like(u) if state.weight is None else state.weight) / state.sigma2
    steady = jnp.where(series.age >= order, jnp.sqrt(weight), 0)
    innovation = u - sum(state.rho[j] * lags[j + 1] for j in range(order))
    products = gram([steady * column for column in [*lags[1:], innovation]])
    log_start = _start_density(problem, u, weight, order)
    return move_rho(random, problem, state, products[:-1, :-1], products[:-1, -1], log_start)


def draw_rho_from_sums(
    random: Stream, problem: Problem, state: State, sums: Matrix
) -> tuple[State, Bool[Array, ""]]:
    """The same, where |Q u|² = a' `sums` a for a = (1, -ρ), so that only |Q| is left over."""
    precision = sums[1:, 1:] / state.sigma2
    linear = sums[1:, 0] / state.sigma2 - times(precision, state.rho)
    groups = (problem.series.age == 0).sum(dtype=linear.dtype)
    return move_rho(
        random, problem, state, precision, linear, lambda p: groups * process.log_start(p)
    )


def move_rho(
    random: Stream,
    problem: Problem,
    state: State,
    precision: Matrix,
    linear: Lags,
    log_start: Callable[[Lags], Scalar],
) -> tuple[State, Bool[Array, ""]]:
    """For a step in ρ whose density is a Gaussian in canonical form, times the start's."""
    order = len(state.rho)
    # A N(0, I) factor keeps the proposal proper however short the series.
    ridge, pull = jnp.eye(order, dtype=linear.dtype), -state.rho
    if "of_rho" in problem.prior:
        mean, sd, _ = problem.prior.of_rho
        ridge, pull = ridge + jnp.diag(sd**-2), pull + (mean - state.rho) / sd**2
    # With rests, since an overshoot can keep landing outside the stationary region.
    relaxation = problem.tuning.relaxation * (random.uniform() > 1 / 8)
    proposal = state.rho + _relaxed(random, precision + ridge, linear + pull, relaxation)
    pair = jnp.stack([state.rho, proposal])
    partial = jax.vmap(process.partial_autocorrelations)(pair)
    old, new = jax.vmap(log_start)(partial) + (pair**2).sum(1) / 2
    accepted = (jnp.abs(partial[1]) < 1).all() & (random.uniform() < jnp.exp(new - old))

    def log_likelihood(candidate: State) -> Scalar:
        step = candidate.rho - state.rho
        start = log_start(process.partial_autocorrelations(candidate.rho))
        return start + (step * (linear - times(precision, step) / 2)).sum()

    moved = state._replace(rho=jnp.where(accepted, proposal, state.rho))
    spare = random.of(random.words(2 * order + 2))
    rho = when(
        problem.tuning.walk,
        lambda: walk_correlation(spare, problem, moved, log_likelihood).rho,
        lambda: moved.rho,
    )
    return state._replace(rho=rho), accepted


def _start_density(problem: Problem, u: Rows, weight: Rows, order: int) -> Callable[[Lags], Scalar]:
    """The log density of every group's first p errors, as a function of the partials."""
    first = problem.layout.first[:, :order]
    present = problem.series.age[first] >= 0
    past = u[jnp.maximum(first[:, :, None] - jnp.arange(order + 1), 0)]
    weighted = jnp.where(present, weight[first], 0)[:, :, None] * past
    products = (weighted[:, :, :, None] * past[:, :, None, :]).sum(0)

    def log_density(partial: Lags) -> Scalar:
        rows = process.rows_by_age(partial)[:-1]
        squares = (rows[:, :, None] * products * rows[:, None, :]).sum()
        return (present.sum(0) * jnp.log(rows[:, 0])).sum() - squares / 2

    return log_density


def draw_tau(random: Stream, problem: Problem, state: State) -> State:
    """p(τ) ∝ prior(τ) |Q| (b + |Q u|² / 2)^-(a + T / 2), and then σ², which is tied to it.

    The paper has no uneven times. This is (17) with their Q, and with σ² integrated out.
    """
    series, prior, count = problem.series, problem.prior, row_count(problem.series)

    def log_likelihood(candidate: State) -> Scalar:
        fit = without_sigma2(prior, candidate, count, sum_of_squares(series, candidate))
        return log_determinant(process.process_band(series, candidate)) + fit

    # Every τ well below the gaps fits alike, so a coarse move crosses that plateau.
    coarse = 0.5 + random.uniform(1)
    state = walk_correlation(random, problem, state, log_likelihood, coarse)
    state = walk_correlation(random, problem, state, log_likelihood)
    return draw_sigma2(random, prior, state, count, sum_of_squares(series, state))


def walk_correlation(
    random: Stream,
    problem: Problem,
    state: State,
    log_likelihood: Callable[[State], Scalar],
    step: Lags | None = None,
) -> State:
    """A lattice move of ρ or τ, on the scale where they have no bounds."""

    form = Unconstrained(problem.prior.model, state, ("rho" if state.tau is None else "tau",))

    def log_density(free: Lags) -> Scalar:
        return form.log_prior(problem.prior, free) + log_likelihood(form.state(free))

    current = form.free(state)
    if step is None:
        step = random_step(random, row_count(problem.series), len(current))
    return form.state(lattice_move(random, log_density, current, step))
