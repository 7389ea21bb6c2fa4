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
from jaxcens.monitoring.quick_fit import trend_place

COLUMNS = tuple(
    f"realised_{name}"
    for name in ("percent_a_year", "change_a_year", "lower", "upper", "p_increase", "verdict")
)


def slope_weights(data: Observations, unasked: float) -> Float[np.ndarray, " row"]:
    """Of the gap before each row. `unasked` is the years between one season and the next."""
    lengths = np.nan_to_num(data.gaps) / data.year_length
    if unasked and 2 * (between := lengths >= unasked).sum() < (lengths > 0).sum():
        lengths[between] = 0
    # The flows between the samples are not known, and over all the days they take little.
    timed = [j for j, name in enumerate(data.names) if not name.startswith("log(")]
    X, groups = data.filled_X[:, timed], data.group[:, None] == np.unique(data.group)[1:]
    X = np.column_stack([(X + np.roll(X, 1, 0)) / 2, groups]) * np.sqrt(lengths)[:, None]
    return np.linalg.pinv(X, 1e-6)[timed.index(trend_place(data))] * np.sqrt(lengths)


def realised_slope(fit: Fitted) -> Mixture:
    assert fit.between is not None
    (slope,), (mean, variance) = trend_slopes(fit).values(), np.moveaxis(fit.between, -1, 0)
    return Mixture(slope + mean, np.sqrt(variance) + 1e-3 * slope.std())
