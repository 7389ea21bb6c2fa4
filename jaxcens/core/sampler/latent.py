"""Updates of the latent values."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcens.core.model.band import Recursion, conditional_mean, precision_diagonal, push, recursion
from jaxcens.core.model.process import bandwidth, process_band, weighted_band
from jaxcens.core.model.variables import (
    Rows,
    State,
    bounds,
    regression_mean,
)
from jaxcens.core.numerics import truncated_normal
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler.problem import Plan, Problem, when


def truncated(plan: Plan, problem: Problem, u: Array, *distribution: Array) -> Array:
    """Truncated normals from uniforms, for a `distribution` of mean, sd, lower and upper.

    The branch keeps XLA from fusing them into slower loops.
    """
    mean, sd, low, high = distribution
    return when(
        problem.tuning.impute,
        lambda: truncated_normal.quantile(u, mean, sd, low, high, plan.one_sided),
        lambda: jnp.clip(u, low, high),
    )


def draw_latent(random: Stream, plan: Plan, problem: Problem, state: State) -> State:
    """w_t ~ N(x_t β + E[u_t | u_-t], σ² / (Q'Q)_tt) on its interval, given past and future.

    The paper's (5) and (6) look at the past alone. Rows whose times agree modulo p + 1 are
    conditionally independent, so each of the p + 1 colours is one vector draw. As many reflections
    as the tuning says come first.
    """
    series, slots = problem.series, problem.layout.slots
    band, centre = weighted_band(series, state), regression_mean(series, state)
    precision = precision_diagonal(band)
    lower, upper = bounds(series, state)

    def mean_given_the_others(w: Rows) -> Rows:
        return centre + conditional_mean(band, precision, w - centre)

    def reflect(turn: Array, w: Rows) -> Rows:
        """Over-relaxation: mirror a value in its mean, which keeps its density, within bounds.

        The mirrors send waves along a run of latent rows, which cross n rows in about n passes
        where Gibbs draws need n².
        """
        image = 2 * mean_given_the_others(w) - w
        chosen = jnp.arange(len(w), dtype=jnp.int32) % len(slots) == turn % len(slots)
        return jnp.where(chosen & (lower < image) & (image < upper), image, w)

    def draw_colour(w: Rows, colour: tuple[Array, ...]) -> tuple[Rows, None]:
        rows, u, sd, low, high = colour
        drawn = truncated(plan, problem, u, mean_given_the_others(w)[rows], sd, low, high)
        return w.at[rows].set(drawn, mode="promise_in_bounds"), None

    turns, start = problem.tuning.reflections * len(slots), state.latent
    w = when(turns > 0, lambda: jax.lax.fori_loop(0, turns, reflect, start), lambda: start)
    sd = jnp.sqrt(state.sigma2 / precision[slots])
    colours = (slots, random.uniform(*slots.shape), sd, lower[slots], upper[slots])
    return state._replace(latent=jax.lax.scan(draw_colour, w, colours)[0])


def impute_from_past(random: Stream, plan: Plan, problem: Problem, state: State) -> State:
    """The paper's steps 7 to 13: in time order, the mean of m draws from its (5) and (6).

    This does not leave the posterior invariant. Runs that p measured rows part do not see each
    other, so each row of slots is a segment of them.
    """
    series, rows = problem.series, problem.layout.slots
    centre, band = regression_mean(series, state), process_band(series, state)
    lower, upper = series.lower - centre, series.upper - centre
    known = jnp.where(lower == upper, lower, 0)
    distribution = jax.vmap(recursion, (None, None, 0), -1)(band, known, rows)

    def impute(past: Array, row: tuple[Recursion, Array, Array, Array]) -> tuple[Array, Array]:
        distribution, u, low, high = row
        mean = distribution.offset + (distribution.slope * past).sum(0)
        sd = distribution.sd * jnp.sqrt(state.sigma2)
        value = truncated(plan, problem, u, mean, sd, low, high).mean(0)
        return push(past, value), value

    uniforms = random.uniform(rows.shape[1], plan.m, len(rows))
    steps = (distribution, uniforms, lower[rows.T], upper[rows.T])
    values = jax.lax.scan(impute, jnp.zeros((bandwidth(state), len(rows)), centre.dtype), steps)[1]
    imputed = state.latent.at[rows.T].set(centre[rows.T] + values)
    return state._replace(latent=jnp.clip(imputed, series.lower, series.upper))
