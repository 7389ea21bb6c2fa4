"""What there is to say of an unknown: a parameter, or a value on every row."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.numerics.special import fast_log
from jaxcens.io.data.observations import Observations


class FirstEstimates(NamedTuple):
    """What starting values are made from, in the sampler's units."""

    data: Observations
    settings: Settings
    prior: Hyperparameters
    y: Float[np.ndarray, " row"]  # with the limits taken as values
    beta: Float[np.ndarray, " coef"]  # these three by feasible generalised least squares
    sigma2: float
    rho: Float[np.ndarray, " lag"]


class Units(NamedTuple):
    """The powers of the response's unit and of time's that a value is measured in."""

    response: int = 0
    time: int = 0
    located: bool = False  # it moves with the response's zero
    of_predictors: bool = False  # it is a vector in the predictors' basis
    per: str = ""  # its last axis is for each unit of this side's columns


class Bijection(NamedTuple):
    """A map from a parameter's range onto the whole line."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_jacobian: Callable[[Array], Scalar]  # of the inverse


IDENTITY = Bijection(jnp.asarray, jnp.asarray, lambda free: jnp.zeros((), free.dtype))
LOG = Bijection(fast_log, jnp.exp, jnp.sum)
SPREAD, LEVEL, TIME = Units(response=1), Units(response=1, located=True), Units(time=1)


class Axis(NamedTuple):
    name: str
    labels: Callable[[Observations, Settings], Iterable[Any]]


@dataclasses.dataclass(frozen=True)
class Parameter:
    """An entry of `State`. A setting of the same name, such as `nu`, fixes its value.

    Attributes:
        start: its first value, or None where its part does without it.
        log_prior: its density given the other parameters. Only β's and σ²'s need be normalised
            elsewhere, since they may be improper.
        draw: from that prior, in NumPy, for states in which the earlier parameters are drawn.
        spread: how far the chains' starts lie from `start`, on the unconstrained scale.
        disperse: another way to move a start, given numbers between -1 and 1.
        sentence: the report's, with {value}, {label}, {response}, {chance} and {days}.
    """

    name: str
    start: Callable[[FirstEstimates], Any]
    log_prior: Callable[[Hyperparameters, State], Scalar]
    draw: Callable[[np.random.Generator, Any, Any], np.ndarray]
    unconstrained: Bijection
    units: Units = Units()
    axis: Axis | None = None
    inner: Axis | None = None  # a second one
    spread: float = 1.0
    disperse: Callable[[Series, Hyperparameters, State, Array], State] | None = None
    above: float = -np.inf  # the bound on a value that the user states
    sentence: str | None = None
    shared: bool = True  # by all rows; the others are left out of plots and influence
    sluggish: bool = False  # it needs the longer warm-up
    relative: bool = False  # its prior is on its ratio to σ, so σ² can be integrated out

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in (self.axis, self.inner) if axis]

    def entries(self, data: Observations, settings: Settings) -> list[str]:
        """Their names, as ArviZ gives them."""
        each = itertools.product(*(map(str, axis.labels(data, settings)) for axis in self.axes))
        return [f"{self.name}[{', '.join(one)}]" for one in each] if self.axes else [self.name]

    def fixed(self, settings: Settings) -> float | None:
        return getattr(settings, self.name, None)


class RowValues(NamedTuple):
    """An entry of `State` with a value on every row."""

    name: str
    start: float = 0.0
    units: Units = SPREAD
    stored: tuple[str, str] | None = None  # its group and variable in a result
    tally: bool = False  # it counts sweeps, and is stored as their share; or else draw by draw
