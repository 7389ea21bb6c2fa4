"""Work in units where the residuals have sd 1 and the predictors are orthonormal."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.prior import Prior
from jaxcens.data.observations import Observations
from jaxcens.model.priors import Hyperparameters
from jaxcens.model.variables import Series, State


class Scaling(NamedTuple):
    """y = centre + scale y', β = offset + scale basis β', and time = time_unit time'."""

    centre: float
    scale: float
    offset: Float[np.ndarray, " coef"]
    basis: Float[np.ndarray, "coef coef"]
    time_unit: float

    @classmethod
    def of(cls, data: Observations, prior: Prior) -> "Scaling":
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

    @classmethod
    def identity(cls, coefs: int) -> "Scaling":
        return cls(0.0, 1.0, np.zeros(coefs), np.eye(coefs), 1.0)

    def series(self, series: Series) -> Series:
        return series._replace(
            lower=(series.lower - self.centre) / self.scale,
            upper=(series.upper - self.centre) / self.scale,
            X=_any(self.basis.T) @ series.X,
            gap=None if series.gap is None else series.gap / self.time_unit,
        )

    def prior(self, prior: Prior, data: Observations, fitted: "Scaling") -> Hyperparameters:
        """The prior in these units. `fitted` supplies the defaults that depend on the data."""
        precision = self.basis.T @ prior.precision(data.names) @ self.basis
        values = (
            np.linalg.solve(self.basis, prior.mean(data.names) - self.offset) / self.scale,
            precision if prior.conjugate else precision * self.scale**2,
            (~prior.is_flat(data.names)).sum() if prior.conjugate else 0,
            prior.sigma2_shape,
            prior.sigma2_scale / self.scale**2,
            np.log((prior.tau_median or fitted.time_unit) / self.time_unit),
            prior.tau_log_sd,
            (prior.group_sd_scale or fitted.scale) / self.scale,
            (np.array(prior.limit_range) - self.centre) / self.scale,
        )
        return Hyperparameters(*(_any(np.asarray(value, float)) for value in values))

    def inverse(self) -> "Scaling":
        basis = np.linalg.inv(self.basis)
        offset = -basis @ self.offset / self.scale
        return Scaling(-self.centre / self.scale, 1 / self.scale, offset, basis, 1 / self.time_unit)

    def restore(self, state: State) -> State:
        """A state, or any array of states, in the user's units."""
        affine = {
            "sigma2": (0, self.scale**2),
            "tau": (0, self.time_unit),
            "group_effect": (0, self.scale),
            "group_sd": (0, self.scale),
            "limit": (self.centre, self.scale),
            "latent": (self.centre, self.scale),
        }
        changes = {
            name: shift + factor * getattr(state, name)
            for name, (shift, factor) in affine.items()
            if getattr(state, name) is not None
        }
        return state._replace(
            beta=state.beta @ (self.scale * self.basis.T) + self.offset, **changes
        )


def _any(array: np.ndarray) -> Any:
    """Pytrees hold NumPy arrays until JAX is called, which their annotations cannot say."""
    return array
