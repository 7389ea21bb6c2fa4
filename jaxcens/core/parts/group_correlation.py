"""Correlations among a group's intercept and slopes, uniform over the valid matrices (LKJ(1)).

The pooled effects' own moves draw them, with the effects integrated out.
"""

import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.parameters import Axis, Bijection, Parameter, Role
from jaxcens.core.model.variables import Scalar, State
from jaxcens.core.numerics.linear import Matrix, eliminated
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.part import Part
from jaxcens.io.data.observations import INTERCEPT, Observations

_MOST_EFFECTS = 6
Pairs = Float[Any, "*sample pair"]


def matrix(pairs: Pairs, xp: Any = jnp) -> Float[Any, "*sample effect effect"]:
    size = round((1 + (1 + 8 * pairs.shape[-1]) ** 0.5) / 2)
    places = np.zeros((size, size), int)
    places[np.triu_indices(size, 1)] = 1 + np.arange(pairs.shape[-1])
    return xp.concatenate([xp.ones_like(pairs[..., :1]), pairs], -1)[..., places + places.T]


def precision(sds: Float[Array, " effect"], pairs: Pairs | None) -> tuple[Matrix, Scalar]:
    """Of one group's effects, and half their covariance's log determinant. NaN if there is none."""
    inverse, log_root = jnp.eye(len(sds), dtype=sds.dtype), fast_log(sds).sum()
    if pairs is None:
        return inverse / sds**2, log_root
    rows = jnp.stack(eliminated(jnp.hstack([matrix(pairs), inverse])))
    inverse = rows[:, len(sds) :] / sds
    return (inverse[:, :, None] * inverse[:, None]).sum(0), log_root + jnp.log(
        rows.diagonal()
    ).sum()


def _draw(random: np.random.Generator, _: Any, like: State) -> np.ndarray:
    """The correlations of one more normal vector than there are effects."""
    count, size, _ = matrix(like.group_corr, np).shape
    normals = random.normal(size=(count, size, size + 1))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    return (normals @ normals.mT)[:, *np.triu_indices(size, 1)]


def _disperse(_: Any, __: Any, state: State, jitter: Array) -> State:
    """No further than keeps the matrix valid."""
    return state._replace(group_corr=jitter / len(matrix(jitter)))


@dataclasses.dataclass(frozen=True)
class CorrelatedEffects(Part):
    intercepts: bool = True

    title, role, integrable = "correlated group effects", Role.MEAN, False
    instead = "give each group its own coefficient"

    def _effects(self, data: Observations) -> tuple[str, ...]:
        slopes = data.sides["slopes"].names if "slopes" in data.sides else ()
        return (INTERCEPT, *slopes) if self.intercepts else slopes

    def _pairs(self, data: Observations) -> list[str]:
        return [", ".join(pair) for pair in itertools.combinations(self._effects(data), 2)]

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        correlation = Parameter(
            "group_corr",
            lambda guess: np.zeros(len(self._pairs(guess.data))),
            lambda _, state: 0 * state.group_corr.sum(),
            _draw,
            Bijection(jnp.arctanh, jnp.tanh, lambda free: -2 * jnp.log(jnp.cosh(free)).sum()),
            axis=Axis("pair", self._pairs),
            disperse=_disperse,
            above=-1,
            below=1,
            sentence="The correlation of the groups' effects ({label}) is {value}.",
            sluggish=True,
            switch="correlated",
        )
        return (correlation,)

    def check(self, data: Observations, settings: Settings) -> None:
        what, remedy = "The number of correlated effects", "write || to keep them independent"
        require_at_most(what, len(self._effects(data)), _MOST_EFFECTS, remedy)
