"""X β, which every model has; and an offset, which is a term whose coefficient is known."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import priors
from jaxcens.core.model.parameters import IDENTITY, LOG, SPREAD, Axis, Parameter, Role, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar, State
from jaxcens.core.numerics.lattice import lattice_move
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.parts.part import Part
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations


def _log_prior(prior: Hyperparameters, state: State) -> Scalar:
    """Of the coefficients that no part penalises."""
    unit = jnp.where(prior.conjugate_rank > 0, state.sigma2, 1)
    spread = priors.beta_spread(prior, state.beta) / unit
    return -(spread + prior.conjugate_rank * jnp.log(state.sigma2)) / 2


def _draw(random: np.random.Generator, prior: Any, states: State) -> np.ndarray:
    steps = random.normal(size=states.beta.shape)
    penalty = sum(conditionals.penalties(prior, states), 0 * steps)
    free = ~penalty.any(0)
    root = np.linalg.cholesky(np.linalg.inv(prior.beta_precision[np.ix_(free, free)]))
    size = np.sqrt(states.sigma2[:, None]) if prior.conjugate_rank else 1
    steps[:, free] = size * steps[:, free] @ root.T
    steps[:, ~free] /= np.sqrt(penalty[:, ~free])
    return prior.beta_mean + steps


def _disperse(_: Packed, __: Hyperparameters, state: State, jitter: Array) -> State:
    return state._replace(beta=state.beta + jnp.sqrt(state.sigma2) * jitter / 2)


BETA = Parameter(
    "beta",
    lambda guess: guess.beta,
    _log_prior,
    _draw,
    IDENTITY,
    Units(response=1, of_predictors=True),
    Axis("coef", lambda data: data.without_curves().names),
    disperse=_disperse,
    sentence="One unit more of {label} changes {response} by {value}. {chance}",
)


def block_sd(name: str, start: Any, scale: str = "block_scale", **described: Any) -> Parameter:
    """The sd of a block of coefficients, which is half-Cauchy with the prior's `scale`."""

    def log_prior(prior: Hyperparameters, state: State) -> Scalar:
        return priors.log_half_cauchy(state[name], prior[scale]).sum()

    def draw(random: np.random.Generator, prior: Any, states: State) -> np.ndarray:
        return prior[scale] * np.abs(random.standard_cauchy(states[name].shape))

    described.setdefault("units", SPREAD)
    return Parameter(name, start, log_prior, draw, LOG, sluggish=True, **described)


def move_sd(
    random: Stream, log_density: Callable[[Scalar], Scalar], sd: Scalar, count: Scalar
) -> Scalar:
    """For a density of its log, whose width lies between 1 / √(2 count) and about 1.

    A coarse move that over-relaxes suits a wide one, and a fine move suits a narrow one.
    """
    coarse, fine = 0.5 + random.uniform(2) / 2
    moved = lattice_move(random, log_density, jnp.log(sd), coarse, overrelax=True)
    return jnp.exp(lattice_move(random, log_density, moved, fine / jnp.sqrt(count)))


def _whiten_columns(sweep: Sweep, state: State) -> State:
    sweep.columns = sweep.whiten(conditionals.columns(sweep.series, state))
    return state


def _multiply_columns(sweep: Sweep, state: State) -> State:
    sweep.products = sweep.notes["products"] = sweep.gram(sweep.columns)
    return state


def _draw_beta(sweep: Sweep, state: State) -> State:
    prior = sweep.problem.prior
    return conditionals.draw_beta(sweep.random, prior, state, sweep.products, sweep.relaxation)


class Regression(Part):
    title, role, parameters, in_paper = "a regression", Role.MEAN, (BETA,), True

    def moves(self, plan: Plan) -> list[Move]:
        return [
            Move(Stage.COLUMNS, _whiten_columns, "beta"),
            Move(Stage.GRAM, _multiply_columns, "beta"),
            Move(Stage.BETA, _draw_beta, "beta"),
        ]

    def random_words(self, problem: Problem, state: State) -> int:
        return 2 * len(state.beta) + 24


class Offset(Part):
    """Such as the log of a population. Not in the paper."""

    title, role, predictors, units = "an offset", Role.MEAN, "offset", {"offset": SPREAD}

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.box_cox.power != 0:
            raise InputError(
                "An offset is on the fitted scale, which boxcox moves; take the log of the "
                "response, or make the offset a predictor."
            )

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        return mean + series.offset.sum(0)
