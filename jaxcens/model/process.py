"""Error processes as bands: AR(p) on a grid, and continuous-time AR(1) on uneven times."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcens.model import long_lags
from jaxcens.model.band import Band
from jaxcens.model.variables import Series, State
from jaxcens.numerics.special import fast_log

Lags = Float[Array, " lag"]


def partial_autocorrelations(rho: Lags) -> Lags:
    """Durbin-Levinson backwards. ρ is stationary when these all lie inside (-1, 1)."""
    if len(rho) <= 1:
        return rho
    if len(rho) >= long_lags.FROM:
        return long_lags.partial_autocorrelations(rho)
    head, last = rho[:-1], rho[-1:]
    return jnp.concatenate(
        [partial_autocorrelations((head + last * head[::-1]) / (1 - last**2)), last]
    )


def _predictors(partial: Lags) -> list[Lags]:
    """Durbin-Levinson: the best linear predictors from 0, 1, … p past values."""
    found = [partial[:0]]
    for k in range(len(partial)):
        last = partial[k : k + 1]
        found.append(jnp.concatenate([found[-1] - last * found[-1][::-1], last]))
    return found


def from_partial(partial: Lags) -> Lags:
    return (_predictors if len(partial) < long_lags.FROM else long_lags.predictors)(partial)[-1]


def _inside(partial: Lags) -> Lags:
    """Keep rounding from taking a stationary process over the edge."""
    edge = 1 - 4 * jnp.finfo(partial.dtype).eps
    return jnp.clip(partial, -edge, edge)


def rows_by_age(partial: Lags) -> Float[Array, "age lag"]:
    """The p + 1 distinct rows of Q: one for each row of the stationary start, then (1, -ρ)."""
    order, partial = len(partial), _inside(partial)
    shrink = jnp.sqrt((1 - partial) * (1 + partial))
    one = jnp.ones(1, partial.dtype)
    if order >= long_lags.FROM:
        scale = jnp.concatenate([jax.lax.cumprod(shrink, reverse=True), one])
        return (
            jnp.column_stack([jnp.ones_like(scale), -long_lags.predictors(partial)])
            * scale[:, None]
        )
    return jnp.stack(
        [
            jnp.pad(jnp.concatenate([one, -predictor]), (0, order - age)) * shrink[age:].prod()
            for age, predictor in enumerate(_predictors(partial))
        ]
    )


def log_start(partial: Lags) -> Array:
    """log |Q| for one series of at least p rows."""
    partial = _inside(partial)
    lags = jnp.arange(1, len(partial) + 1, dtype=partial.dtype)
    return (lags * fast_log((1 - partial) * (1 + partial))).sum() / 2


def _autoregressive_band(series: Series, rho: Lags) -> Band:
    rows = rows_by_age(partial_autocorrelations(rho))
    if len(rho) >= long_lags.FROM:
        return rows.T[:, jnp.clip(series.age, 0, len(rho))] * (series.age >= 0)
    band = jnp.zeros((len(rho) + 1, len(series.age)), rho.dtype)
    for age, row in enumerate(rows):
        band = jnp.where(series.age >= age, row[:, None], band)
    return band


def _continuous_band(series: Series, tau: Array) -> Band:
    """Correlation exp(-gap / τ) and marginal variance σ²."""
    assert series.gap is not None
    decay = jnp.where(series.age > 0, -series.gap / tau, -jnp.inf)
    scale = jnp.where(series.age >= 0, 1 / jnp.sqrt(-jnp.expm1(2 * decay)), 0)
    return jnp.stack([scale, -jnp.exp(decay) * scale])


def process_band(series: Series, state: State) -> Band:
    """The paper's Q, which turns errors into innovations."""
    if state.tau is None:
        return _autoregressive_band(series, state.rho)
    return _continuous_band(series, state.tau)


def weighted_band(series: Series, state: State) -> Band:
    """Q with its rows scaled so that the innovations are N(0, σ²) given the weights."""
    band = process_band(series, state)
    return band if state.weight is None else band * jnp.sqrt(state.weight)


def marginal_variance(state: State) -> Array:
    """Of u; with Student-t innovations, its squared scale."""
    partial = _inside(partial_autocorrelations(state.rho))
    return state.sigma2 / ((1 - partial) * (1 + partial)).prod()


def bandwidth(state: State) -> int:
    """How many past rows a row depends on."""
    return state.rho.shape[-1] if state.tau is None else 1


def free_rho(rho: Lags) -> Lags:
    """atanh of the partial autocorrelations, which may be any numbers."""
    return jnp.arctanh(_inside(partial_autocorrelations(rho)))


def rho_of_free(free: Lags) -> Lags:
    return from_partial(_inside(jnp.tanh(free)))


def free_correlation(state: State) -> Lags:
    """The correlation parameters on the whole line: log τ, or `free_rho`."""
    if state.tau is None:
        return free_rho(state.rho)
    return jnp.log(state.tau)[None]


def with_correlation(state: State, free: Lags) -> State:
    """The inverse of `free_correlation`."""
    if state.tau is None:
        return state._replace(rho=rho_of_free(free))
    return state._replace(tau=jnp.exp(free[0]))
