"""Sample a Box-Cox power about the geometric mean, and restate the draws about a stated centre.

Far from that mean, a centre ties the power to β and to every size, and the chains do not mix. A
flat prior on β is taken to be flat about the mean, as Box and Cox's is. About another centre it
would tilt the power, by a factor for each coefficient.
"""

import dataclasses

import numpy as np

from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.prior import Prior
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import power_of_logs


def about_its_mean(data: Observations, prior: Prior) -> Observations:
    if data.box_cox.power is not None:
        return data
    flat = prior.is_flat(data.without_curves().names).all()
    return (
        data.recentred()[0] if flat and not (prior.sigma2_shape or prior.group_sd_scale) else data
    )


def as_if_recentred(data: Observations, prior: Prior) -> Prior:
    """For a sampler that keeps the stated centre. Undoing that tilt moves the power's prior."""
    distance = about_its_mean(data, prior).box_cox.centre - data.box_cox.centre
    shift = data.unpenalised.sum() * distance * prior.power_sd**2
    return dataclasses.replace(prior, power_mean=prior.power_mean - shift)


def as_stated(fit: Fitted, data: Observations) -> Fitted:
    if fit.data is data:
        return fit
    used, stated, power = fit.data.box_cox.centre, data.box_cox.centre, np.asarray(fit.draws.power)
    slope = np.exp(power * (used - stated))
    shift = power_of_logs(used, stated, power) - slope * used

    def stretched(draws: np.ndarray, times: int = 1) -> np.ndarray:
        return (draws.T * slope.T**times).T

    sizes = (p for p in fit.model.present(fit.draws) if p.units.response > 0)
    draws = {p.name: stretched(fit.draws[p.name], p.units.response) for p in sizes}
    draws["beta"] += shift[..., None] * data.recentred()[1]
    return dataclasses.replace(
        fit,
        data=data,
        draws=fit.draws._replace(**draws),
        last_error=stretched(fit.last_error),
        imputed=None if fit.imputed is None else stretched(fit.imputed) + shift[..., None],
        completed=shift[0, -1] + slope[0, -1] * fit.completed,
    )
