"""One series' fit, as the rest of the package uses it."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcens.analysis.results.mixtures import Conditionals
from jaxcens.base.errors import InputError, Unfitted
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import log_slope, undo
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.run.packing import pack_series, pick

Sides = Mapping[str, Float[np.ndarray, "row column"]]
ByRow = Float[np.ndarray, "chain draw kept"]


@dataclasses.dataclass(frozen=True)
class Fitted:
    data: Observations
    settings: Settings
    draws: State  # NumPy arrays in the user's units, with leading axes (chain, draw)
    accepted: Float[np.ndarray, "chain draw"]
    last_error: Float[np.ndarray, "chain draw group lag"]
    imputed: ByRow | None = None  # on `imputed_rows`
    rows: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)  # that parts store
    log_likelihood: ByRow | None = None  # on the rows that are not missing, in the file's units
    encoding: Encoding | None = None
    completed: Float[np.ndarray, " row"] | None = None  # w in one draw; it is not saved
    watched: Float[np.ndarray, "chain draw process watched"] | None = None  # nor are these errors
    conditionals: Conditionals | None = None  # nor these
    between: Float[np.ndarray, "chain draw 2"] | None = None  # nor `process.weighted_sum`

    @functools.cached_property
    def model(self) -> Model:
        return model_of(self.settings, self.data)

    @property
    def reach(self) -> int:
        return self.model.reach(self.settings.order)

    @property
    def dependent(self) -> bool:
        """Whether one row's error may say something of another's."""
        return bool(self.reach) or not self.model.banded

    @property
    def stationary(self) -> bool:
        """Whether the errors have a long-run variance, as a random walk has not."""
        return not np.isnan(self.model.variance(self.thinned(1))).any()

    @property
    def outlier(self) -> Float[np.ndarray, " row"] | None:
        """Each row's chance of being one."""
        return self.rows.get("outlying")

    @property
    def size(self) -> int:
        return self.accepted.size

    @property
    def outlying(self) -> Bool[np.ndarray, " row"]:
        """The rows that are more likely outliers than not."""
        return np.zeros(len(self.data), bool) if self.outlier is None else self.outlier > 0.5

    def fingerprint(self) -> str:
        """The same for the same draws, model and data."""
        data, digest = (
            self.data,
            hashlib.sha256(repr((self.settings, self.data.y.transform)).encode()),
        )
        rows = (
            data.X,
            [side.values for side in data.sides.values()],
            data.step,
            data.group,
            data.y.arrays(),
            data.optional_arrays(),
        )
        for leaf in jax.tree.leaves((self.draws, rows)):
            digest.update(np.ascontiguousarray(leaf).tobytes())
        return digest.hexdigest()

    def require_draws(self, what: str) -> None:
        """Importance weights mean nothing on a handful of draws."""
        if self.size < 100:
            raise InputError(f"{what} needs at least 100 draws, not {self.size}; raise draws.")

    def parameters(self) -> dict[str, np.ndarray]:
        """The draws of what was estimated, but for the coefficients of the smooths' curves."""
        found = {p.name: self.draws[p.name] for p in self.model.estimated(self.draws)}
        if "beta" in found and not self.data.unpenalised.all():
            found["beta"] = found["beta"][..., self.data.unpenalised]
        return found

    def curves(self) -> Float[np.ndarray, "chain draw curve"]:
        return np.asarray(self.draws.beta)[..., ~self.data.unpenalised]

    def scalars(self) -> tuple[list[str], Float[np.ndarray, "parameter chain draw"]]:
        """Every scalar parameter, named as ArviZ names it."""
        parameters = self.parameters()
        names = [
            one for name in parameters for one in self.model.parameters[name].entries(self.data)
        ]
        each = [np.reshape(draws, (*np.shape(draws)[:2], -1)) for draws in parameters.values()]
        return names, np.concatenate([np.moveaxis(draws, 2, 0) for draws in each])

    def spread(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The chain and draw of at most `count` draws, evenly spaced."""
        return np.divmod(
            np.linspace(0, self.size - 1, min(count, self.size)).astype(int), self.accepted.shape[1]
        )

    @property
    def states(self) -> State:
        """The draws, with any values by row that the mean needs."""
        names = (values.name for values in self.model.of(Role.MEAN).rows)
        return self.draws._replace(**{name: self.rows.get(name) for name in names})

    def thinned(self, count: int) -> State:
        return pick(self.states, self.spread(count))

    def mean(self) -> State:
        """The posterior mean, where that is a likely value.

        ρ or θ is the nearest draw's if its mean is out of range, and τ is its median if a long
        tail pulls the mean away.
        """
        mean = jax.tree.map(lambda draws: draws.mean((0, 1)), self.states)
        if self.draws.tau is not None and mean.tau > 1.5 * np.median(self.draws.tau):
            mean = mean._replace(tau=np.median(self.draws.tau))
        for name, sign in (("rho", 1), ("theta", -1)):
            if name in mean and not is_stationary(sign * mean[name]):
                each = np.asarray(self.thinned(self.size)[name])
                mean = mean._replace(**{name: each[np.argmin(((each - mean[name]) ** 2).sum(1))]})
        return mean

    def latent(self, chain: np.ndarray, draw: np.ndarray) -> Float[np.ndarray, "sample row"]:
        """The whole series w in the given draws; NaN where no value was kept."""
        logs = np.tile(self.data.y.recorded, (len(chain), 1))
        values = self.data.box_cox.from_logs(logs, pick(self.draws, (chain, draw)).power)
        kept = np.nan if self.imputed is None else self.imputed[chain, draw]
        values[:, imputed_rows(self.data)] = kept
        return values

    def whole_states(self, chain: np.ndarray, draw: np.ndarray) -> State:
        """With w, and any other values by row that were kept."""
        rows = {name: values[chain, draw] for name, values in self.rows.items() if values.ndim > 1}
        return pick(self.draws, (chain, draw))._replace(latent=self.latent(chain, draw), **rows)

    def _rows(self, sides: Sides) -> Packed:
        own = self.data.sides
        return Packed(**{name: (values - own[name].centre).T for name, values in sides.items()})

    def mean_at(
        self, states: State, X: Float[np.ndarray, "row coef"], sides: Sides, group: Any, **more: Any
    ) -> Float[np.ndarray, "*sample row"]:
        """The mean of w on some rows, which are of one group or each of its own."""
        rows = self._rows(sides)._replace(group=np.atleast_1d(group), **more)
        return self.model.mean(rows, states, np.asarray(states.beta) @ X.T)

    def long_run(self, states: State) -> Float[np.ndarray, "*sample"]:
        """What a lasting change in X β is multiplied by in the end."""
        lags = states.phi.sum(-1) if self.settings.lagged else 0 * states.sigma2
        return 1 / (1 - np.asarray(lags))

    def scale_at(self, states: State, sides: Sides) -> Float[np.ndarray, "*sample row"] | int:
        """What the errors on those rows are multiplied by."""
        return self.model.scale(self._rows(sides), states)

    @functools.cached_property
    def _series(self) -> Packed:
        return pack_series(self.data, self.model)

    def means(self, states: State) -> Float[np.ndarray, "*sample row"]:
        """The mean of w on all the fitted rows."""
        linear = np.asarray(states.beta) @ self._series.X
        return self.model.mean(self._series, states, linear)[..., : len(self.data)]

    def original(
        self, states: State, w: Float[np.ndarray, "*sample row"]
    ) -> Float[np.ndarray, "*sample row"]:
        """Values on the model's scale, a row of them for each state, in the units of the file."""
        return undo(self.data.y.transform, self.data.box_cox.to_logs(w, states.power))

    def augmented(self) -> Float[np.ndarray, " row"]:
        """The paper's augmented series: w in the last draw."""
        return self.latent(np.array([0]), np.array([-1]))[0]


@dataclasses.dataclass(frozen=True)
class Batch:
    """Several series by their labels, in the user's order."""

    series: Mapping[Any, Fitted | Unfitted]

    @property
    def fitted(self) -> dict[Any, Fitted]:
        return {label: one for label, one in self.series.items() if isinstance(one, Fitted)}

    @property
    def reasons(self) -> dict[Any, str]:
        """Why each of the others was not fitted."""
        return {k: one.reason for k, one in self.series.items() if isinstance(one, Unfitted)}


def require_fitted(one: Fitted | Unfitted) -> Fitted:
    if isinstance(one, Unfitted):
        raise InputError(one.reason)
    return one


def imputed_rows(data: Observations) -> np.ndarray:
    return np.flatnonzero(~data.y.measured & data.complete)


def to_own_units(y: Censored) -> Float[np.ndarray, " seen"]:
    """What each observed row's log likelihood gains, from the fitted scale to the file's."""
    return (y.measured * log_slope(y.transform, y.lower))[~y.missing]


def is_stationary(rho: np.ndarray) -> bool:
    return bool(np.isfinite(rho).all() and (np.abs(np.roots([1, *-rho])) < 1).all())
