"""The realised trend: the slope that a record would have had if every day had been sampled.

It is the lasting trend plus the slope of the processes beneath the noise. Least squares makes that
a weighted sum of their means between the samples, so the same fit gives it.
"""

import numpy as np
from jaxtyping import Float

from jaxcens.analysis.assess.summary import trend_slopes
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.mixtures import Mixture
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.tobit import ByRow, Matrix
from jaxcens.monitoring.quick_fit import trend_place

COLUMNS = tuple(
    f"realised_{name}"
    for name in ("percent_a_year", "change_a_year", "lower", "upper", "p_increase", "verdict")
)


def _slope(X: Matrix, place: int, lengths: ByRow) -> ByRow:
    """The weights that give one coefficient, by least squares on rows that last this long."""
    return np.linalg.pinv(X * np.sqrt(lengths)[:, None], 1e-6)[place] * np.sqrt(lengths)


def slope_weights(data: Observations, unasked: float) -> Float[np.ndarray, "2 row"]:
    """For `bridges.weighted_sum`. `unasked` is the years between one season and the next."""
    lengths = np.nan_to_num(data.gaps) / data.year_length
    between = lengths >= unasked
    if unasked and 2 * between.sum() < (lengths > 0).sum():
        lengths[between] = 0
    X = np.column_stack([data.filled_X, data.group[:, None] == np.unique(data.group)[1:]])
    flow, place = [j for j, n in enumerate(data.names) if n.startswith("log(")], trend_place(data)
    timed = np.where(np.isin(np.arange(X.shape[1]), flow), 0, X)
    # The flow is known only at the samples, so its part is found there.
    shares = (lengths + np.roll(lengths, -1)) * ~data.y.missing
    of_flow = _slope(X, place, shares) - _slope(timed, place, shares)
    return np.stack([_slope((timed + np.roll(timed, 1, 0)) / 2, place, lengths), of_flow])


def realised_slope(fit: Fitted) -> Mixture:
    assert fit.between is not None
    (slope,), (mean, variance) = trend_slopes(fit).values(), np.moveaxis(fit.between, -1, 0)
    return Mixture(slope + mean, np.sqrt(variance) + 1e-3 * slope.std())
