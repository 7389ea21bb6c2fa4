"""AR(p) on a grid, and continuous-time AR(1) on uneven times: as transitions and as bands."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.core.model import long_lags
from jaxcens.core.model.band import Band, Root, shift
from jaxcens.core.model.variables import Packed, Rows, State
from jaxcens.core.numerics.special import fast_log

Lags = Float[Array, " lag"]
Transition = tuple[Float[Array, "row lag"], Rows]
_FAR = 1e3  # time scales, after which no correlation is left
_BRIEF = 0.05  # time scales, under which the closed forms would lose their digits


def partial_autocorrelations(rho: Lags) -> Lags:
    """Durbin-Levinson backwards. ρ is stationary when these all lie inside (-1, 1)."""
    if len(rho) <= 1:
        return rho
    if len(rho) >= long_lags.FROM:
        return long_lags.partial_autocorrelations(rho)
    head, last = rho[:-1], rho[-1:]
    shorter = (head + last * head[::-1]) / (1 - last**2)
    return jnp.concatenate([partial_autocorrelations(shorter), last])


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
        rows = jnp.column_stack([jnp.ones_like(scale), -long_lags.predictors(partial)])
        return rows * scale[:, None]
    each = enumerate(jnp.concatenate([one, -predictor]) for predictor in _predictors(partial))
    return jnp.stack([jnp.pad(row, (0, order - age)) * shrink[age:].prod() for age, row in each])


def log_start(partial: Lags) -> Array:
    """log |Q| for one series of at least p rows."""
    partial = _inside(partial)
    lags = jnp.arange(1, len(partial) + 1, dtype=partial.dtype)
    return (lags * fast_log((1 - partial) * (1 + partial))).sum() / 2


def _by_age(series: Packed, table: Float[Array, "age entry"]) -> Float[Array, "entry row"]:
    """Each row's line of a table, whose last line serves all later ages; zero on padding."""
    if len(table) > long_lags.FROM:
        return table.T[:, jnp.clip(series.age, 0, len(table) - 1)] * (series.age >= 0)
    found = jnp.zeros((table.shape[1], len(series.age)), table.dtype)
    for age, line in enumerate(table):
        found = jnp.where(series.age >= age, line[:, None], found)
    return found


def decay(series: Packed, tau: Array) -> tuple[Rows, Rows]:
    """Over each gap: the correlation exp(-gap / τ), and the share of the variance that is new."""
    x = jnp.minimum(series.gap * (1 / tau), _FAR)
    correlation = jnp.exp(-x)
    brief = 2 * x * (1 - x * (1 - 2 / 3 * x))  # where the next line would lose its digits
    new = (1 - correlation) * (1 + correlation)
    return correlation, jnp.where(x < jnp.finfo(x.dtype).eps ** 0.25, brief, new)


def transition(series: Packed, state: State) -> Transition:
    """Each row's coefficients on the values before it, and its innovation's variance over σ²."""
    if state.tau is not None:
        correlation, new = decay(series, state.tau)
        return correlation[:, None], new
    found = autoregression(series, state.rho)
    for part in series.model:
        found = part.transition(series, state, found)
    return found


def autoregression(series: Packed, rho: Lags) -> Transition:
    """The same on a grid, from a stationary start in each group."""
    rows = rows_by_age(partial_autocorrelations(rho))
    slopes = -rows[:, 1:] / rows[:, :1] if len(rho) else 0 * rows
    found = _by_age(series, jnp.column_stack([rows[:, 0] ** -2, slopes]))
    return found[1:].T, found[0]


def stationary_band(series: Packed, rho: Lags) -> Band:
    return _by_age(series, rows_by_age(partial_autocorrelations(rho)))


def process_band(series: Packed, state: State) -> Band:
    """The paper's Q, its (9), which turns errors into innovations; it undoes any scale first."""
    if series.model.reach(0):
        coefficients, variance = transition(series, state)
        size = (series.age >= 0) / jnp.sqrt(jnp.where(series.age >= 0, variance, 1))
        band = jnp.vstack([size, -coefficients.T * size])
    elif state.tau is None:
        band = stationary_band(series, state.rho)
    else:
        correlation, new = decay(series, state.tau)
        size = (series.age >= 0) * jnp.sqrt(new) / new  # the compiler's 1 / √x is slow
        band = jnp.stack([size, -correlation * size])
    inverse = 1 / series.model.scale(series, state)
    if not jnp.ndim(inverse):
        return band
    return band * jnp.stack([shift(inverse, lag) for lag in range(len(band))])


def weighted_band(series: Packed, state: State) -> Root:
    """Q with its rows scaled so that the innovations are N(0, σ²) given the weights."""
    for part in series.model:
        if (root := part.root(series, state)) is not None:
            return root
    band = process_band(series, state)
    return band if state.weight is None else band * jnp.sqrt(state.weight)


def marginal_variance(state: State) -> Array:
    """Of u; with Student-t innovations, its squared scale."""
    partial = _inside(partial_autocorrelations(state.rho))
    return state.sigma2 / ((1 - partial) * (1 + partial)).prod()


def error_variance(states: State) -> Float[np.ndarray, "*sample"]:
    """The same for any array of states, with nothing to compile."""
    rho, variance = np.asarray(states.rho), np.asarray(states.sigma2)
    while rho.shape[-1]:
        last = rho[..., -1:]
        rho = (rho[..., :-1] + last * rho[..., -2::-1]) / (1 - last**2)
        variance = variance / (1 - last[..., 0] ** 2)
    return variance


def bandwidth(state: State) -> int:
    """How many past rows a row depends on."""
    return state.rho.shape[-1] if state.tau is None else 1


def free_rho(rho: Lags) -> Lags:
    """atanh of the partial autocorrelations, which may be any numbers."""
    return jnp.arctanh(_inside(partial_autocorrelations(rho)))


def rho_of_free(free: Lags) -> Lags:
    return from_partial(_inside(jnp.tanh(free)))


def _mean_over(x: Rows) -> tuple[Rows, Rows]:
    """Of a gap of x time scales: each end's weight in it, and its variance over the process's."""
    long = jnp.maximum(x, _BRIEF)
    decayed, inverse = jnp.exp(-jnp.minimum(long, 50)), 1 / long
    weight = (1 - decayed) / (1 + decayed) * inverse
    variance = (2 - 4 * weight) * inverse
    return jnp.where(x < _BRIEF, 0.5 - x**2 / 24, weight), jnp.where(x < _BRIEF, x / 6, variance)


def weighted_sum(
    series: Packed, state: State, weights: Float[Array, "2 row"]
) -> Float[Array, " 2"]:
    """Its mean and variance, given the processes at the samples.

    Between the samples each is an Ornstein-Uhlenbeck bridge. The weights are of their mean over the
    gap before each row, and of their value at it.
    """
    of_gaps, of_rows = weights
    each = [(state.signal, state.tau, state.sigma2)]
    each += [] if "slow" not in state else [(state.slow, state.slow_tau, state.slow_sd**2)]
    scaled, mean, variance = (of_gaps * series.model.scale(series, state)) ** 2, 0, 0
    for values, tau, size in each:
        of_ends, unknown = _mean_over(series.gap * (1 / tau))
        mean += (of_gaps * of_ends * (values + shift(values, 1)) + of_rows * values).sum()
        variance += size * (scaled * unknown).sum()
    return jnp.stack([mean, variance])
