"""Rank-normalised ESS and R-hat (Vehtari and others 2021), for many parameters at once.

They agree with ArviZ's, which go through parameters one at a time and take seconds to import.
"""

import functools

import numpy as np
import scipy.fft
import scipy.special
from jaxtyping import Float, Int

from jaxcens.run.runner import SUPERCHAINS

Draws = Float[np.ndarray, "*parameter chain draw"]
Statistic = Float[np.ndarray, "*parameter"]
Pooled = Float[np.ndarray, "parameter sample"]
Order = Int[np.ndarray, "parameter sample"]  # places in the flattened draws

MIN_ESS, MAX_RHAT = 400, 1.01


def _split(draws: Draws) -> Draws:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[-1] - half :]], -2)


@functools.lru_cache(maxsize=2)
def _normal_scores(size: int) -> np.ndarray:
    """For ranks 1, 1.5, 2, …, since ties take the mean of their ranks."""
    return scipy.special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _sorted(draws: Draws) -> tuple[Pooled, Order]:
    """NumPy sorts three times as fast as it argsorts, so a draw's last bits carry its place."""
    flat = np.ascontiguousarray(draws, float).reshape(-1, draws.shape[-2] * draws.shape[-1])
    starts, last_bits = _row_starts(flat), 2 ** flat.shape[1].bit_length() - 1
    if np.isfinite(flat).all():
        order = flat.view(np.int64) & ~last_bits
        order |= np.arange(flat.shape[1])
        order.view(float).sort()
        order &= last_bits
        order += starts
        ordered = flat.take(order)
        if not (ordered[:, :-1] <= ordered[:, 1:]).all():  # some differ in those bits alone
            order = order.take(np.argsort(ordered, kind="stable") + starts)
            ordered = flat.take(order)
        return ordered, order
    order = np.argsort(flat) + starts
    return flat.take(order), order


def _row_starts(flat: Pooled) -> Int[np.ndarray, "parameter 1"]:
    return flat.shape[1] * np.arange(len(flat))[:, None]


def _folded(ordered: Pooled, order: Order) -> tuple[Pooled, Order]:
    """Distances from the median fall and then rise, so a stable sort only merges two runs."""
    size = ordered.shape[1]
    distance = np.abs(ordered - ordered[:, [(size - 1) // 2, size // 2]].mean(1, keepdims=True))
    merged = np.argsort(distance, kind="stable") + _row_starts(ordered)
    return distance.take(merged), order.take(merged)


def _rank_normalise(ordered: Pooled, order: Order) -> Pooled:
    """Normal scores, in the draws' own order."""
    size, scores = ordered.shape[1], np.empty(ordered.size)
    table, tied = _normal_scores(size), np.zeros(ordered.shape, bool)
    scores[order.ravel()] = np.tile(table[::2], len(order))
    tied[:, :-1] = ordered[:, :-1] == ordered[:, 1:]
    places = np.flatnonzero(tied)  # each is tied with the next
    runs = np.flatnonzero(np.diff(places, prepend=-2) > 1)
    lengths = np.diff(runs, append=len(places))
    shared = np.repeat(table[2 * (places[runs] % size) + lengths], lengths)
    scores[order.take(places)] = scores[order.take(places + 1)] = shared
    return scores.reshape(ordered.shape)


def effective_size(draws: Draws, lags: int = 64) -> Statistic:
    """Geyer's initial monotone sequence estimator, on the draws as they are.

    The sequence usually ends within `lags`, which halves the transform. If not, all are taken.
    """
    chains, length = draws.shape[-2:]
    means, lags = draws.mean(-1, keepdims=True), min(lags, length)
    size = scipy.fft.next_fast_len(length + lags, real=True)
    spectrum = np.fft.rfft(draws - means, size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(-2)
    covariance = np.fft.irfft(power, size)[..., :lags] / length
    total = covariance[..., :1] + (means.var(-2, ddof=1) if chains > 1 else 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = 1 - (covariance[..., :1] * length / (length - 1) - covariance) / total
    correlation[..., 0] = 1
    count = max((lags - 1) // 2, 1)
    even = correlation[..., : 2 * count : 2]
    pairs = even + correlation[..., 1 : 2 * count : 2]
    positive = np.logical_and.accumulate(pairs > 0, -1)
    if lags < length and positive[..., -1].any():
        return effective_size(draws, length)
    kept = positive & (np.arange(count) < count - 1)
    last = np.take_along_axis(even, kept.sum(-1, keepdims=True), -1)[..., 0]
    time = 2 * np.where(kept, np.minimum.accumulate(pairs, -1), 0).sum(-1) - 1 + np.maximum(last, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _rhat(scores: Draws) -> Statistic:
    length, means = scores.shape[-1], scores.mean(-1)
    # Scores lie near zero, so their squares need no centring.
    within = np.maximum(np.vecdot(scores, scores) - length * means**2, 0).mean(-1) / (length - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(1 - 1 / length + means.var(-1, ddof=1) / within)


def nested_rhat(draws: Draws) -> Statistic:
    """R-hat between superchains (Margossian and others 2024), which suits many short chains."""
    members = draws.shape[-2] // SUPERCHAINS
    nested = _rank_normalise(*_sorted(draws[..., : members * SUPERCHAINS, :]))
    nested = nested.reshape(*draws.shape[:-2], members, SUPERCHAINS, -1)
    means = nested.mean(-1)
    within = means.var(-2, ddof=1) + (nested.var(-1, ddof=1).mean(-2) if draws.shape[-1] > 1 else 0)
    return np.sqrt(1 + means.mean(-2).var(-1, ddof=1) / within.mean(-1))


def diagnose(draws: Draws, tail: bool = False, nested: bool = True) -> dict[str, Statistic]:
    """Bulk ESS and R-hat; tail ESS if asked for; nested R-hat if there are enough chains."""
    names = ["ess_bulk", "ess_tail", "r_hat"] if tail else ["ess_bulk", "r_hat"]
    found = dict.fromkeys(names, np.full(draws.shape[:-2], np.nan))
    if draws.shape[-1] >= 4:
        halves = _split(draws)
        ranked = _sorted(halves)
        scores = _rank_normalise(*ranked).reshape(halves.shape)
        folded = _rank_normalise(*_folded(*ranked)).reshape(halves.shape)
        found["ess_bulk"] = effective_size(scores)
        found["r_hat"] = np.maximum(_rhat(scores), _rhat(folded))
        if tail:
            cuts = np.quantile(draws, [0.05, 0.95], (-2, -1), keepdims=True)
            found["ess_tail"] = effective_size((halves <= cuts).astype(float)).min(0)
    if nested and draws.shape[-2] >= 2 * SUPERCHAINS:
        found["nested_r_hat"] = nested_rhat(draws)
    return found
