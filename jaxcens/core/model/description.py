"""What there is to say of a parameter, and of a component of the errors."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.numerics.special import fast_log
from jaxcens.io.data.observations import Observations


class FirstEstimates(NamedTuple):
    """What starting values are made from. The estimates are in the sampler's units."""

    data: Observations
    settings: Settings
    beta: Float[np.ndarray, " coef"]  # these three by feasible generalised least squares
    sigma2: float
    rho: Float[np.ndarray, " lag"]
    limit: float | None  # the most extreme value that an unknown limit may have
    slow_tau: float = 1.0  # its prior median

    @property
    def continuous(self) -> bool:
        """Whether the errors are in continuous time."""
        return self.data.uneven and self.settings.order > 0


class Units(NamedTuple):
    """The powers of the response's unit and of time's that a parameter is measured in."""

    response: int = 0
    time: int = 0
    located: bool = False  # it moves with the response's zero
    of_predictors: bool = False  # it is a vector in the predictors' basis


class Bijection(NamedTuple):
    """A map from a parameter's range onto the whole line."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_jacobian: Callable[[Array], Scalar]  # of the inverse


IDENTITY = Bijection(jnp.asarray, jnp.asarray, lambda free: jnp.zeros((), free.dtype))
LOG = Bijection(fast_log, jnp.exp, jnp.sum)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A field of `State`. An option of the same name, where there is one, fixes its value.

    Attributes:
        start: its first value, or None where the model does not have it.
        log_prior: its density given the other parameters. Only β's and σ²'s need be normalised
            elsewhere, since they may be improper.
        draw: from that prior, in NumPy, for states in which the earlier parameters are drawn.
        spread: how far the chains' starts lie from `start`, on the unconstrained scale.
        disperse: another way to move a start, given numbers between -1 and 1.
        sentence: the report's, with {value}, {label}, {response}, {chance} and {days}.
    """

    name: str
    start: Callable[[FirstEstimates], Any]
    log_prior: Callable[[Hyperparameters, Any], Scalar]
    draw: Callable[[np.random.Generator, Any, Any], np.ndarray]
    unconstrained: Bijection
    units: Units = Units()
    axis: str | None = None
    spread: float = 1.0
    disperse: Callable[[Series, Hyperparameters, Any, Array], State] | None = None
    above: float = -np.inf  # the bound on a value that the user states
    sentence: str | None = None
    shared: bool = True  # by all rows; the others are left out of plots and influence
    slow: bool = False  # it needs the longer warm-up

    def fixed(self, settings: Settings) -> float | None:
        return getattr(settings, self.name, None)


class Component(NamedTuple):
    """A term of the errors. `add` puts it into their state-space form, if the model has it."""

    parameters: tuple[Parameter, ...]
    add: Callable[[Series, State, StateSpace], StateSpace]
