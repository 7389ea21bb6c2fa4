"""s: a second process, whose correlation decays as exp(-gap / slow_tau). Not in the paper."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.prior import Prior
from jaxcens.core.model import priors, process
from jaxcens.core.model.parameters import LOG, SPREAD, TIME, Parameter
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Rows, Scalar, State
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.part import BySample, Usual, not_compiled
from jaxcens.core.parts.process import Process
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated


def _noise_variance(prior: Hyperparameters, state: State) -> Any:
    return prior.known_variance if state.noise_sd is None else state.noise_sd**2


def _log_prior_sd(prior: Hyperparameters, state: Any) -> Scalar:
    """Its share of the variance is Beta(a, 3)."""
    a, rest = prior.slow_shape, process.marginal_variance(state) + _noise_variance(prior, state)
    odds, size = state.slow_sd**2 / rest, a * (a + 1) * (a + 2)
    return fast_log(size / state.slow_sd) + a * fast_log(odds) - (a + 3) * fast_log(1 + odds)


def _draw_sd(random: np.random.Generator, prior: Any, states: Any) -> np.ndarray:
    rest = process.error_variance(states) + _noise_variance(prior, states)
    share = random.beta(prior.slow_shape, 3, states.slow_sd.shape)
    return np.sqrt(rest * share / (1 - share))


SLOW_SD = Parameter(
    "slow_sd",
    lambda _: 0.3,
    _log_prior_sd,
    _draw_sd,
    LOG,
    SPREAD,
    above=0,
    sentence="The sd of the slow process, on the scale of {response}, is {value}.",
    sluggish=True,
    relative=True,
)
SLOW_TAU = Parameter(
    "slow_tau",
    lambda guess: guess.prior.slow_median,
    lambda prior, state: priors.log_normal(state.slow_tau, prior.slow_median, prior.slow_log_sd),
    lambda rng, prior, like: prior.slow_median * rng.lognormal(0, prior.slow_log_sd, len(like.rho)),
    LOG,
    TIME,
    spread=0.5,
    above=0,
    sentence="The time{days} over which the slow process's correlation falls to 0.37 is {value}.",
)


@dataclasses.dataclass(frozen=True)
class SlowProcess(Process):
    tau_median: float | None = not_compiled()
    tau_log_sd: float = not_compiled(Prior.slow_tau_log_sd)
    share_shape: float = not_compiled(Prior.slow_share_shape)

    name, title = "slow", "a slow process"
    parameters, units = (SLOW_SD, SLOW_TAU), {"slow_median": TIME}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        time = data.age if data.time is None else data.time
        median = self.tau_median or (2 * 365.25 if is_dated(time) else np.ptp(time) / 5 or 1)
        return {
            "slow_median": median,
            "slow_log_sd": self.tau_log_sd,
            "slow_shape": self.share_shape,
        }

    def block(self, series: Packed, state: State) -> tuple[Float[Array, "row lag"], Rows]:
        correlation, new = process.decay(series, state.slow_tau)
        return correlation[:, None], new * state.slow_sd**2

    def variance(self, states: State) -> BySample:
        return np.square(states.slow_sd)

    def covariance(self, states: State, gap: Any) -> BySample:
        return self.variance(states) * np.exp(-gap / states.slow_tau)
