"""Notice that a fit without measurement noise needs it.

The test is a likelihood ratio on one completed series, which under the fitted model is a plain
Gaussian one however much is censored. With noise, Q w has the banded covariance σ² I + noise² Q Q'.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.doubts import is_ignored, note
from jaxcens.base.errors import listed
from jaxcens.run.packing import pick

LEVEL = 0.05  # at most how often series with no noise draw the warning
_SHARES = (0.03, 0.1, 0.25, 0.4, 0.55, 0.7)
_FEWEST_ROWS, _MOST_ROWS = 30, 5000

Rows = Float[np.ndarray, " row"]
Band = Float[np.ndarray, "lag row"]  # Q[t, t - lag]; zero on rows that are conditioned on
Candidates = Iterator[tuple[Band, float]]  # each with the noise's variance over σ²


def _log_likelihood(u: Rows, band: Band, ratio: float) -> float:
    """At the best σ², up to a constant."""
    rows, used = len(u), band[0] > 0
    z = sum((band[lag] * np.roll(u, lag) for lag in range(1, len(band))), band[0] * u)
    solved, log_determinant = z, np.log(band[0, used]).sum()
    if ratio:
        covariance = np.zeros_like(band)
        for d in range(len(band)):
            covariance[d, : rows - d] = (band[: len(band) - d, : rows - d] * band[d:, d:]).sum(0)
        covariance *= ratio
        covariance[0] += 1
        factor, solved, _ = scipy.linalg.lapack.dpbsv(covariance, z, lower=1)
        log_determinant -= np.log(factor[0]).sum()
    return float(log_determinant - used.sum() / 2 * np.log(z @ solved))


def _on_grid(u: Rows, age: np.ndarray, order: int) -> Candidates:
    """Least squares for ρ, with each share of the variance taken off the lags' squares."""
    used = age >= order
    lags = np.stack([np.roll(u, lag)[used] for lag in range(order + 1)])
    products = lags @ lags.T / used.sum()
    for share in (0, *_SHARES):
        signal = products - share * products[0, 0] * np.eye(order + 1)
        if np.linalg.eigvalsh(signal)[0] > 0:
            row = np.append(1, -np.linalg.solve(signal[1:, 1:], signal[1:, 0]))
            if not share or row.sum() < 0.5:  # only a slow process widens the intervals
                yield row[:, None] * used, share * products[0, 0] / (row @ signal @ row)


def _on_uneven_times(u: Rows, gaps: Rows, tau: float) -> Candidates:
    """A fine grid round the fitted τ, and with noise a coarse one, which only loses some power."""

    def band(tau: float) -> Band:
        correlation = np.nan_to_num(np.exp(-gaps / tau))
        return np.stack([np.ones_like(u), -correlation]) / np.sqrt(1 - correlation**2 + 1e-300)

    spread = min(1, 12 / np.sqrt(len(u)))
    for log_factor in spread * np.array([-2, -1, -0.6, -0.3, -0.15, 0, 0.15, 0.3, 0.6, 1]):
        yield band(tau * np.exp(log_factor)), 0
    typical = np.nanmedian(gaps)
    for longer in np.unique(np.append(tau * np.array([1.3, 2, 4]), typical * 2.0 ** np.arange(6))):
        with_this = band(longer)
        yield from ((with_this, share / (1 - share)) for share in _SHARES)


def p_value(fit: Fitted) -> float:
    """Small where the data call for noise that the model lacks."""
    data, order = fit.data, fit.settings.order
    w = fit.augmented() if fit.completed is None and fit.imputed is not None else fit.completed
    if (
        w is None
        or not (fit.model.banded and 0 < order == fit.reach)
        or fit.settings.method != "exact"
    ):
        return 1.0
    last, sides = pick(fit.states, (0, -1)), data.filled().sides
    u = (w - fit.means(last)) / fit.scale_at(last, {k: v.values for k, v in sides.items()})
    # A stored fit has no values where the predictors are missing; a new group starts after them.
    known = np.isfinite(u[:_MOST_ROWS])
    rows = np.arange(len(known))
    age = np.minimum(data.age[rows], rows - np.maximum.accumulate(np.where(known, 0, rows + 1)))
    u, age = u[rows][known], age[known]
    if (age >= order).sum() < _FEWEST_ROWS + order:
        return 1.0
    if fit.draws.tau is None:
        candidates = _on_grid(u, age, order)
    else:
        gaps = np.where(age > 0, data.gaps[rows][known], np.nan)
        candidates = _on_uneven_times(u, gaps, float(np.median(fit.draws.tau)))
    best = [-np.inf, -np.inf]
    for band, ratio in candidates:
        best[int(ratio > 0)] = max(best[int(ratio > 0)], _log_likelihood(u, band, ratio))
    gain = best[1] - best[0]
    return float(scipy.special.ndtr(-np.sqrt(2 * gain))) if 0 < gain < np.inf else 1.0


def warn_of_noise(fits: Mapping[Any, Fitted]) -> None:
    """A lone fit has the label None. A batch is held to the same level (Benjamini and Hochberg)."""
    if is_ignored("noise"):
        return
    p = {label: p_value(fit) for label, fit in fits.items()}
    ordered = np.sort(list(p.values()))
    passed = ordered[ordered <= LEVEL * np.arange(1, len(p) + 1) / len(p)]
    if not len(passed):
        return
    labels = [label for label in p if p[label] <= passed[-1]]
    where = "" if labels == [None] else f" in {len(labels)} of {len(p)} series ({listed(labels)})"
    note("noise", advice(where))


def advice(where: str = "") -> str:
    return (
        f"Samples that are close in time differ more than the longer gaps allow{where}, as they do "
        "when sampling and analysis add noise to a slow process. Without a term for that, the "
        "intervals are too narrow; pass noise=True (--noise)."
    )
