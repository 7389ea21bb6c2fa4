"""What there is to say of an unknown: a parameter, or a value on every row."""

import dataclasses
import enum
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar, State
from jaxcens.core.numerics.special import fast_log
from jaxcens.io.data.observations import Observations

Free = Float[Array, " free"]


class Role(enum.Flag):
    """Where a part stands in w = mean + scale (u + processes + noise), within bounds."""

    MEAN, U, PROCESS, NOISE, BOUNDS, SCALE = 1, 2, 4, 8, 16, 32
    SIGNAL = U | PROCESS
    ERRORS = SIGNAL | NOISE | SCALE


class RoughFit(NamedTuple):
    """What starting values are made from, in the sampler's units."""

    data: Observations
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
    per: str = ""  # its last axis is for each unit of these predictors


class Bijection(NamedTuple):
    """A map from a parameter's range onto the whole line."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_jacobian: Callable[[Array], Scalar]  # of the inverse


IDENTITY = Bijection(jnp.asarray, jnp.asarray, lambda free: jnp.zeros((), free.dtype))
LOG = Bijection(fast_log, jnp.exp, jnp.sum)
NONE = Units()
SPREAD, LEVEL, TIME = Units(response=1), Units(response=1, located=True), Units(time=1)


class Axis(NamedTuple):
    name: str
    labels: Callable[[Observations], Iterable[Any]]


@dataclasses.dataclass(frozen=True)
class Parameter:
    """An entry of `State`.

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
    start: Callable[[RoughFit], Any]
    log_prior: Callable[[Hyperparameters, State], Scalar]
    draw: Callable[[np.random.Generator, Any, Any], np.ndarray]
    unconstrained: Bijection
    units: Units = NONE
    axis: Axis | None = None
    inner: Axis | None = None  # a second one
    spread: float = 1.0
    disperse: Callable[[Packed, Hyperparameters, State, Array], State] | None = None
    above: float = -np.inf  # the bounds on a value that the user states
    below: float = np.inf
    fixed: float | None = None  # the value that it keeps
    sentence: str | None = None
    shared: bool = True  # by all rows; the others are left out of plots and influence
    sluggish: bool = False  # it needs the longer warm-up
    relative: bool = False  # its prior is on its ratio to σ, so σ² can be integrated out
    switch: str = ""  # the option that adds its part; to state the parameter sets that

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in (self.axis, self.inner) if axis]

    def entries(self, data: Observations) -> list[str]:
        """Their names, as ArviZ gives them."""
        each = itertools.product(*(map(str, axis.labels(data)) for axis in self.axes))
        return [f"{self.name}[{', '.join(one)}]" for one in each] if self.axes else [self.name]


class RowValues(NamedTuple):
    """An entry of `State` with a value on every row."""

    name: str
    start: Any = 0.0  # or the name of one of the series' arrays
    units: Units = SPREAD
    stored: tuple[str, str] | None = None  # its group and variable in a result
    tally: bool = False  # it counts sweeps, and is stored as their share; or else draw by draw


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["model", "like"], meta_fields=["names"]
)
@dataclasses.dataclass(frozen=True)
class Unconstrained:
    """Lays some of a model's parameters end to end, as one vector with no bounds."""

    model: Any
    like: State  # their shapes, and the values of the others
    names: tuple[str, ...]

    @classmethod
    def of(cls, model: Any, like: State) -> "Unconstrained":
        """All that are estimated, in the order of summaries."""
        return cls(model, like, tuple(parameter.name for parameter in model.estimated(like)))

    def _places(self) -> Iterator[tuple[Parameter, slice]]:
        end = 0
        for name in self.names:
            start, end = end, end + jnp.size(self.like[name])
            yield self.model.parameters[name], slice(start, end)

    def flat(self, state: State) -> Free:
        """The parameters as they are, in the same order."""
        return jnp.hstack([state[name] for name in self.names])

    def free(self, state: State) -> Free:
        return jnp.hstack([p.unconstrained.forward(state[p.name]) for p, _ in self._places()])

    def state(self, free: Free) -> State:
        values = {p.name: p.unconstrained.inverse(free[at]) for p, at in self._places()}
        shaped = {name: one.reshape(jnp.shape(self.like[name])) for name, one in values.items()}
        return self.like._replace(**shaped)

    def log_prior(self, prior: Hyperparameters, free: Free) -> Scalar:
        """The free vector's density, but for the constants of β's and σ²'s."""
        state, total = self.state(free), jnp.zeros((), free.dtype)
        for parameter, at in self._places():
            total += parameter.log_prior(prior, state)
            total += parameter.unconstrained.log_jacobian(free[at])
        return total
