"""Moves that stretch the censored values' distances past their limits. Not in the paper.

The imputed values pin the errors' sd, and it pins them. Moving them together frees both.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxcens.core.model.variables import Rows, Scalar, State, bounds, errors, is_observed
from jaxcens.core.numerics.lattice import lattice_move
from jaxcens.core.numerics.linear import Matrix, Vector, gram, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.sweeps import Sweep


class Stretch(NamedTuple):
    """β follows by least squares, or the mean would pin the distances in its turn."""

    censored: Bool[Array, " row"]
    excess: Rows  # past the limit
    X: Float[Array, "coef row"]
    weights: Vector  # of X's products, whose columns are orthogonal; zero where β stays
    precision: Matrix  # of β's prior
    pull: Vector  # and its gradient

    @classmethod
    def of(cls, sweep: Sweep, state: State) -> "Stretch":
        series, prior, *_ = sweep.problem
        lower, upper = bounds(series, state)
        censored = jnp.isinf(lower) != jnp.isinf(upper)
        excess = jnp.where(censored, state.latent - jnp.where(jnp.isinf(lower), upper, lower), 0)
        # A penalty would refuse the step, and a conjugate prior would tie it to σ².
        held = sum(conditionals.penalties(prior, state), prior.conjugate_rank + 0 * state.beta)
        weights = (held == 0) / is_observed(series).sum(dtype=excess.dtype)
        pull = times(prior.beta_precision, prior.beta_mean - state.beta)
        return cls(censored, excess, series.X, weights, prior.beta_precision, pull)

    def step(self, change: Rows) -> tuple[Vector, Rows]:
        """Of β and of the errors, for what a change in the latent values does to those."""
        step = self.weights * times(self.X, change)
        return step, change - (step[:, None] * self.X).sum(0)

    def log_prior(self, step: Vector) -> Scalar:
        return (step * (self.pull - times(self.precision, step) / 2)).sum()

    def by_row(self, state: State, factors: Rows) -> tuple[State, Rows, Scalar]:
        """With the change in the errors, and the log of the Jacobian times the prior's ratio."""
        change = (factors - 1) * self.excess
        step, moved = self.step(change)
        added = fast_log(jnp.where(self.censored, factors, 1)).sum() + self.log_prior(step)
        return state._replace(latent=state.latent + change, beta=state.beta + step), moved, added


def rescale(
    random: Stream, sweep: Sweep, state: State, log_fit: Callable[[Scalar], Scalar]
) -> tuple[State, Scalar]:
    """Multiply every distance by one factor (Liu and Sabatti 2000).

    Where `log_fit` integrates σ² out, it must be drawn next, from the |Q u|² returned here.
    """
    stretch = Stretch.of(sweep, state)
    step, direction = stretch.step(sweep.of_change(stretch.excess))
    products = gram([sweep.whiten(errors(sweep.series, state)), sweep.whiten(direction)])
    sums, moving = (products[0, 0], products[0, 1], products[1, 1]), stretch.censored.sum()
    along = (step * stretch.pull).sum(), (step * times(stretch.precision, step)).sum()
    factor, squares = rescale_factor(random, log_fit, moving.astype(step.dtype), sums, along)
    latent, beta = state.latent + (factor - 1) * stretch.excess, state.beta + (factor - 1) * step
    return state._replace(latent=latent, beta=beta), squares


def rescale_factor(
    random: Stream,
    log_fit: Callable[[Scalar], Scalar],
    moving: Scalar,
    sums: tuple[Scalar, Scalar, Scalar],
    prior: tuple[Any, Any] = (0, 0),
) -> tuple[Scalar, Scalar]:
    """The factor and the new |Q u|², from |Q u|², (Q u)'(Q e) and |Q e|² for u's direction e.

    `log_fit` is the log density as a function of |Q u|². `prior` is the slope and the curvature of
    β's, along its own direction.
    """

    def squares(gain: Scalar) -> Scalar:
        return sums[0] + gain * (2 * sums[1] + gain * sums[2])

    def log_density(log_factor: Scalar) -> Scalar:
        gain = jnp.expm1(log_factor)
        log_prior = gain * (prior[0] - gain * prior[1] / 2)
        return moving * log_factor + log_fit(squares(gain)) + log_prior

    step = (0.5 + random.uniform()) / jnp.sqrt(moving + 1)
    log_factor = lattice_move(random, log_density, jnp.zeros_like(step), step)
    return jnp.exp(log_factor), squares(jnp.expm1(log_factor))
