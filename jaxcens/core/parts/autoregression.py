"""u: AR(p) on a grid, or on uneven times a process whose correlation decays as exp(-gap / τ)."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Int

from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model import priors, process
from jaxcens.core.model.band import whiten
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.parameters import (
    LOG,
    TIME,
    Axis,
    Bijection,
    Parameter,
    Role,
    RoughFit,
    Units,
)
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar, State, row_count
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.lag_prior import LagPrior
from jaxcens.core.parts.part import BySample, Part, Usual, not_compiled
from jaxcens.core.sampler import conditionals, latent, missing, stretch
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations


def _continuous(guess: RoughFit) -> bool:
    return guess.data.uneven and len(guess.rho) > 0


def _log_prior_sigma2(prior: Hyperparameters, state: State) -> Scalar:
    """Inverse gamma. Beside a known noise, 1 / σ² moves onto the total variance, to stay proper."""
    total = fast_log(1 + prior.known_variance / process.marginal_variance(state))
    power = prior.sigma2_shape + 1
    return -power * fast_log(state.sigma2) - prior.sigma2_scale / state.sigma2 - total


def _partial_shapes(order: int) -> tuple[Int[np.ndarray, " lag"], Int[np.ndarray, " lag"]]:
    """ρ is uniform when each (1 + partial autocorrelation) / 2 is beta with these (Jones 1987)."""
    lag = np.arange(1, order + 1)
    return (lag + 1) // 2, lag // 2 + 1


def _log_prior_rho(prior: Hyperparameters, state: State) -> Scalar:
    """By default, one over the volume of the stationarity region."""
    if "of_rho" in prior:
        return prior.of_rho.log_density(state.rho)
    a, b = _partial_shapes(len(state.rho))
    log_volume = ((a + b - 1) * math.log(2) + scipy.special.betaln(a, b)).sum()
    return jnp.asarray(-log_volume, state.rho.dtype)


def _log_jacobian_rho(free: process.Lags) -> Scalar:
    a, b = (shape.astype(free.dtype) for shape in _partial_shapes(len(free)))
    return (2 * free * a - (jax.nn.softplus(2 * free) - math.log(2)) * (a + b)).sum()


def _draw_rho(random: np.random.Generator, prior: Any, states: Any) -> np.ndarray:
    if "of_rho" in prior:
        return prior.of_rho.draw(random, len(states.rho))
    rho, shapes = states.rho[:, :0], _partial_shapes(states.rho.shape[1])
    for last in 2 * random.beta(*shapes, states.rho.shape).T - 1:
        rho = np.column_stack([rho - last[:, None] * rho[:, ::-1], last])
    return rho


SIGMA2 = Parameter(
    "sigma2",
    lambda guess: 1.0 if _continuous(guess) else guess.sigma2,
    _log_prior_sigma2,
    lambda rng, prior, like: prior.sigma2_scale / rng.gamma(prior.sigma2_shape, size=len(like.rho)),
    LOG,
    Units(response=2),
    above=0,
)
RHO = Parameter(
    "rho",
    lambda guess: guess.rho[:0] if _continuous(guess) else guess.rho,
    _log_prior_rho,
    _draw_rho,
    Bijection(process.free_rho, process.rho_of_free, _log_jacobian_rho),
    spread=0.5,
    sentence="The errors' coefficient at lag {label} is {value}.",
)
TAU = Parameter(
    "tau",
    lambda guess: -1 / np.log(np.clip(guess.rho[0], 0.2, 0.99)) if _continuous(guess) else None,
    lambda prior, state: priors.log_normal(state.tau, prior.tau_median, prior.tau_log_sd),
    lambda rng, prior, like: prior.tau_median * rng.lognormal(0, prior.tau_log_sd, len(like.rho)),
    LOG,
    TIME,
    above=0,
    sentence="The time{days} over which the errors' correlation falls to 0.37 is {value}.",
    sluggish=True,
)


def _whiten_by_band(sweep: Sweep, state: State) -> State:
    sweep.whiten = functools.partial(whiten, process.weighted_band(sweep.series, state))
    return state


def _draw_variance(sweep: Sweep, state: State) -> State:
    """The exact sampler first frees σ² from the latent values."""
    (series, prior, *_), count = sweep.problem, row_count(sweep.series)
    if sweep.plan.method == "exact":
        log_fit = functools.partial(conditionals.without_sigma2, prior, state, count)
        state, squares = stretch.rescale(sweep.random, sweep, state, log_fit)
    else:
        squares = conditionals.sum_of_squares(series, state)
    return conditionals.draw_sigma2(sweep.random, prior, state, count, squares)


def _draw_correlation(sweep: Sweep, state: State) -> State:
    if state.tau is not None:
        state = conditionals.draw_tau(sweep.random, sweep.problem, state)
    elif len(state.rho):
        state, sweep.accepted = conditionals.draw_rho(sweep.random, sweep.problem, state)
    if sweep.plan.integrate_missing:
        state = missing.redraw_without_missing(sweep.random, sweep.problem, state)
    return state


def _impute(sweep: Sweep, state: State) -> State:
    impute = latent.draw_latent if sweep.plan.method == "exact" else latent.impute_from_past
    return impute(sweep.random, sweep.plan, sweep.problem, state)


@dataclasses.dataclass(frozen=True)
class AR(Part):
    order: int = not_compiled(1)  # ρ's shape is, and a short likelihood pads that
    tau_median: float | None = not_compiled()
    tau_log_sd: float = not_compiled(Prior.tau_log_sd)
    rho_mean: Any = not_compiled(Prior.rho_mean)
    rho_sd: Any = not_compiled()

    title, role, in_paper = "correlated errors", Role.U, True
    units = {"sigma2_scale": SIGMA2.units, "known_variance": SIGMA2.units, "tau_median": TIME}

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        lags = Axis("lag", lambda _: range(1, self.order + 1))
        return SIGMA2, dataclasses.replace(RHO, axis=lags), TAU

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        of_tau = {"tau_median": self.tau_median or usual.gap, "tau_log_sd": self.tau_log_sd}
        return of_tau | {"of_rho": LagPrior.of("rho", self.rho_mean, self.rho_sd, self.order)}

    def check_company(self, data: Observations, settings: Settings) -> None:
        if LagPrior.of("rho", self.rho_mean, self.rho_sd, self.order) and data.uneven:
            raise InputError(
                "These times are uneven, so the model has τ and no ρ; give tau_median and "
                "tau_log_sd in place of rho_sd, or a grid with freq=."
            )

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        return space._replace(blocks=(Block(*process.transition(series, state)),))

    def variance(self, states: State) -> BySample:
        return process.error_variance(states)

    def covariance(self, states: State, gap: Any) -> BySample:
        if states.tau is None:
            return self.variance(states) * np.minimum(np.abs(states.rho).sum(-1), 1)
        return self.variance(states) * np.exp(-gap / states.tau)

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.WHITEN, _whiten_by_band),
            Move(Stage.VARIANCE, _draw_variance, "sigma2"),
            Move(Stage.CORRELATION, _draw_correlation, "sigma2"),
            Move(Stage.LATENT, _impute),
        ]

    def random_words(self, problem: Problem, state: State) -> int:
        return 4 * len(state.rho)
