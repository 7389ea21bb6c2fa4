"""A level that walks at random, from 0 on each group's first row. Not in the paper."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import LOG, SPREAD, Parameter
from jaxcens.core.model.priors import log_normal
from jaxcens.core.model.variables import Packed, Rows, State
from jaxcens.core.parts.part import Model, Usual
from jaxcens.core.parts.process import Process
from jaxcens.core.sampler.problem import Plan
from jaxcens.io.data.observations import Observations

# Of a usual step's sd over σ. AR errors can mimic a walk, so a prior that doubted the walk would
# take drift for trend: a median of 0.3 does so for 10% of pure walks, and this one for 7%.
_MEDIAN, _LOG_SD = 2.0, 2.0
WALK_SD = Parameter(
    "walk_sd",
    lambda guess: guess.prior.walk_median * guess.sigma2**0.5 / 4,
    lambda prior, state: log_normal(state.walk_sd, prior.walk_median * state.sigma2**0.5, _LOG_SD),
    lambda rng, prior, like: prior.walk_median * rng.lognormal(np.log(like.sigma2) / 2, _LOG_SD),
    LOG,
    SPREAD,
    above=0,
    sentence="The sd of the level's random walk, over one step or unit of time, is {value}.",
    sluggish=True,
    relative=True,
    switch="random_walk",
)


@dataclasses.dataclass(frozen=True)
class RandomWalk(Process):
    """`walk_sd` is for one step of a grid; or on uneven times, for one unit of them."""

    uneven: bool = False

    name, title, parameters = "walk", "a random walk", (WALK_SD,)

    def check_company(self, data: Observations, settings: Settings) -> None:
        if settings.ma:
            raise InputError(
                "A moving average cannot be fitted beside a random walk; leave one out."
            )
        if {self.name, WALK_SD.name} & Model(settings.parts).units.keys():
            raise InputError("A part of your own has the random walk's names; rename it.")

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        return plan._replace(tries=max(settings.order, 2) * Plan().tries)

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        return {"walk_median": _MEDIAN / usual.gap**0.5}

    def block(self, series: Packed, state: State) -> tuple[Float[Array, "row lag"], Rows]:
        later = (series.age > 0).astype(series.gap.dtype)
        return later[:, None], jnp.square(state.walk_sd) * (
            series.elapsed if self.uneven else later
        )
