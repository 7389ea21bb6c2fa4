"""Draw the parameters with the missing rows integrated out, and then those rows all at once.

The paper has no missing rows. Where most are, their imputed values pin the parameters. Given the
other rows they are Gaussian with a banded precision, so one banded Cholesky factor integrates them
out. Runs that p other rows part are independent, so several segments are factored side by side.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxcens.core.model.band import (
    Band,
    log_determinant,
    precision_band,
    push,
    shift,
    unwhiten,
    whiten,
    whiten_transposed,
)
from jaxcens.core.model.process import bandwidth, weighted_band
from jaxcens.core.model.variables import Rows, Scalar, State, is_missing, row_count
from jaxcens.core.numerics.linear import Matrix, gram
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Problem
from jaxcens.core.tunings.kernels import scan_rows


class _Integrated(NamedTuple):
    factor: Float[Array, "segment lag step"]  # L, where L L' is the missing rows' part of Q'Q
    explained: Float[Array, "segment column step"]  # L⁻¹ Q'Q [X u], on the missing rows
    products: Matrix  # the Gram matrix of Q [X u], less what the missing rows can explain
    log_determinant: Scalar


def _restricted(matrix: Band, rows: Int[Array, " step"]) -> Band:
    """A symmetric band's part among ascending rows, with the identity on padding."""
    own = matrix[0, rows]
    entries = [jnp.where(own > 0, own, 1)]
    for back in range(1, len(matrix)):
        distance = rows - shift(rows, back)
        near = (distance > 0) & (distance < len(matrix)) & (jnp.arange(len(rows)) >= back)
        entries.append(jnp.where(near, matrix[jnp.clip(distance, 0, len(matrix) - 1), rows], 0))
    return jnp.stack(entries)


def _cholesky_solve(
    matrix: Band, right: Float[Array, "column row"]
) -> tuple[Band, Float[Array, "column row"]]:
    """The banded Cholesky factor L of `matrix`, and L⁻¹ `right`."""
    width = len(matrix)

    def eliminate(past: Array, row: Array) -> tuple[Array, Array]:
        factor = list(row[:width])
        for d in range(width - 1, 0, -1):
            overlap = sum(factor[e] * past[d - 1, e - d] for e in range(d + 1, width))
            factor[d] = (row[d] - overlap) / past[d - 1, 0]
        factor[0] = jnp.sqrt(row[0] - sum(entry**2 for entry in factor[1:]))
        rest = row[width:] - sum(factor[d] * past[d - 1, width:] for d in range(1, width))
        solved = jnp.concatenate([jnp.stack(factor), rest / factor[0]])
        return push(past, solved), solved

    rows = jnp.concatenate([matrix, right]).T
    solved = scan_rows(eliminate, lambda: jnp.ones((width - 1, rows.shape[1]), rows.dtype), rows).T
    return solved[:width], solved[width:]


def _solve_transposed(factor: Band, x: Rows) -> Rows:
    """L'⁻¹ x, which is a forward solve in reversed time."""
    transposed = jnp.stack([shift(entries, -lag) for lag, entries in enumerate(factor)])
    return unwhiten(transposed[:, ::-1], x[::-1])[::-1]


def _integrate(problem: Problem, state: State, columns: slice) -> _Integrated:
    band = jnp.asarray(weighted_band(problem.series, state))
    whitened = whiten(band, conditionals.columns(problem.series, state)[columns])
    precision, linear = precision_band(band), whiten_transposed(band, whitened)
    factor, explained = jax.vmap(
        lambda rows: _cholesky_solve(_restricted(precision, rows), linear[:, rows])
    )(problem.layout.segments)
    products = gram(whitened) - gram(jnp.moveaxis(explained, 1, 0).reshape(len(linear), -1))
    lost = log_determinant(jnp.moveaxis(factor, 1, 0))
    return _Integrated(factor, explained, products, log_determinant(band) - lost)


def redraw_without_missing(random: Stream, problem: Problem, state: State) -> State:
    """The correlation, σ² and β given the rows that are not missing; then the missing rows."""
    series, prior, segments = problem.series, problem.prior, problem.layout.segments
    assert segments is not None
    missing = is_missing(series)
    count = row_count(series) - missing.sum()

    def log_likelihood(candidate: State) -> Scalar:
        found = _integrate(problem, candidate, slice(-1, None))
        fit = conditionals.without_sigma2(prior, candidate, count, found.products[0, 0])
        return found.log_determinant + fit

    moved = state
    for _ in range(min(bandwidth(state), 2)):
        moved = conditionals.walk_correlation(random, problem, moved, log_likelihood)
    found = _integrate(problem, moved, slice(None))
    moved = conditionals.draw_sigma2(random, prior, moved, count, found.products[-1, -1])
    moved = conditionals.draw_beta(random, prior, moved, found.products)
    change = (moved.beta - state.beta)[:, None]
    linear = (change * found.explained[:, :-1]).sum(1) - found.explained[:, -1]
    shocks = jnp.sqrt(moved.sigma2) * random.normal(*segments.shape)
    step = jax.vmap(_solve_transposed)(found.factor, linear + shocks)
    return moved._replace(latent=state.latent.at[segments].add(missing[segments] * step))
