"""Whether the samples contradict the normal shape that a limit's model gives them."""

import numpy as np
import scipy.special
import scipy.stats

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.monitoring.limits.population import Population

_SHORT_TAIL, _MISSHAPEN = 0.02, 1e-3  # chances under the model
_DRAWS, _FEWEST, _MOST = 200, 8, 2000


def tail_is_too_long(fit: Fitted, model: Population, sign: int) -> bool:
    """Whether the model expects some sample above the highest; or with -1, below the lowest."""
    y, seen, every = fit.data.y, ~fit.data.y.missing, slice(None, None, len(model.sd) // _DRAWS + 1)
    furthest = (y.upper if sign > 0 else -y.lower)[seen].max()
    means = sign * np.asarray(model.states.beta)[every] @ fit.data.X[seen].T
    within = scipy.special.log_ndtr((furthest - means) / model.sd[every, None]).sum(1)
    return bool(np.exp(within).mean() < _SHORT_TAIL)


def is_misshapen(fit: Fitted, model: Population) -> bool:
    """Shapiro and Wilk's test, with a draw for each censored value. Coarse rounding fails it."""
    y, seen = fit.data.y, ~fit.data.y.missing
    if len(np.unique(y.lower[y.measured])) < max(y.measured.sum() / 2, _FEWEST):
        return False
    assert fit.completed is not None
    residuals = (fit.completed - fit.data.X @ np.mean(model.states.beta, 0))[seen]
    return bool(scipy.stats.shapiro(residuals[-_MOST:]).pvalue < _MISSHAPEN)
