"""The steps that heavy tails add, whether in the innovations or in the noise."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxcens.core.model import components, innovations, priors
from jaxcens.core.model.band import whiten
from jaxcens.core.model.description import Parameter
from jaxcens.core.model.process import marginal_variance, process_band
from jaxcens.core.model.variables import Rows, Scalar, State, errors, is_observed, noise_sds
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.parts.autoregression import SIGMA2
from jaxcens.core.parts.noise import NOISE_SD
from jaxcens.core.parts.outliers import FAR, NOISE_NU
from jaxcens.core.parts.student import NU
from jaxcens.core.sampler.problem import Problem


def _draw_tails(
    random: Stream,
    problem: Problem,
    state: State,
    parameters: tuple[Parameter, Parameter],
    squares: Rows,
    counted: Bool[Array, " row"],
) -> State:
    """Move ν with the weights integrated out, so they must be drawn next.

    `squares` are in units of the scale, which is the second of `parameters`. If it is estimated it
    moves too, so as to keep scale × (1 + 1 / ν) fixed, which is orthogonal to ν.
    """
    (tails, scale), prior = parameters, priors.given_beta(problem.prior, state)
    nu, size = getattr(state, tails.name), getattr(state, scale.name)
    (forward, inverse, _), count = tails.unconstrained, counted.astype(nu.dtype).sum()
    squares = jnp.where(counted, squares, 0)

    def growth(free: Scalar) -> Any:
        return 1.0 if size is None else (1 + 1 / nu) / (1 + 1 / inverse(free))

    def at(free: Scalar) -> State:
        moved = None if size is None else size * growth(free) ** scale.units.response
        changes: dict[str, Any] = {tails.name: inverse(free), scale.name: moved}
        return state._replace(**changes)

    def log_density(free: Scalar) -> Scalar:
        fit = innovations.log_likelihood(inverse(free), growth(free) ** 2, squares, count)
        jacobian = scale.units.response * jnp.log(growth(free)) + free
        return fit + components.log_prior(prior, at(free)) + jacobian

    return at(lattice_move(random, log_density, forward(nu), random_step(random, count / 16)))


def _weights(random: Stream, nu: Any, squares: Rows, count: Any = 1) -> Rows:
    """weight_t ~ Gamma((ν + 1) / 2, rate (ν + square_t) / 2), or its prior with a `count` of 0."""
    return random.gamma((nu + count) / 2, len(squares)) / ((nu + count * squares) / 2)


def _innovation_squares(problem: Problem, state: State) -> Rows:
    series = problem.series
    return whiten(process_band(series, state), errors(series, state)) ** 2 / state.sigma2


def draw_nu(random: Stream, problem: Problem, state: State) -> State:
    squares = _innovation_squares(problem, state)
    return _draw_tails(random, problem, state, (NU, SIGMA2), squares, problem.series.age >= 0)


def draw_weights(random: Stream, problem: Problem, state: State) -> State:
    return state._replace(weight=_weights(random, state.nu, _innovation_squares(problem, state)))


def draw_outliers(random: Stream, problem: Problem, state: Any, move_nu: bool) -> State:
    """The noise's ν and weights, given the noise. The missing values must be drawn afterwards."""
    series, seen = problem.series, is_observed(problem.series)
    noise = errors(series, state) - state.signal - (0 if state.slow is None else state.slow)
    if move_nu:
        squares = (noise / noise_sds(series, state)) ** 2
        state = _draw_tails(random, problem, state, (NOISE_NU, NOISE_SD), squares, seen)
    variance = noise_sds(series, state) ** 2
    far = noise**2 > FAR**2 * (marginal_variance(state) + variance)
    weight = _weights(random, state.noise_nu, noise**2 / variance, seen.astype(noise.dtype))
    return state._replace(weight=weight, outlying=state.outlying + (far & seen))
