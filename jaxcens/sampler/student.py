"""The steps that Student-t innovations add."""

import jax.numpy as jnp

from jaxcens.model import components, innovations, priors
from jaxcens.model.band import whiten
from jaxcens.model.components.heavy_tails import NU
from jaxcens.model.process import process_band
from jaxcens.model.variables import Scalar, State, errors, row_count
from jaxcens.numerics.lattice import lattice_move, random_step
from jaxcens.numerics.stream import Stream
from jaxcens.sampler.problem import Problem


def draw_nu(random: Stream, problem: Problem, state: State) -> State:
    """Move ν with the weights integrated out, so they must be drawn next.

    σ² moves with it so as to keep σ (1 + 1 / ν) fixed, which is orthogonal to ν.
    """
    assert state.nu is not None
    series = problem.series
    innovation = whiten(process_band(series, state), errors(series, state))
    prior, spread = priors.given_beta(problem.prior, state), state.sigma2 * (1 + 1 / state.nu) ** 2
    forward, inverse, _ = NU.unconstrained

    def at(free: Scalar) -> State:
        return state._replace(nu=inverse(free), sigma2=spread / (1 + 1 / inverse(free)) ** 2)

    def log_density(free: Scalar) -> Scalar:
        candidate = at(free)
        fit = jnp.where(series.age >= 0, innovations.log_density(candidate, innovation), 0).sum()
        return fit + components.log_prior(prior, candidate) + jnp.log(candidate.sigma2) + free

    step = random_step(random, row_count(series) / 16)
    return at(lattice_move(random, log_density, forward(state.nu), step))


def draw_weights(random: Stream, problem: Problem, state: State) -> State:
    """weight_t ~ Gamma((ν + 1) / 2, rate (ν + ε_t² / σ²) / 2)."""
    assert state.nu is not None
    innovation = whiten(process_band(problem.series, state), errors(problem.series, state))
    rate = (state.nu + innovation**2 / state.sigma2) / 2
    return state._replace(weight=random.gamma((state.nu + 1) / 2, len(rate)) / rate)
