"""A Gaussian AR(p) series on a grid, reduced to sums over its measured rows and its latent rows.

With a = (1, -ρ), the exact |Q u|² is Σ a_i a_j u' M_ij u, where M_ij multiplies rows |i - j| apart
and leaves out min(i, j) products at each end of a group (Galbraith and Galbraith 1974). Write
u = V γ + z, with V = [X, u₀] fixed and z zero on measured rows. Then V' M V is summed once, and a
sweep touches the latent rows alone.

Those rows lie in time order down the columns of `Layout.slots`, so each one's latent neighbours
are a slice away, and those of one colour are independent.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key

from jaxcens.core.model.band import shift
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, row_count
from jaxcens.core.numerics.linear import Matrix, Vector
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.latent import truncated
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.stretch import rescale_factor
from jaxcens.core.sampler.sweeps import Info, stream

Colour = Float[Array, " slot"]
Slots = Float[Array, "colour slot"]
Products = Float[Array, "pair column column"]  # [X, v]' M [X, v], where v = u at β = `beta`


class Condensed(NamedTuple):
    beta: Vector  # near the posterior, so that the sums lose no digits
    products: Products  # for z = 0
    cross: Float[Array, "pair column colour slot"]  # M V
    coupling: Float[Array, "ahead pair colour slot"]  # M between a slot and the 0 … p next ones
    origin: Slots  # w where z = 0: a censored row's limit
    lower: Slots
    upper: Slots
    place: Int[Array, " row"]  # each row's index among the slots, or -1


class Field(NamedTuple):
    """Q'Q u on the slots is `linear` plus `weights` times z on each slot and its neighbours."""

    linear: Slots
    weights: Float[Array, "ahead colour slot"]


def _pairs(order: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(order + 1)


def ahead(x: Array, count: int) -> Array:
    """For each slot, the value `count` latent rows later in time; zero past either end."""
    colours = x.shape[-2]
    places = (divmod(colour + count, colours) for colour in range(colours))
    moved = [shift(x[..., colour, :], -wraps) for wraps, colour in places]
    return jnp.stack(moved, -2)


def condense(problem: Problem) -> Condensed:
    series, slots = problem.series, problem.layout.slots
    order, age = len(slots) - 1, series.age
    finite = jnp.where(jnp.isinf(series.lower), series.upper, series.lower)
    known = jnp.where(jnp.isinf(finite), jnp.zeros_like(finite), finite)
    beta = (series.X * known).sum(1) / jnp.maximum((series.X**2 * jnp.isfinite(finite)).sum(1), 1)
    mean = (beta[:, None] * series.X).sum(0)
    origin = jnp.where(jnp.isinf(finite), mean, finite)
    V = jnp.concatenate([series.X, (origin - mean)[None]])
    later = jnp.stack([ahead(slots, count) for count in range(order + 1)])
    products, cross, coupling = [], [], []
    for i, j in zip(*(part.tolist() for part in _pairs(order)), strict=True):
        kept = ((age >= j) & (shift(age, -i) >= i)).astype(V.dtype)
        MV = (kept * shift(V, j - i) + shift(kept * V, i - j)) / 2
        products.append(jnp.matmul(V, MV.T, precision="highest"))
        cross.append(MV[:, slots])
        coupling.append((later - slots == j - i) * kept[later] / (1 + (i < j)))
    place = jnp.full_like(age, -1).at[slots.ravel()].set(jnp.arange(slots.size, dtype=age.dtype))
    bounds = (origin[slots], series.lower[slots], series.upper[slots])
    sums = jnp.stack(products), jnp.stack(cross), jnp.stack(coupling, 1)
    return Condensed(beta, *sums, *bounds, place)


def on_rows(series: Packed, data: Condensed, w: Slots, rows: Int[Array, "*shape"]) -> Rows:
    """The latent series on some rows."""
    return jnp.where(data.place[rows] < 0, series.lower[rows], w.ravel()[data.place[rows]])


def lagged_products(data: Condensed, w: Slots) -> Products:
    z = w - data.origin
    cross = jnp.tensordot(data.cross, z, 2, precision="highest")
    pairs = [z * ahead(z, n) * (1 + (n > 0)) for n in range(len(z))]
    # Rows `lag` apart are at most that many latent rows apart, and only a row is 0 from itself.
    lags = np.subtract(*_pairs(len(z) - 1)[::-1])
    terms = (
        sum(pairs[n] * data.coupling[n, pair] for n in range(lag > 0, lag + 1))
        for pair, lag in enumerate(lags.tolist())
    )
    own = jnp.stack([jnp.sum(term) for term in terms])
    last = np.eye(cross.shape[1], dtype=z.dtype)[-1]
    cross += own[:, None] / 2 * last
    return data.products + cross[:, :, None] * last + last[:, None] * cross[:, None, :]


def _pair_weights(rho: Vector) -> Float[Array, " pair"]:
    a, pairs = [1, *-rho], np.transpose(_pairs(len(rho))).tolist()
    return jnp.array([a[m] * a[n] * (1 + (m < n)) for m, n in pairs], rho.dtype)


def _gamma(data: Condensed, state: State) -> Vector:
    return jnp.concatenate([data.beta - state.beta, jnp.ones(1, data.beta.dtype)])


def error_products(data: Condensed, products: Products, state: State) -> Matrix:
    """u' M_ij u, as a matrix."""
    gamma, order = _gamma(data, state), len(state.rho)
    sums = (gamma[:, None] * products * gamma).sum((1, 2))
    index = {pair: n for n, pair in enumerate(zip(*_pairs(order), strict=True))}
    lags = range(order + 1)
    return jnp.array([[sums[index[min(i, j), max(i, j)]] for j in lags] for i in lags])


def whitened_products(data: Condensed, products: Products, state: State) -> Matrix:
    """The Gram matrix of Q [X, u]."""
    gram, gamma = (_pair_weights(state.rho)[:, None, None] * products).sum(0), _gamma(data, state)
    edge = (gram * gamma).sum(1)
    edge = jnp.concatenate([edge[:-1], (edge * gamma).sum(keepdims=True)])
    return jnp.concatenate([jnp.column_stack([gram[:-1, :-1], edge[:-1]]), edge[None]])


def field_of(data: Condensed, state: State) -> Field:
    weights = _pair_weights(state.rho)
    factors = weights[:, None] * _gamma(data, state)
    linear = jnp.tensordot(factors, data.cross, 2, precision="highest")
    each = [w * data.coupling[:, pair] for pair, w in enumerate(weights)]
    return Field(linear, sum(each[1:], each[0]))


def sweep_condensed(
    plan: Plan, problem: Problem, data: Condensed, key: Key[Array, ""], state: State
) -> tuple[State, Info]:
    """ρ, β, σ² and the latent values, of which the state holds the slots alone."""
    random, accepted = stream(plan, problem, key, state), jnp.array(True)
    products = lagged_products(data, state.latent)
    if len(state.rho):
        sums = error_products(data, products, state)
        state, accepted = conditionals.draw_rho_from_sums(random, problem, state, sums)
    gram = whitened_products(data, products, state)
    state = conditionals.draw_beta(random, problem.prior, state, gram)
    squares = whitened_products(data, products, state)[-1, -1]
    field = field_of(data, state)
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
