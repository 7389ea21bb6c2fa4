"""The level of a series over its last year: the trend and the correlated errors, without noise.

The sampler gives those errors at the samples' times. Between two samples each process is an
Ornstein-Uhlenbeck bridge, whose integral is normal.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.core.model.parameters import Role
from jaxcens.io.data import transform
from jaxcens.io.data.observations import Observations, sampled_years

Draws = Float[np.ndarray, "*sample"]
_WATCHED = 64  # rows; a denser year is thinned to these


def _visits(data: Observations) -> tuple[Int[np.ndarray, " visit"], Float[np.ndarray, " visit"]]:
    """The rows of the last year and the one before it, with their years since it began."""
    years, firsts = np.unique(sampled_years(data), return_index=True)
    start = max(years[-1] - 1, years[0])
    kept = np.arange(np.searchsorted(years, start, "right") - 1, len(years))
    kept = kept[np.unique(np.linspace(0, len(kept) - 1, _WATCHED).round().astype(int))]
    return np.flatnonzero(~data.y.missing)[firsts[kept]], years[kept] - start


def last_year_rows(data: Observations) -> Int[np.ndarray, " watched"]:
    return np.resize(_visits(data)[0], _WATCHED)


def last_error(fit: Fitted) -> Float[np.ndarray, "chain draw"]:
    """Beneath the noise, at the last sample."""
    assert fit.watched is not None
    return fit.watched[:, :, 0, len(_visits(fit.data)[0]) - 1]


def mean_between(
    random: np.random.Generator,
    values: Float[np.ndarray, "*sample visit"],
    times: Float[np.ndarray, " visit"],
    tau: Draws,
    variance: Draws,
) -> Draws:
    """A draw of a process's mean from time 0 to the last, given its values. The first is by 0."""
    before, after = np.exp(times[0] / tau), np.exp(-times[1] / tau)
    new = -np.expm1(2 * times[0] / tau), -np.expm1(-2 * times[1] / tau)
    whole = -np.expm1(2 * (times[0] - times[1]) / tau)
    start = (before * new[1] * values[..., 0] + after * new[0] * values[..., 1]) / whole
    start += np.sqrt(variance * new[0] * new[1] / whole) * random.normal(size=tau.shape)
    values = np.concatenate([start[..., None], values[..., 1:]], -1)
    gaps = np.diff(times[1:], prepend=0) / tau[..., None]
    known = np.tanh(gaps / 2)
    mean = (known * (values[..., 1:] + values[..., :-1])).sum(-1)
    sd = np.sqrt(2 * variance * np.maximum(gaps - 2 * known, 0).sum(-1))
    return tau * (mean + sd * random.normal(size=tau.shape)) / times[-1]


def level_of(fit: Fitted, last: Float[np.ndarray, " coef"], standard: float) -> dict[str, float]:
    """`last` is the last sample's row of X, with season and flow at their means."""
    data, draws, random = fit.data, fit.draws, np.random.default_rng(0)
    assert data.slopes is not None and fit.watched is not None
    (rows, times), (slope,) = _visits(data), data.slopes.values()
    level = np.asarray(draws.beta) @ (last - slope * times[-1] / 2)
    sides = {name: side.values[rows[-1:]] for name, side in data.sides.items()}
    scale = (fit.scale_at(draws, sides) * np.ones_like(level)[..., None])[..., 0]
    processes = zip(fit.model.of(Role.U | Role.PROCESS), ("tau", "slow_tau"), strict=False)
    for place, (part, tau) in enumerate(processes):
        values, variance = fit.watched[:, :, place, : len(rows)], scale**2 * part.variance(draws)
        level = level + mean_between(random, values, times, draws[tau] / data.year_length, variance)
    level = transform.undo(data.y.transform, level)
    names, ends = ("level", "level_lower", "level_upper"), np.quantile(level, [0.5, 0.025, 0.975])
    return dict(zip(names, ends.tolist(), strict=True), p_exceed=float((level > standard).mean()))
