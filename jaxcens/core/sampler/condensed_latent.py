"""The exact sweep of the paper's model, on the latent rows alone."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcens.core.model.band import shift
from jaxcens.core.model.variables import Scalar, State, row_count
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import condensed, conditionals
from jaxcens.core.sampler.condensed import Condensed, Field, Slots
from jaxcens.core.sampler.latent import truncated
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.stretch import rescale_factor
from jaxcens.core.sampler.sweeps import Info, stream

Colour = Float[Array, " slot"]


def sweep_condensed(
    plan: Plan, problem: Problem, data: Condensed, key: Key[Array, ""], state: State
) -> tuple[State, Info]:
    """ρ, β, σ² and the latent values, of which the state holds the slots alone."""
    random, accepted = stream(plan, problem, key, state), jnp.array(True)
    products = condensed.lagged_products(data, state.latent)
    if len(state.rho):
        sums = condensed.error_products(data, products, state)
        state, accepted = conditionals.draw_rho_from_sums(random, problem, state, sums)
    gram = condensed.whitened_products(data, products, state)
    state = conditionals.draw_beta(random, problem.prior, state, gram)
    squares = condensed.whitened_products(data, products, state)[-1, -1]
    field = condensed.field(data, state)
    state, squares = rescale(random, problem, data, field, state, squares)
    count = row_count(problem.series)
    state = conditionals.draw_sigma2(random, problem.prior, state, count, squares)
    return redraw(random, plan, problem, data, field, state), Info(accepted)


def _from_neighbours(field: Field, z: Sequence[Colour], colour: int) -> Colour:
    """The part of Q'Q u that the p latent rows on each side give."""
    colours, total = len(z), jnp.zeros_like(z[0])
    for count in range(1, colours):
        (wraps, after), (back, before) = (divmod(colour + n, colours) for n in (count, -count))
        total += field.weights[count, colour] * shift(z[after], -wraps)
        total += shift(field.weights[count, before] * z[before], -back)
    return total


def rescale(
    random: Stream, problem: Problem, data: Condensed, field: Field, state: State, squares: Scalar
) -> tuple[State, Scalar]:
    censored, z = jnp.isinf(data.lower) != jnp.isinf(data.upper), state.latent - data.origin
    excess = z * censored
    colours = range(len(z))
    spread = [
        field.weights[0, c] * excess[c] + _from_neighbours(field, list(excess), c) for c in colours
    ]
    with_errors = sum(excess[c] * field.linear[c] + spread[c] * z[c] for c in colours)
    with_itself = sum(excess[c] * spread[c] for c in colours)
    products = (squares, jnp.sum(with_errors), jnp.sum(with_itself))
    log_fit = functools.partial(
        conditionals.without_sigma2, problem.prior, state, row_count(problem.series)
    )
    factor, squares = rescale_factor(random, log_fit, censored.sum(dtype=z.dtype), products)
    latent = jnp.where(censored, data.origin + factor * z, state.latent)
    return state._replace(latent=latent), squares


def redraw(
    random: Stream, plan: Plan, problem: Problem, data: Condensed, field: Field, state: State
) -> State:
    """Reflect the latent values as often as the tuning says, and then draw each."""
    variance = 1 / jnp.where(field.weights[0] > 0, field.weights[0], 1)
    lower, upper = data.lower - data.origin, data.upper - data.origin

    def each_colour(move: Callable[[int, Colour, Colour], Colour], z: list[Colour]) -> list[Colour]:
        z = list(z)
        for c in range(len(z)):
            z[c] = move(c, z[c], -(field.linear[c] + _from_neighbours(field, z, c)) * variance[c])
        return z

    def reflect(c: int, z: Colour, mean: Colour) -> Colour:
        image = 2 * mean - z
        return jnp.where((lower[c] < image) & (image < upper[c]), image, z)

    def draw(c: int, _: Colour, mean: Colour) -> Colour:
        sd = jnp.sqrt(state.sigma2 * variance[c])
        return truncated(plan, problem, random.uniform(len(mean)), mean, sd, lower[c], upper[c])

    z = list(state.latent - data.origin)
    z = jax.lax.fori_loop(0, problem.tuning.reflections, lambda _, z: each_colour(reflect, z), z)
    w: Slots = data.origin + jnp.stack(each_colour(draw, z))
    return state._replace(latent=jnp.clip(w, data.lower, data.upper))
