"""Blocks of coefficients with a variance of their own: smooths, and partially pooled intercepts.

Each sd has a half-Cauchy prior, and is drawn with its block integrated out. The intercepts'
precision is diagonal, so they can number thousands.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.core.model import priors
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, State
from jaxcens.core.numerics.lattice import lattice_move, random_step
from jaxcens.core.numerics.linear import Matrix, gram, log_integral, times
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Problem


def draw_beta_and_smooths(
    random: Stream, prior: Hyperparameters, state: State, products: Matrix
) -> State:
    """Each smooth's sd with all of β integrated out, and then `conditionals.draw_beta`."""

    def draw_sd(sds: Array, given: tuple[Array, Array]) -> tuple[Array, None]:
        (smooth, words), size = given, prior.in_smooth[given[0]].sum()

        def log_density(log_sd: Scalar) -> Scalar:
            # The step is from a β whose curves are zero, so that no large terms cancel.
            candidate = straight._replace(smooth_sd=sds.at[smooth].set(jnp.exp(log_sd)))
            fit = log_integral(*conditionals.step_of_beta(prior, candidate, shifted))
            return fit - (size - 1) * log_sd + priors.log_half_cauchy(prior, jnp.exp(log_sd))

        own = random.of(words)
        moved = lattice_move(
            own, log_density, jnp.log(sds[smooth]), random_step(own, size / 4), True
        )
        return sds.at[smooth].set(jnp.exp(moved)), None

    if state.smooth_sd is not None:
        count, curves = len(state.smooth_sd), state.beta * prior.in_smooth.sum(0)
        straight = state._replace(beta=state.beta - curves)
        shifted = products.at[:, -1].add(times(products[:, :-1], curves))
        each = (jnp.arange(count, dtype=jnp.int32), random.words(count, 4))
        state = state._replace(smooth_sd=jax.lax.scan(draw_sd, state.smooth_sd, each)[0])
    return conditionals.draw_beta(random, prior, state, products)


def draw_beta_and_groups(
    random: Stream, problem: Problem, state: State, whitened: Float[Array, "column row"]
) -> State:
    """β and the groups' sd with the effects a_g ~ N(0, sd²) integrated out; then the effects.

    `whitened` is `mean_columns`, whitened.
    """
    series, prior = problem.series, problem.prior
    assert state.group_effect is not None and state.group_sd is not None
    assert series.group is not None
    groups, ones = len(state.group_effect), whitened[0]
    columns = whitened[1:].at[-1].add(state.group_effect[series.group] * ones)
    by_row = jnp.concatenate([columns, ones[None]]) * ones / state.sigma2
    by_group = jax.ops.segment_sum(by_row.T, series.group, groups, indices_are_sorted=True)
    overlap, information = by_group[:, :-1], by_group[:, -1]

    explained = gram(overlap.T * jnp.sqrt(state.sigma2 / (information + state.group_sd**-2)))
    moved = draw_beta_and_smooths(random, prior, state, gram(columns) - explained)
    linear = overlap[:, -1] - times(overlap[:, :-1], moved.beta - state.beta)

    def log_density(log_sd: Scalar) -> Scalar:
        variance = jnp.exp(2 * log_sd)
        gain = variance * information
        fit = (linear**2 * variance / (1 + gain) - jnp.log1p(gain)).sum() / 2
        return fit + log_sd + priors.log_half_cauchy(prior, jnp.exp(log_sd))

    step = random_step(random, jnp.asarray(groups, linear.dtype))
    sd = jnp.exp(lattice_move(random, log_density, jnp.log(state.group_sd), step))
    precision = information + sd**-2
    effect = linear / precision + random.normal(groups) / jnp.sqrt(precision)
    return moved._replace(group_effect=effect, group_sd=sd)
