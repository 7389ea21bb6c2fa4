"""Each row's log likelihood at many draws, from the filter at a few of them.

Over the posterior it is nearly quadratic in the parameters. A fitted quadratic stands in for the
other draws, and its residuals at the few correct what it misses, as with any control variate.
"""

from typing import NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.core.model.variables import State
from jaxcens.core.parts.part import Model
from jaxcens.run.packing import pick

ByRow = Float[np.ndarray, " row"]
_FEWEST, _DRAWS_A_TERM = 288, 8


class Moments(NamedTuple):
    mean_log: ByRow
    log_mean: ByRow
    variance: ByRow


def _log_mean(each: Float[np.ndarray, "sample row"]) -> ByRow:
    return scipy.special.logsumexp(each, 0) - np.log(len(each))


def _coordinates(model: Model, states: State) -> Float[np.ndarray, "sample parameter"]:
    values = ((p, np.asarray(states[p.name])) for p in model.present(states))
    flat = np.hstack([(np.log(v) if p.above >= 0 else v).reshape(len(v), -1) for p, v in values])
    flat = flat[:, np.ptp(flat, axis=0) > 0]
    return np.linalg.qr(flat - flat.mean(0))[0] * np.sqrt(len(flat))


def moments(likelihood: Likelihood, states: State, particles: int) -> Moments:
    z = _coordinates(likelihood.model, states)
    first, second = np.triu_indices(z.shape[1] + 1)
    few = max(_FEWEST, _DRAWS_A_TERM * len(first))
    # Far out in heavy tails, as near a unit root, a quadratic would be a guess.
    if likelihood.exact or 2 * few > len(z) or np.abs(z).max() > 12:
        each = likelihood.at_each(states, particles)
        return Moments(each.mean(0), _log_mean(each), each.var(0, ddof=1))
    z = np.column_stack([np.ones(len(z)), z])
    terms, some = z[:, first] * z[:, second], np.linspace(0, len(z) - 1, few).astype(int)
    each = likelihood.at_each(pick(states, some), particles)
    surface = terms @ np.linalg.lstsq(terms[some], each)[0]
    log_mean = _log_mean(surface) + _log_mean(each) - _log_mean(surface[some])
    variance = surface.var(0, ddof=1) + (each - surface[some]).var(0)
    return Moments(surface.mean(0), log_mean, variance)
