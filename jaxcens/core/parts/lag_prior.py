"""A normal prior on the coefficients of lags, cut to the stationarity region."""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcens.base.errors import InputError
from jaxcens.core.model.variables import Scalar

_TRIALS, _LEAST_SHARE = 2**17, 0.005


def _is_stationary(rho: Float[np.ndarray, "sample lag"]) -> Bool[np.ndarray, " sample"]:
    """Durbin-Levinson backwards, for the partial autocorrelations."""
    inside = np.ones(len(rho), bool)
    while rho.shape[1]:
        inside &= np.abs(rho[:, -1]) < 1
        last = np.where(inside, rho[:, -1], 0)[:, None]
        rho = (rho[:, :-1] + last * rho[:, :-1][:, ::-1]) / (1 - last**2)
    return inside


@functools.cache
def _stationary_share(mean: tuple[float, ...], sd: tuple[float, ...]) -> float:
    trials = np.random.default_rng(0).normal(mean, sd, (_TRIALS, len(mean)))
    return float(_is_stationary(trials).mean())


class LagPrior(NamedTuple):
    mean: Float[Any, " lag"]
    sd: Float[Any, " lag"]
    log_share: Any  # of the normal that is stationary, by Monte Carlo; only Bayes factors need it

    @classmethod
    def of(cls, name: str, mean: Any, sd: Any, order: int) -> "LagPrior | None":
        if sd is None or not order:
            return None
        if any(np.shape(value) not in ((), (order,)) for value in (mean, sd)):
            raise InputError(f"Give {name}_mean and {name}_sd one entry, or {order}: one a lag.")
        mean, sd = np.full(order, mean, float), np.full(order, sd, float)
        share = _stationary_share(tuple(mean), tuple(sd))
        if share < _LEAST_SHARE:
            raise InputError(
                f"Nearly all of the prior of {name} lies where the model is not defined; lower "
                f"{name}_sd, or move {name}_mean towards 0."
            )
        return cls(mean, sd, math.log(share))

    def log_density(self, rho: Float[Array, " lag"]) -> Scalar:
        return jax.scipy.stats.norm.logpdf(rho, self.mean, self.sd).sum() - self.log_share

    def draw(self, random: np.random.Generator, count: int) -> Float[np.ndarray, "sample lag"]:
        found, left = np.empty((count, len(self.mean))), np.arange(count)
        while len(left):
            found[left] = random.normal(self.mean, self.sd, (len(left), len(self.mean)))
            left = left[~_is_stationary(found[left])]
        return found
