"""Rank-normalised ESS and R-hat (Vehtari and others 2021), for many parameters at once.

They agree with ArviZ's, which go through parameters one at a time and take seconds to import.
"""

import functools

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.engine.runner import SUPERCHAINS

Draws = Float[np.ndarray, "*parameter chain draw"]
Statistic = Float[np.ndarray, "*parameter"]

MIN_ESS, MAX_RHAT = 400, 1.01


def _split(draws: Draws) -> Draws:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[-1] - half :]], -2)


@functools.lru_cache(maxsize=2)
def _normal_scores(size: int) -> np.ndarray:
    """For ranks 1, 1.5, 2, …, since ties take the mean of their ranks."""
    return scipy.special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _rank_normalise(draws: Draws) -> Draws:
    flat = draws.reshape(-1, draws.shape[-2] * draws.shape[-1])
    scores, table = np.empty(flat.shape), _normal_scores(flat.shape[1])
    for values, out in zip(flat, scores, strict=True):
        order = np.argsort(values)
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        out[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def effective_size(draws: Draws) -> Statistic:
    """Geyer's initial monotone sequence estimator, on the draws as they are."""
    chains, length = draws.shape[-2:]
    means = draws.mean(-1, keepdims=True)
    size = 2 ** (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - means, size)
    covariance = (
        np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(-2), size)[..., :length] / length
    )
    total = covariance[..., :1] + (means.var(-2, ddof=1) if chains > 1 else 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = 1 - (covariance[..., :1] * length / (length - 1) - covariance) / total
    correlation[..., 0] = 1
    count = max((length - 1) // 2, 1)
    even = correlation[..., : 2 * count : 2]
    pairs = even + correlation[..., 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(pairs > 0, -1) & (np.arange(count) < count - 1)
    last = np.take_along_axis(even, kept.sum(-1, keepdims=True), -1)[..., 0]
    time = 2 * np.where(kept, np.minimum.accumulate(pairs, -1), 0).sum(-1) - 1 + np.maximum(last, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _rhat(draws: Draws) -> Statistic:
    within = draws.var(-1, ddof=1).mean(-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(1 - 1 / draws.shape[-1] + draws.mean(-1).var(-1, ddof=1) / within)


def nested_rhat(draws: Draws) -> Statistic:
    """R-hat between superchains (Margossian and others 2024), which suits many short chains."""
    members = draws.shape[-2] // SUPERCHAINS
    nested = _rank_normalise(draws[..., : members * SUPERCHAINS, :])
    nested = nested.reshape(*draws.shape[:-2], members, SUPERCHAINS, -1)
    means = nested.mean(-1)
    within = means.var(-2, ddof=1) + (nested.var(-1, ddof=1).mean(-2) if draws.shape[-1] > 1 else 0)
    return np.sqrt(1 + means.mean(-2).var(-1, ddof=1) / within.mean(-1))


def diagnose(draws: Draws, tail: bool = False, nested: bool = True) -> dict[str, Statistic]:
    """Bulk ESS and R-hat; tail ESS if asked for; nested R-hat if there are enough chains."""
    found = dict.fromkeys(
        ["ess_bulk", *["ess_tail"] * tail, "r_hat"], np.full(draws.shape[:-2], np.nan)
    )
    if draws.shape[-1] >= 4:
        halves = _split(draws)
        scores = _rank_normalise(halves)
        folded = _rank_normalise(np.abs(halves - np.median(halves, (-2, -1), keepdims=True)))
        found |= {
            "ess_bulk": effective_size(scores),
            "r_hat": np.maximum(_rhat(scores), _rhat(folded)),
        }
        if tail:
            cuts = np.quantile(draws, [0.05, 0.95], (-2, -1), keepdims=True)
            found["ess_tail"] = effective_size((halves <= cuts).astype(float)).min(0)
    if nested and draws.shape[-2] >= 2 * SUPERCHAINS:
        found["nested_r_hat"] = nested_rhat(draws)
    return found
