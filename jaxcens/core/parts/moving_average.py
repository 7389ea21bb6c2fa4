"""ARMA(p, q): u_t = x_t + θ₁ x_(t-1) + … + θ_q x_(t-q), where x is AR(p). Not in the paper.

The precision of u is dense, so each latent value depends on all the others. The filter still draws
them one by one in O(T).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.description import Axis, Bijection, Parameter
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.part import BySample, Role
from jaxcens.core.model.variables import (
    Series,
    State,
    bounds,
    errors,
    is_missing,
    is_observed,
    regression_mean,
)
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.autoregression import RHO
from jaxcens.core.parts.filtered import Filtered
from jaxcens.core.sampler.problem import Plan, Problem, when
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

_FRESH = 0.25  # of the latent updates; the others are reflections

# θ is invertible where -θ is stationary, so it borrows ρ's uniform prior.
THETA = Parameter(
    "theta",
    lambda first: np.zeros(first.settings.ma),
    lambda prior, state: RHO.log_prior(prior, state._replace(rho=-state.theta)),
    lambda random, prior, like: -RHO.draw(random, prior, like._replace(rho=like.theta)),
    Bijection(
        lambda theta: process.free_rho(-theta),
        lambda free: -process.rho_of_free(free),
        RHO.unconstrained.log_jacobian,
    ),
    axis=Axis("ma_lag", lambda _, settings: range(1, settings.ma + 1)),
    spread=0.5,
    sentence="The moving average's coefficient at lag {label} is {value}.",
    sluggish=True,
)


def _autocovariance(
    rho: Float[Any, "*sample lag"], lags: int, xp: Any
) -> Float[Any, "lag *sample"]:
    """Of x, over σ²: Durbin-Levinson backwards to the shorter predictors, and then forwards."""
    predictors, variance = [xp.moveaxis(rho, -1, 0)], xp.ones(rho.shape[:-1], rho.dtype)
    while len(longer := predictors[-1]):
        left = xp.maximum(1 - longer[-1] ** 2, 4 * xp.finfo(rho.dtype).eps)
        predictors.append((longer[:-1] + longer[-1] * longer[:-1][::-1]) / left)
        variance = variance / left
    found = variance[None]
    for lag in range(1, lags):
        predictor = predictors[max(len(predictors) - 1 - lag, 0)]
        found = xp.concatenate([found, (predictor * found[::-1][: len(predictor)]).sum(0)[None]])
    return found


def _covariance_of_u(states: State, lag: int) -> BySample:
    weights = np.insert(np.moveaxis(states.theta, -1, 0), 0, 1, 0)
    of_x = _autocovariance(np.asarray(states.rho), len(weights) + lag, np)
    apart = np.abs(np.subtract.outer(range(len(weights)), range(len(weights))) + lag)
    return states.sigma2 * (weights[:, None] * of_x[apart] * weights).sum((0, 1))


def _slice(mean: Array, variance: Array, low: Array, high: Array, depth: Array, u: Array) -> Array:
    """A step from 0 within a slice of the truncated normal (Neal 2003), which needs no quantile.

    In a tail, the reflection within the slice is an independent draw.
    """
    reach = jnp.sqrt(mean**2 + depth * variance)
    low, high = jnp.clip(mean - reach, low, 0), jnp.clip(mean + reach, 0, high)
    return jnp.where(u < _FRESH, low + u / _FRESH * (high - low), low + high)


def _draw_censored(sweep: Sweep, state: State) -> State:
    """Each given all the other observed rows."""
    series, uniforms = sweep.series, sweep.random.uniform(2, len(state.latent))
    lower, upper = (
        jnp.where(is_observed(series), end, state.latent) for end in bounds(series, state)
    )
    depth = -2 * state.sigma2 * fast_log(uniforms[0])
    given = _slice, lower - state.latent, upper - state.latent, depth, uniforms[1]
    change = when(
        sweep.problem.tuning.impute,
        lambda: sweep.notes["filter"].one_by_one(errors(series, state), *given),
        lambda: jnp.zeros_like(lower),
    )
    return state._replace(latent=jnp.clip(state.latent + change, lower, upper))


def _draw_missing(sweep: Sweep, state: State) -> State:
    """All at once. Every other move has them integrated out."""
    series, found = sweep.series, sweep.notes["filter"]
    normals = jnp.sqrt(state.sigma2) * sweep.random.normal(found.space.normals, len(series.age))
    drawn = regression_mean(series, state) + found.draw_signal(errors(series, state), normals)
    return state._replace(latent=jnp.where(is_missing(series), drawn, state.latent))


class MovingAverage(Filtered):
    title, role, parameters = "a moving average", Role.U, (THETA,)
    takes_over = (*Filtered.takes_over, Stage.LATENT)

    def chosen(self, data: Observations, settings: Settings) -> bool:
        return settings.ma > 0

    def options_for(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        return {"ma": int(np.size(stated["theta"]))}

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.noisy or data.replicate is not None:
            raise InputError(
                "Noise on AR errors is itself a moving average, so the two cannot be fitted "
                "together; leave out ma, or leave out noise and give one row for each time."
            )
        if data.uneven:
            raise InputError(
                "A moving average needs a grid, and these times are uneven; give freq=, such as "
                "freq='month', or pass noise=True (--noise) in place of ma."
            )
        if settings.innovations == "t":
            raise InputError(
                "A moving average needs normal innovations; leave out innovations='t', or pass "
                "noise=True (--noise) in place of ma."
            )

    def check(self, data: Observations, settings: Settings) -> None:
        if settings.ma > data.age.max():
            raise InputError(
                f"ma={settings.ma} needs more rows than that in a series, and the longest has "
                f"{data.age.max() + 1}; lower ma."
            )

    def matrices(self, series: Series, state: State, space: StateSpace) -> StateSpace:
        size, later = max(len(state.rho), len(state.theta) + 1), series.age > 0
        apart = np.abs(np.subtract.outer(range(size), range(size)))
        block = Block(
            later[:, None] * jnp.pad(state.rho, (0, size - len(state.rho))),
            later.astype(state.rho.dtype),
            jnp.ones_like(series.gap)[:, None] * jnp.pad(state.theta, (1, 0), constant_values=1),
            (series.age == 0)[:, None, None] * _autocovariance(state.rho, size, jnp)[apart],
        )
        return space._replace(blocks=(block,))

    def variance(self, states: State) -> BySample:
        return _covariance_of_u(states, 0) - process.error_variance(states)

    def covariance(self, states: State, gap: Any) -> BySample:
        """A bound, with that of x."""
        return np.abs(_covariance_of_u(states, 1))

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        holes = any(data.y.missing.any() for data in datasets)
        tries = int(np.clip(2 * (settings.order + settings.ma) - 1, 3, 12))
        return super().plan(plan, datasets, settings)._replace(holes=holes, tries=tries)

    def moves(self, plan: Plan) -> list[Move]:
        missing = [Move(Stage.LATENT, _draw_missing)] * plan.holes
        return [*super().moves(plan), Move(Stage.LATENT, _draw_censored), *missing]

    def words(self, problem: Problem, state: State) -> int:
        return 2 * len(state.latent) + 24
