"""One unknown limit, with a uniform prior. The paper's L is known."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import IDENTITY, LEVEL, Parameter, Role, RoughFit
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Rows, State, bounds
from jaxcens.core.parts.part import Part, Usual, not_compiled
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations


def _start(guess: RoughFit) -> float:
    """The most extreme value that it may have."""
    return np.clip(np.append(guess.y[guess.data.y.unknown_limit], 0)[0], *guess.prior.limit_range)


def _disperse(series: Packed, prior: Hyperparameters, state: State, jitter: Array) -> State:
    """Away from the measured values, taking the values censored at it along."""
    left = (series.unknown_limit & jnp.isinf(series.lower)).any()
    limit = state.limit + jnp.where(left, -1, 1) * (1 + jitter) / 4
    state = state._replace(limit=jnp.clip(limit, *prior.limit_range))
    return state._replace(latent=jnp.clip(state.latent, *bounds(series, state)))


LIMIT = Parameter(
    "limit",
    _start,
    lambda _, state: jnp.zeros_like(state.limit),  # uniform, on a range that may have no end
    lambda rng, prior, like: rng.uniform(prior.limit_range[0], prior.limit_range[1], len(like.rho)),
    IDENTITY,
    LEVEL,
    disperse=_disperse,
    sentence="The unknown limit, on the scale of {response}, is {value}.",
    sluggish=True,
)


def _draw_limit(sweep: Sweep, state: State) -> State:
    """It is uniform between the values censored at it and the measured ones."""
    series, (least, most) = sweep.series, sweep.problem.prior.limit_range
    left = jnp.isinf(series.lower)
    low = jnp.where(series.unknown_limit, jnp.where(left, state.latent, series.lower), least)
    high = jnp.where(series.unknown_limit, jnp.where(left, series.upper, state.latent), most)
    return state._replace(limit=low.max() + sweep.random.uniform() * (high.min() - low.max()))


@dataclasses.dataclass(frozen=True)
class UnknownLimit(Part):
    ends: Sequence[float] = not_compiled(Prior.limit_range)  # of its prior

    title, role, parameters = "an estimated limit", Role.BOUNDS, (LIMIT,)
    units, integrable, instead = {"limit_range": LEVEL}, False, "give known limits"

    def check(self, data: Observations, settings: Settings) -> None:
        y = data.y[data.y.unknown_limit | data.y.measured]
        least, most = self.ends
        if least >= y.upper.min() if y.left.any() else most <= y.lower.max():
            raise InputError(
                "limit_range excludes every limit that the measured values allow; widen it."
            )

    def arrays(self, data: Observations) -> dict[str, Any]:
        return {"unknown_limit": data.y.unknown_limit}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        """A series of the batch that has no such limit holds it still."""
        return {"limit_range": self.ends if data.y.unknown_limit.any() else (0, 0)}

    def bounds(self, series: Packed, state: State, lower: Rows, upper: Rows) -> tuple[Rows, Rows]:
        return (
            jnp.where(series.unknown_limit & jnp.isinf(upper), state.limit, lower),
            jnp.where(series.unknown_limit & jnp.isinf(lower), state.limit, upper),
        )

    def simplified(self, data: Observations) -> tuple[Observations, Any]:
        """It is most likely at the most extreme measured value, which its rows hold."""
        return dataclasses.replace(data, y=Censored(data.y.lower, data.y.upper)), None

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.BOUNDS, _draw_limit, "limit")]
