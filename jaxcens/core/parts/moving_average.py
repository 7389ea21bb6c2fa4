"""ARMA(p, q): u_t = x_t + θ₁ x_(t-1) + … + θ_q x_(t-q), where x is AR(p). Not in the paper.

The precision of u is dense, so each latent value depends on all the others. The filter still draws
them one by one in O(T).
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.parameters import Axis, Bijection, Parameter, Role
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import (
    Packed,
    State,
    errors,
    is_missing,
    regression_mean,
)
from jaxcens.core.parts.autoregression import RHO
from jaxcens.core.parts.filtered import Filtered, draw_censored
from jaxcens.core.parts.lag_prior import LagPrior
from jaxcens.core.parts.part import BySample, Model, Usual, not_compiled
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations


def _autocovariance(
    rho: Float[Any, "*sample lag"], lags: int, xp: Any
) -> Float[Any, "lag *sample"]:
    """Of x, over σ²: Durbin-Levinson backwards to the shorter predictors, and then forwards."""
    predictors, variance = [xp.moveaxis(rho, -1, 0)], xp.ones(rho.shape[:-1], rho.dtype)
    for _ in range(rho.shape[-1]):
        longer = predictors[-1]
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


def _as_rho(prior: Hyperparameters) -> Hyperparameters:
    return prior._replace(of_rho=prior.get("of_theta"))


def _draw_missing(sweep: Sweep, state: State) -> State:
    """All at once. Every other move has them integrated out."""
    series, found = sweep.series, sweep.notes["filter"]
    normals = jnp.sqrt(state.sigma2) * sweep.random.normal(found.space.normals, len(series.age))
    drawn = regression_mean(series, state) + found.draw_signal(errors(series, state), normals)
    return state._replace(latent=jnp.where(is_missing(series), drawn, state.latent))


@dataclasses.dataclass(frozen=True)
class MA(Filtered):
    order: int
    theta_mean: Any = not_compiled(Prior.theta_mean)
    theta_sd: Any = not_compiled()

    title, role, takes_over = "a moving average", Role.U, (*Filtered.takes_over, Stage.LATENT)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        """θ is invertible where -θ is stationary, so it borrows ρ's prior."""
        theta = Parameter(
            "theta",
            lambda _: np.zeros(self.order),
            lambda prior, state: RHO.log_prior(_as_rho(prior), state._replace(rho=-state.theta)),
            lambda random, prior, like: (
                -RHO.draw(random, _as_rho(prior), like._replace(rho=like.theta))
            ),
            Bijection(
                lambda theta: process.free_rho(-theta),
                lambda free: -process.rho_of_free(free),
                RHO.unconstrained.log_jacobian,
            ),
            axis=Axis("ma_lag", lambda _: range(1, self.order + 1)),
            spread=0.5,
            sentence="The moving average's coefficient at lag {label} is {value}.",
            sluggish=True,
        )
        return (theta,)

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.noisy or data.replicate is not None:
            raise InputError(
                "Noise on AR errors is itself a moving average, so the two cannot be fitted "
                "together; leave out ma, or leave out noise and give one row for each time."
            )
        if Model(settings.parts).of(Role.PROCESS):
            raise InputError(
                "A moving average cannot be fitted beside another process; pass noise=True "
                "(--noise) in place of ma."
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
        if self.order > data.age.max():
            raise InputError(
                f"ma={self.order} needs more rows than that in a series, and the longest has "
                f"{data.age.max() + 1}; lower ma."
            )

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        mean = np.negative(self.theta_mean)
        return {"of_theta": LagPrior.of("theta", mean, self.theta_sd, self.order)}

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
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
        holes = plan.holes or any(data.y.missing.any() for data in datasets)
        tries = int(np.clip(2 * (settings.order + self.order) - 1, 3, 12))
        return super().plan(plan, datasets, settings)._replace(holes=holes, tries=tries)

    def moves(self, plan: Plan) -> list[Move]:
        missing = [Move(Stage.LATENT, _draw_missing)] if plan.holes else []
        return [*super().moves(plan), Move(Stage.LATENT, draw_censored), *missing]

    def random_words(self, problem: Problem, state: State) -> int:
        return 2 * len(state.latent) + 24
