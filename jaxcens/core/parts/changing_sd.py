"""The errors' sd is σ exp(z_t γ), for centred predictors z. Not in the paper.

It scales u, any other process and an estimated noise alike. A known noise stays as it was given.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.band import whiten
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.parameters import IDENTITY, Axis, Parameter, Role, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar, State, errors, row_count
from jaxcens.core.numerics.linear import Matrix, Vector, gaussian, gram, log_integral, times
from jaxcens.core.parts.part import Part, Usual
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.checks import check_side
from jaxcens.io.data.observations import Observations

_PER_UNIT = Units(per="sigma")
_DAMPED = 0.15  # of the steps, since far from the mode a whole one is always refused


def _disperse(series: Packed, _: Hyperparameters, state: State, jitter: Array) -> State:
    return state._replace(sigma_beta=state.sigma_beta + 2 * jitter / jnp.sqrt(row_count(series)))


def _log_prior(prior: Hyperparameters, state: State) -> Scalar:
    variance = prior.sigma_beta_sd**2
    return -(state.sigma_beta**2 / variance + jnp.log(2 * jnp.pi * variance)).sum() / 2


SIGMA_BETA = Parameter(
    "sigma_beta",
    lambda guess: np.zeros(len(guess.data.sides["sigma"].names)),
    _log_prior,
    lambda random, prior, like: prior.sigma_beta_sd * random.normal(size=like.sigma_beta.shape),
    IDENTITY,
    _PER_UNIT,
    Axis("sigma_coef", lambda data: data.sides["sigma"].names),
    disperse=_disperse,
    sentence="One unit more of {label} changes the log of the errors' sd by {value}.",
    sluggish=True,
)


def _draw_sigma_beta(sweep: Sweep, state: State) -> State:
    """Metropolis-Hastings, proposing from the normal that a step of Fisher's scoring gives."""
    (series, prior, *_), random = sweep.problem, sweep.random
    band, given = (
        process.weighted_band(series, state),
        errors(series, state) / jnp.sqrt(state.sigma2),
    )
    z, penalty = series.sigma * (series.age >= 0), prior.sigma_beta_sd**-2
    constant, totals = gram(z) + jnp.diag(penalty), z.sum(1)

    def at(step: Vector) -> tuple[Scalar, Vector, Matrix]:
        """The log density, its gradient, and the information."""
        u, gamma = given * jnp.exp(-(step[:, None] * z).sum(0)), state.sigma_beta + step
        products = gram([whiten(band, u * column) for column in (*z, 1)])
        height = -products[-1, -1] / 2 - (gamma * (totals + penalty * gamma / 2)).sum()
        return height, products[:-1, -1] - totals - penalty * gamma, products[:-1, :-1] + constant

    kind, level = random.uniform(2)
    reach = row_count(series) ** jnp.minimum(kind / _DAMPED - 1, 0)

    def proposal(gradient: Vector, information: Matrix) -> tuple[Matrix, Vector]:
        """It goes this share of the way to the mode, and would keep a normal target as it is."""
        return information / (reach * (2 - reach)), gradient / (2 - reach)

    def log_chance(step: Vector, precision: Matrix, linear: Vector) -> Scalar:
        return (step * (linear - times(precision, step) / 2)).sum() - log_integral(
            precision, linear
        )

    old, *here = at(0 * totals)
    step = gaussian(random.normal(len(z)), *proposal(*here))
    new, *there = at(step)
    ratio = new - old + log_chance(-step, *proposal(*there)) - log_chance(step, *proposal(*here))
    return state._replace(sigma_beta=state.sigma_beta + jnp.where(level < jnp.exp(ratio), step, 0))


def _draw_if_banded(sweep: Sweep, state: State) -> State:
    """Otherwise the filter's moves draw it, with the errors' other parameters."""
    return _draw_sigma_beta(sweep, state) if sweep.series.model.banded else state


class ChangingSd(Part):
    title, role, predictors = "a changing sd", Role.SCALE, "sigma"
    parameters, units = (SIGMA_BETA,), {"sigma_beta_sd": _PER_UNIT}
    phrase = ", with an sd that changes"

    def check(self, data: Observations, settings: Settings) -> None:
        check_side(data, self.predictors, "sigma", constant=True)

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        """One sd of a predictor may well multiply the errors' sd by e, but hardly by e³."""
        return {"sigma_beta_sd": 1 / data.sides[self.predictors].size}

    def scale(self, series: Packed, state: State) -> Any:
        log = sum(state.sigma_beta[..., j, None] * z for j, z in enumerate(series.sigma))
        return (np if isinstance(log, np.ndarray) else jnp).exp(log)

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        scale = self.scale(series, state)[:, None]
        loadings = (scale if b.loading is None else scale * b.loading for b in space.blocks)
        each = zip(space.blocks, loadings, strict=True)
        return space._replace(blocks=tuple(block._replace(loading=new) for block, new in each))

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.VARIANCE, _draw_if_banded, "sigma_beta")]

    def random_words(self, problem: Problem, state: State) -> int:
        return len(state.sigma_beta) + 2
