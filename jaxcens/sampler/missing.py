"""Draw the parameters with the missing rows integrated out, and then those rows all at once.

Where most rows are missing, their imputed values pin the parameters. Given the other rows they
are Gaussian with a banded precision, so one banded Cholesky factor integrates them out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model.band import (
    Band,
    log_determinant,
    precision_band,
    push,
    shift,
    unwhiten,
    whiten_transposed,
)
from jaxcens.model.process import bandwidth, weighted_band
from jaxcens.model.variables import Rows, Scalar, Series, State, is_missing, row_count
from jaxcens.sampler import conditionals
from jaxcens.sampler.linear import Matrix, gram, times
from jaxcens.sampler.noise import Noise
from jaxcens.sampler.problem import Problem


class _Integrated(NamedTuple):
    factor: Band  # L, where L L' is the missing rows' part of Q'Q
    explained: Float[Array, "column row"]  # L⁻¹ Q'Q [X u], on the missing rows
    products: Matrix  # the Gram matrix of Q [X u], less what the missing rows can explain
    log_determinant: Scalar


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
    solved = jax.lax.scan(eliminate, jnp.ones((width - 1, rows.shape[1]), rows.dtype), rows)[1].T
    return solved[:width], solved[width:]


def _solve_transposed(factor: Band, x: Rows) -> Rows:
    """L'⁻¹ x, which is a forward solve in reversed time."""
    transposed = jnp.stack([shift(entries, -lag) for lag, entries in enumerate(factor)])
    return unwhiten(transposed[:, ::-1], x[::-1])[::-1]


def _integrate(series: Series, state: State, columns: slice) -> _Integrated:
    band, missing = weighted_band(series, state), is_missing(series)
    both = jnp.stack([missing & shift(missing, lag) for lag in range(len(band))])
    identity = jnp.eye(len(band), 1, dtype=band.dtype)
    whitened = conditionals.whitened_columns(series, state)[columns]
    factor, explained = _cholesky_solve(
        jnp.where(both, precision_band(band), identity), missing * whiten_transposed(band, whitened)
    )
    products = gram(whitened) - gram(explained)
    return _Integrated(factor, explained, products, log_determinant(band) - log_determinant(factor))


def redraw_without_missing(noise: Noise, problem: Problem, state: State) -> State:
    """The correlation, σ² and β given the rows that are not missing; then the missing rows."""
    assert state.latent is not None
    series, prior, missing = problem.series, problem.prior, is_missing(problem.series)
    count = row_count(series) - missing.sum()

    def log_likelihood(candidate: State) -> Scalar:
        found = _integrate(series, candidate, slice(-1, None))
        fit = conditionals.without_sigma2(prior, candidate, count, found.products[0, 0])
        return found.log_determinant + fit

    moved = state
    for _ in range(min(bandwidth(state), 2)):
        moved = conditionals.walk_correlation(noise, problem, moved, log_likelihood)
    found = _integrate(series, moved, slice(None))
    moved = conditionals.draw_sigma2(noise, prior, moved, count, found.products[-1, -1])
    moved = conditionals.draw_beta(noise, prior, moved, found.products)
    pull = times(found.explained[:-1].T, moved.beta - state.beta) - found.explained[-1]
    step = _solve_transposed(found.factor, pull + jnp.sqrt(moved.sigma2) * noise.normal(len(pull)))
    return moved._replace(latent=jnp.where(missing, state.latent + step, state.latent))
