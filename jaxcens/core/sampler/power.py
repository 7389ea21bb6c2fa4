"""The step that an estimated Box-Cox power adds."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxcens.core.model.band import Columns
from jaxcens.core.model.variables import Scalar, State, errors
from jaxcens.core.numerics.lattice import lattice_move
from jaxcens.core.numerics.linear import Vector, gaussian, gram, times
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.parts.power import POWER, log_jacobian, power_sd, with_power
from jaxcens.core.sampler.conditionals import step_of_beta
from jaxcens.core.sampler.problem import Problem


def draw_power(
    random: Stream, problem: Problem, state: Any, whitened: Callable[[Columns], Columns]
) -> State:
    """β would pin the power, so it goes along, keeping its distance from its conditional mean."""
    series, prior = problem.series, problem.prior
    columns = whitened(jnp.concatenate([series.X, errors(series, state)[None]]))
    precision, linear = step_of_beta(prior, state, gram(columns))

    def at(power: Scalar) -> tuple[State, Vector, Scalar]:
        """The state, the change in β's conditional mean, and the log density."""
        moved, jacobian = with_power(series, state, power)
        change = whitened((moved.latent - state.latent)[None])[0]
        extra = times(columns[:-1], change) / state.sigma2
        shift = gaussian(0 * linear, precision, extra)
        squares = (change * (2 * columns[-1] + change)).sum() / state.sigma2
        fit = (shift * (2 * linear + extra)).sum() / 2 - squares / 2
        jacobian += jnp.sum(log_jacobian(series, moved))
        return moved, shift, fit + jacobian + POWER.log_prior(prior, moved)

    step = jnp.minimum(power_sd(series), prior.power_sd) * 4 ** (random.uniform() - 0.5)
    moved, shift, _ = at(
        lattice_move(random, lambda x: at(x)[2], state.power, step, overrelax=True)
    )
    return moved._replace(beta=state.beta + shift)
