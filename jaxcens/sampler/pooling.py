"""The step that partially pooled intercepts add."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model import priors
from jaxcens.model.variables import Scalar, State
from jaxcens.numerics.lattice import lattice_move, random_step
from jaxcens.numerics.linear import gram, times
from jaxcens.numerics.stream import Stream
from jaxcens.sampler import conditionals
from jaxcens.sampler.problem import Problem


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
    moved = conditionals.draw_beta(random, prior, state, gram(columns) - explained)
    pull = overlap[:, -1] - times(overlap[:, :-1], moved.beta - state.beta)

    def log_density(log_sd: Scalar) -> Scalar:
        variance = jnp.exp(2 * log_sd)
        gain = variance * information
        fit = (pull**2 * variance / (1 + gain) - jnp.log1p(gain)).sum() / 2
        return fit + priors.log_prior_group_sd(prior, log_sd)

    step = random_step(random, jnp.asarray(groups, pull.dtype))
    sd = jnp.exp(lattice_move(random, log_density, jnp.log(state.group_sd), step))
    precision = information + sd**-2
    effect = pull / precision + random.normal(groups) / jnp.sqrt(precision)
    return moved._replace(group_effect=effect, group_sd=sd)
