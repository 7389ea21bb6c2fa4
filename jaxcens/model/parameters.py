"""Each parameter, described once.

Starting, scaling, saving, summaries, the report, maximum likelihood and Bayes factors all read
`PARAMETERS`. A new parameter needs an entry here and a field of `State`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.model import priors, process
from jaxcens.model.priors import NU_FLOOR, Hyperparameters
from jaxcens.model.variables import Scalar, State


class Rough(NamedTuple):
    """What the starting values are made from, in the units that the sampler works in."""

    settings: Settings
    beta: Float[np.ndarray, " coef"]  # these three by feasible generalised least squares
    sigma2: float
    rho: Float[np.ndarray, " lag"]
    continuous: bool  # the errors are in continuous time
    groups: int
    limit: float | None  # the most extreme value that an unknown limit may have
    noise_share: float | None  # of the variance, where the noise is estimated
    smooths: int


class Units(NamedTuple):
    """The powers of the response's unit and of time's that a parameter is measured in."""

    response: int = 0
    time: int = 0
    located: bool = False  # it moves with the response's zero
    of_predictors: bool = False  # it is a vector in the predictors' basis


class Unbounded(NamedTuple):
    """A map onto the whole line, and the log prior there."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_prior: Callable[[Hyperparameters, State, Array], Scalar]


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A field of `State`. An option of the same name, where there is one, fixes its value."""

    name: str
    start: Callable[[Rough], Any]  # None where the model does not have it
    units: Units = Units()
    axis: str | None = None
    unbounded: Unbounded | None = None  # without one, there is no maximum or Bayes factor
    above: float = -np.inf  # the bound on a value that the user states
    sentence: str | None = None  # the report's, with {value}, {label}, {response}, {chance}, {days}
    shared: bool = True  # by all rows; the others are left out of plots and influence
    slow: bool = False  # it needs the longer warm-up

    def fixed(self, settings: Settings) -> float | None:
        return getattr(settings, self.name, None)


def _same(x: Array) -> Array:
    return x


def _first_tau(rough: Rough) -> float | None:
    return -1 / np.log(np.clip(rough.rho[0], 0.2, 0.99)) if rough.continuous else None


PARAMETERS = (
    Parameter(
        "beta",
        lambda rough: rough.beta,
        Units(response=1, of_predictors=True),
        axis="coef",
        unbounded=Unbounded(_same, _same, priors.log_prior_beta),
        sentence="One unit more of {label} changes {response} by {value}. {chance}",
    ),
    Parameter(
        "sigma2",
        lambda rough: 1.0 if rough.continuous else rough.sigma2,
        Units(response=2),
        unbounded=Unbounded(jnp.log, jnp.exp, priors.log_prior_sigma2),
        above=0,
    ),
    Parameter(
        "rho",
        lambda rough: rough.rho[:0] if rough.continuous else rough.rho,
        axis="lag",
        unbounded=Unbounded(process.free_rho, process.rho_of_free, priors.log_prior_correlation),
        sentence="The errors' coefficient at lag {label} is {value}.",
    ),
    Parameter(
        "tau",
        _first_tau,
        Units(time=1),
        unbounded=Unbounded(jnp.log, jnp.exp, priors.log_prior_correlation),
        above=0,
        sentence="The time{days} over which the errors' correlation falls to 0.37 is {value}.",
        slow=True,
    ),
    Parameter(
        "noise_sd",
        lambda rough: rough.noise_share and np.sqrt(rough.noise_share),
        Units(response=1),
        unbounded=Unbounded(
            jnp.log, jnp.exp, lambda prior, state, free: priors.log_prior_noise(prior, state)
        ),
        above=0,
        sentence="The sd of the measurement noise, on the scale of {response}, is {value}.",
    ),
    Parameter(
        "nu",
        lambda rough: 8.0 if rough.settings.innovations == "t" else None,
        unbounded=Unbounded(
            lambda nu: jnp.log(nu - NU_FLOOR),
            lambda free: NU_FLOOR + jnp.exp(free),
            lambda prior, state, free: priors.log_prior_nu(free[0]),
        ),
        above=1,
        sentence="The degrees of freedom are {value}; below about 10 the tails are heavy.",
        slow=True,
    ),
    Parameter(
        "group_sd",
        lambda rough: 0.5 if rough.settings.pooled else None,
        Units(response=1),
        above=0,
        sentence="The sd of the groups' intercepts is {value}.",
        slow=True,
    ),
    Parameter(
        "smooth_sd",
        lambda rough: np.ones(rough.smooths) if rough.smooths else None,
        Units(response=1),
        axis="smooth",
        sentence="{label} departs from a straight line on a scale of {value}.",
        slow=True,
    ),
    Parameter(
        "limit",
        lambda rough: rough.limit,
        Units(response=1, located=True),
        sentence="The unknown limit, on the scale of {response}, is {value}.",
        slow=True,
    ),
    Parameter(
        "group_effect",
        lambda rough: np.zeros(rough.groups) if rough.settings.pooled else None,
        Units(response=1),
        axis="group",
        shared=False,
    ),
)
BY_NAME = {parameter.name: parameter for parameter in PARAMETERS}


def present(state: State) -> tuple[Parameter, ...]:
    """The parameters of the model that a state, or an array of states, belongs to."""
    values = ((parameter, getattr(state, parameter.name)) for parameter in PARAMETERS)
    return tuple(p for p, value in values if value is not None and np.size(value))


def estimated(state: State, settings: Settings) -> tuple[Parameter, ...]:
    return tuple(parameter for parameter in present(state) if parameter.fixed(settings) is None)


def parameter_of(name: str) -> Parameter:
    """From the name of one of its entries, such as "beta[x1]"."""
    return BY_NAME[name.partition("[")[0]]
