"""The moves of errors whose precision is no band. Kalman's filter stands in for Q."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcens.base.settings import Settings
from jaxcens.core.model import kalman, priors
from jaxcens.core.model.parameters import Free, Parameter, Role, Unconstrained
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar, State, bounds, errors, is_observed
from jaxcens.core.numerics.linear import gram_of_rows
from jaxcens.core.numerics.metropolis import Proposal, metropolis
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.part import Part
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan, much_is_censored, when
from jaxcens.core.sampler.stretch import Stretch, rescale
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

_FRESH = 0.25  # of the latent updates; the others are reflections
_RELAXATION = 0.3  # of β, which about undoes the drag of the imputed values


def _count(series: Packed) -> Scalar:
    return is_observed(series).astype(series.lower.dtype).sum()


def _sizes(series: Packed, state: State) -> list[Parameter]:
    each = series.model.of(Role.ERRORS).present(state)
    return [p for p in each if p.units.response and p.name != "sigma2"]


def _scales_with_sigma(series: Packed, state: State) -> bool:
    """If all the errors do, and their priors too, σ² can be integrated out."""
    return "known_noise" not in series and all(p.relative for p in _sizes(series, state))


def _rescaled(series: Packed, state: State, sigma2: Scalar) -> State:
    """With this σ², and with every term keeping its share of the variance."""
    factor = jnp.sqrt(sigma2 / state.sigma2)
    sizes = {p.name: state[p.name] * factor**p.units.response for p in _sizes(series, state)}
    return state._replace(sigma2=sigma2, **sizes)


def _log_fit(
    series: Packed, prior: Hyperparameters, count: Scalar, state: State, squares: Scalar
) -> Scalar:
    if _scales_with_sigma(series, state):
        return conditionals.without_sigma2(prior, state, count, squares)
    return -(count * fast_log(state.sigma2) + squares / state.sigma2) / 2


def error_parameters(series: Packed, state: State) -> Unconstrained:
    """Those that the filter's likelihood moves; as ratios to σ, where that is integrated out."""
    model, scaled = series.model, _scales_with_sigma(series, state)
    left_out = model.tails and model.tails.name, scaled and "sigma2"
    names = tuple(p.name for p in model.of(Role.ERRORS).present(state) if p.name not in left_out)
    like = _rescaled(series, state, jnp.ones_like(state.sigma2)) if scaled else state
    return Unconstrained(model, like, names)


def _draw_error_parameters(sweep: Sweep, state: State) -> State:
    """All at once, given w and β. `_draw_scale` must follow.

    Where much is censored w would pin a changing sd, so each distance past a limit follows its own.
    """
    plan, series, form = sweep.plan, sweep.series, error_parameters(sweep.series, state)
    prior, given = priors.given_beta(sweep.problem.prior, state), errors(series, state)
    count, current = _count(series), form.free(form.like)
    follows = Stretch.of(sweep, state) if plan.rescale and series.model.of(Role.SCALE) else None

    def at(free: Free) -> tuple[State, Any, Any]:
        if follows is None:
            return form.state(free), 0, 0
        new, old = (series.model.scale(series, one) for one in (form.state(free), state))
        return follows.by_row(form.state(free), new / old)

    def log_density(free: Free) -> Scalar:
        candidate, moved, added = at(free)
        space = kalman.state_space(series, candidate)
        squares, log_determinant = kalman.likelihood_sums(space, given + moved, plan.parallel)
        fit = _log_fit(series, prior, count, candidate, squares) - log_determinant / 2
        return fit + form.log_prior(prior, free) + added

    proposal, least_sd = state.get("proposal") or Proposal.broad(0 * current), 1 / jnp.sqrt(count)
    free = metropolis(
        sweep.random, log_density, current, proposal, plan.tries, least_sd, plan.parallel
    )
    return at(free)[0]._replace(proposal=state.get("proposal") and proposal.adapted(free, least_sd))


def _whiten_by_filter(sweep: Sweep, state: State) -> State:
    series, prior, *_ = sweep.problem
    found = kalman.Filter.of(kalman.state_space(series, state), sweep.plan.parallel)
    sweep.notes["filter"], sweep.whiten, sweep.relaxation = found, found.whiten, _RELAXATION
    sweep.gram = lambda columns: gram_of_rows(columns.T)
    if sweep.plan.rescale:
        log_fit = functools.partial(_log_fit, series, prior, _count(series), state)
        given = sweep.random.of(sweep.random.words(3)), sweep, state, log_fit
        return when(sweep.problem.tuning.rescale, lambda: rescale(*given)[0], lambda: state)
    return state


def _draw_scale(sweep: Sweep, state: State) -> State:
    """σ², with every term that scales with it."""
    if not _scales_with_sigma(sweep.series, state):
        return state
    sums = _count(sweep.series), (sweep.columns[-1] ** 2).sum()
    drawn = conditionals.draw_sigma2(sweep.random, sweep.problem.prior, state, *sums)
    return _rescaled(sweep.series, state, drawn.sigma2)


def slice_step(
    mean: Array, variance: Array, low: Array, high: Array, depth: Array, u: Array
) -> Array:
    """A step from 0 within a slice of the truncated normal (Neal 2003), which needs no quantile.

    In a tail, the reflection within the slice is an independent draw.
    """
    reach = jnp.sqrt(mean**2 + depth * variance)
    low, high = jnp.clip(mean - reach, low, 0), jnp.clip(mean + reach, 0, high)
    return jnp.where(u < _FRESH, low + u / _FRESH * (high - low), low + high)


def draw_censored(sweep: Sweep, state: State) -> State:
    """Each given all the other observed rows."""
    series, uniforms = sweep.series, sweep.random.uniform(2, len(state.latent))
    lower, upper = (
        jnp.where(is_observed(series), end, state.latent) for end in bounds(series, state)
    )
    depth = -2 * state.sigma2 * fast_log(uniforms[0])
    given = slice_step, lower - state.latent, upper - state.latent, depth, uniforms[1]
    change = when(
        sweep.problem.tuning.impute,
        lambda: sweep.notes["filter"].one_by_one(errors(series, state), *given),
        lambda: jnp.zeros_like(lower),
    )
    return state._replace(latent=jnp.clip(state.latent + change, lower, upper))


class Filtered(Part):
    """It draws the errors' parameters through the filter, and leaves that in the sweep's notes."""

    banded = False
    takes_over: ClassVar[tuple[Stage, ...]] = Stage.WHITEN, Stage.VARIANCE, Stage.CORRELATION

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        """ρ needs more proposals than τ, and a lone series affords more."""
        plan = plan._replace(rescale=plan.rescale or any(much_is_censored([d]) for d in datasets))
        if plan.parallel or (datasets[0].uneven and len(datasets) > 1):
            return plan
        return plan._replace(tries=2 * plan.tries * min(max(settings.order, 1), 3))

    def begin(self, series: Packed, state: State, warmup: Any) -> State:
        form = error_parameters(series, state)
        return state._replace(proposal=Proposal.broad(form.free(form.like), warmup))

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.WHITEN, _draw_error_parameters, "sigma2"),
            Move(Stage.WHITEN, _whiten_by_filter),
            Move(Stage.COLUMNS, _draw_scale, "sigma2"),
        ]
