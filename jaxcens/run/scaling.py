"""Work in units where the residuals have sd 1 and the predictors are orthonormal."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.prior import Prior
from jaxcens.core.model.description import Units
from jaxcens.core.model.parameters import present
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Series, State
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated


class Scaling(NamedTuple):
    """y = centre + scale y', β = offset + scale basis β', and time = time_unit time'."""

    centre: float
    scale: float
    offset: Float[np.ndarray, " coef"]
    basis: Float[np.ndarray, "coef coef"]
    time_unit: float

    @classmethod
    def of(cls, data: Observations, prior: Prior) -> "Scaling":
        if data.smooths:
            return cls.of(data.without_curves(), prior)._with_curves(data)
        seen = ~data.y.missing
        y, (q, r) = data.y.recorded[seen], np.linalg.qr(data.X[seen])
        # Positive pivots make the basis, and so the draws, the same in any units.
        basis = np.linalg.inv(r) * np.sign(np.diag(r)) * np.sqrt(len(y))
        constant = q.sum(0)
        spans_constant = np.abs(q @ constant - 1).max() < 1e-9
        centre = float(y.mean()) if spans_constant else 0.0
        spread = float(np.sqrt(np.mean((y - centre - q @ (q.T @ (y - centre))) ** 2)))
        if not spread > 1e-13 * np.abs(y).max():
            spread = float(np.sqrt(prior.sigma2_scale) or np.abs(y).max() or 1)
        time_unit = float(np.nanmedian(data.gaps)) if data.uneven and data.age.any() else 1.0
        return cls(centre, spread, centre * np.linalg.solve(r, constant), basis, time_unit)

    def _with_curves(self, data: Observations) -> "Scaling":
        """Free them of the other columns and, by a rotation that keeps the prior, of each other."""
        X, free = data.X[~data.y.missing], data.unpenalised
        offset, basis = np.zeros(len(free)), np.zeros((len(free), len(free)))
        offset[free], basis[np.ix_(free, free)] = self.offset, self.basis
        for block in data.in_smooth:
            explained = self.basis @ (X[:, free] @ self.basis).T @ X[:, block] / len(X)
            rest = X[:, block] - X[:, free] @ explained
            rotation = np.linalg.eigh(rest.T @ rest)[1]
            basis[np.ix_(block, block)], basis[np.ix_(free, block)] = (
                rotation,
                -explained @ rotation,
            )
        return self._replace(offset=offset, basis=basis)

    @classmethod
    def identity(cls, coefs: int) -> "Scaling":
        return cls(0.0, 1.0, np.zeros(coefs), np.eye(coefs), 1.0)

    def series(self, series: Series) -> Series:
        return series._replace(
            lower=(series.lower - self.centre) / self.scale,
            upper=(series.upper - self.centre) / self.scale,
            X=_any(self.basis.T) @ series.X,
            gap=None if series.gap is None else series.gap / self.time_unit,
            known_noise=None if series.known_noise is None else series.known_noise / self.scale,
            centre=None if series.centre is None else (series.centre - self.centre) / self.scale,
            known_power=None if series.known_power is None else series.known_power * self.scale,
        )

    def prior(self, prior: Prior, data: Observations, fitted: "Scaling") -> Hyperparameters:
        """The prior in these units. `fitted` supplies the defaults that depend on the data."""
        names, free = data.without_curves().names, data.unpenalised
        mean, precision = (
            np.zeros(len(free)),
            self.basis[free].T @ prior.precision(names) @ self.basis[free],
        )
        mean[free] = prior.mean(names)
        known = 0 if data.known_noise is None or prior.sigma2_scale else data.known_noise
        values = {
            "beta_mean": np.linalg.solve(self.basis, mean - self.offset) / self.scale,
            "beta_precision": precision if prior.conjugate else precision * self.scale**2,
            "conjugate_rank": (~prior.is_flat(names)).sum() if prior.conjugate else 0,
            "sigma2_shape": prior.sigma2_shape,
            "sigma2_scale": prior.sigma2_scale / self.scale**2,
            "log_tau_mean": np.log((prior.tau_median or fitted.time_unit) / self.time_unit),
            "log_tau_sd": prior.tau_log_sd,
            "log_slow_mean": np.log(slow_tau_median(data, prior) / self.time_unit),
            "log_slow_sd": prior.slow_tau_log_sd,
            "power_mean": prior.power_mean * self.scale,
            "power_sd": prior.power_sd * self.scale,
            "group_sd_scale": (prior.group_sd_scale or fitted.scale) / self.scale,
            "limit_range": (np.array(prior.limit_range) - self.centre) / self.scale,
            "known_noise": (np.nanmedian(known) / self.scale) ** 2,
            "in_smooth": data.in_smooth,
        }
        return Hyperparameters(**{k: _any(np.asarray(v, float)) for k, v in values.items()})

    def inverse(self) -> "Scaling":
        basis = np.linalg.inv(self.basis)
        offset = -basis @ self.offset / self.scale
        return Scaling(-self.centre / self.scale, 1 / self.scale, offset, basis, 1 / self.time_unit)

    def restore(self, state: State) -> State:
        """A state, or any array of states, in the user's units."""
        units = {parameter.name: parameter.units for parameter in present(state)}
        if state.latent is not None:
            units["latent"] = Units(response=1, located=True)
        for name in ("signal", "slow"):
            if getattr(state, name) is not None:
                units[name] = Units(response=1)
        changes = {name: self._restored(getattr(state, name), units[name]) for name in units}
        return state._replace(**changes)

    def _restored(self, value: Any, units: Units) -> Any:
        factor = self.scale**units.response * self.time_unit**units.time
        if units.of_predictors:
            return value @ (factor * self.basis.T) + self.offset
        return self.centre * units.located + factor * value


def slow_tau_median(data: Observations, prior: Prior) -> float:
    if prior.slow_tau_median or (data.time is not None and is_dated(data.time)):
        return prior.slow_tau_median or 2 * 365.25
    span = data.age.max() if data.time is None else np.ptp(data.time)
    return float(span / 5 or 1)


def _any(array: np.ndarray) -> Any:
    """Pytrees hold NumPy arrays until JAX is called, which their annotations cannot say."""
    return array
