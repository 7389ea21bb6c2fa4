"""Work in units where the residuals have sd 1 and the predictors are orthonormal."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Named, Packed, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model, Usual
from jaxcens.io.data.observations import Observations

Tree = TypeVar("Tree", bound=Named)
_as_floats = functools.partial(np.asarray, dtype=float)


class Scaling(NamedTuple):
    """y = centre + scale y', β = offset + scale basis β', and time = time_unit time'."""

    model: Model  # which knows the units of each value
    centre: float
    scale: float
    offset: Float[np.ndarray, " coef"]
    basis: Float[np.ndarray, "coef coef"]
    time_unit: float
    sizes: Mapping[str, Float[np.ndarray, " column"]] = {}  # of some parts' predictors

    @classmethod
    def of(cls, model: Model, data: Observations, prior: Prior) -> "Scaling":
        whole, data = data, data.without_curves()
        seen = ~data.y.missing
        y, (q, r) = (data.y.recorded - data.offset)[seen], np.linalg.qr(data.X[seen])
        # Positive pivots make the basis, and so the draws, the same in any units.
        basis = np.linalg.inv(r) * np.sign(np.diag(r)) * np.sqrt(len(y))
        constant = q.sum(0)
        spans_constant = np.abs(q @ constant - 1).max() < 1e-9
        centre = float(y.mean()) if spans_constant else 0.0
        spread = float(np.sqrt(np.mean((y - centre - q @ (q.T @ (y - centre))) ** 2)))
        if not spread > 1e-13 * np.abs(y).max():
            spread = float(np.sqrt(prior.sigma2_scale) or np.abs(y).max() or 1)
        time_unit = float(np.nanmedian(data.gaps)) if data.uneven and data.age.any() else 1.0
        sizes = {u.per: data.sides[u.per].size for u in model.units.values() if u.per}
        offset = centre * np.linalg.solve(r, constant)
        found = cls(model, centre, spread, offset, basis, time_unit, sizes)
        return found if data is whole else found._with_curves(whole)

    def _with_curves(self, data: Observations) -> "Scaling":
        """Free them of the other columns and, by a rotation that keeps the prior, of each other."""
        X, free = data.X[~data.y.missing], data.unpenalised
        offset, basis = np.zeros(len(free)), np.zeros((len(free), len(free)))
        offset[free], basis[np.ix_(free, free)] = self.offset, self.basis
        for block in data.in_smooth:
            explained = self.basis @ (X[:, free] @ self.basis).T @ X[:, block] / len(X)
            rest = X[:, block] - X[:, free] @ explained
            basis[np.ix_(block, block)] = rotation = np.linalg.eigh(rest.T @ rest)[1]
            basis[np.ix_(free, block)] = -explained @ rotation
        return self._replace(offset=offset, basis=basis)

    @classmethod
    def identity(cls, model: Model, coefs: int) -> "Scaling":
        return cls(model, 0.0, 1.0, np.zeros(coefs), np.eye(coefs), 1.0)

    def series(self, series: Packed) -> Packed:
        sides = {name: series[name] / size[:, None] for name, size in self.sizes.items()}
        scaled = self._converted(series, self._reduced)
        return scaled._replace(X=self.basis.T @ series.X, time_unit=self.time_unit, **sides)

    def prior(self, data: Observations, prior: Prior, fitted: "Scaling") -> Hyperparameters:
        """The prior in these units. `fitted` supplies the defaults that depend on the data."""
        names, free = data.without_curves().names, data.unpenalised
        mean, basis = np.zeros(len(free)), self.basis[free]
        mean[free], precision = prior.mean(names), basis.T @ prior.precision(names) @ basis
        values = {
            "beta_mean": np.linalg.solve(self.basis, mean - self.offset) / self.scale,
            "beta_precision": precision if prior.conjugate else precision * self.scale**2,
            "conjugate_rank": (~prior.is_flat(names)).sum() if prior.conjugate else 0,
            "sigma2_shape": prior.sigma2_shape,
            "sigma2_scale": prior.sigma2_scale,
            "known_variance": 0,
        }
        for part in self.model:
            values |= part.hyperparameters(data, Usual(fitted.scale, fitted.time_unit))
        arrays = jax.tree.map(
            _as_floats, values, is_leaf=lambda value: type(value) in (list, tuple)
        )
        return self._converted(Hyperparameters(model=self.model, **arrays), self._reduced)

    def inverse(self) -> "Scaling":
        basis = np.linalg.inv(self.basis)
        offset = -basis @ self.offset / self.scale
        sizes = {name: 1 / size for name, size in self.sizes.items()}
        centre = -self.centre / self.scale
        return Scaling(self.model, centre, 1 / self.scale, offset, basis, 1 / self.time_unit, sizes)

    def restore(self, state: State) -> State:
        """A state, or any array of states, in the user's units."""
        with jax.default_matmul_precision("highest"):  # or a GPU's float32 has three digits
            return self._converted(state, self._restored)

    def _converted(self, named: Tree, convert: Callable[[Any, Any, Units], Any]) -> Tree:
        units = {name: u for name, u in self.model.units.items() if name in named and any(u)}
        return named._replace(
            **{k: convert(named[k], self._factor(u), u) for k, u in units.items()}
        )

    def _factor(self, units: Units) -> Any:
        return (
            self.scale**units.response * self.time_unit**units.time / self.sizes.get(units.per, 1)
        )

    def _restored(self, value: Any, factor: Any, units: Units) -> Any:
        if units.of_predictors:
            return value @ (factor * self.basis.T) + self.offset
        return self.centre * units.located + factor * value

    def _reduced(self, value: Any, factor: Any, units: Units) -> Any:
        if units.of_predictors:
            return self.basis.T @ value
        return (value - self.centre * units.located) / factor


def stated_prior(data: Observations, settings: Settings) -> Hyperparameters:
    """In the user's units."""
    model = model_of(settings, data)
    fitted = Scaling.of(model, data, settings.prior)
    return Scaling.identity(model, len(data.names)).prior(data, settings.prior, fitted)
