"""A model is a tuple of parts. This is what a part may say, and by default it says nothing."""

import dataclasses
import enum
import math
from collections.abc import Container, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.options import Option
from jaxcens.base.prior import Prior
from jaxcens.base.settings import ADDED, Settings
from jaxcens.core.model.description import LEVEL, TIME, Parameter, RowValues, Units
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Rows, Series, State
from jaxcens.core.tunings import program_cache
from jaxcens.io.data.observations import Observations

if TYPE_CHECKING:
    from jaxcens.core.sampler.problem import Plan, Problem
    from jaxcens.core.sampler.sweeps import Move, Stage

BySample = Float[np.ndarray, "*sample"] | float


class Usual(NamedTuple):
    """Sizes in the data, for a prior's defaults."""

    sd: float  # of the least-squares residuals
    gap: float  # the median


class Role(enum.Flag):
    """Where a part stands in w = mean + scale (u + processes + noise), within bounds."""

    MEAN, U, PROCESS, NOISE, BOUNDS, SCALE = 1, 2, 4, 8, 16, 32
    SIGNAL = U | PROCESS
    ERRORS = SIGNAL | NOISE | SCALE
    ANY = MEAN | ERRORS | BOUNDS


@dataclasses.dataclass(frozen=True)
class Part:
    title: ClassVar[str]  # in messages, as "a slow process"
    role: ClassVar[Role]
    chosen_by: ClassVar[tuple[str, Any] | None] = None  # an option and its value
    side: ClassVar[str] = ""  # or else its own predictors, in the data and in the `Series`
    options: ClassVar[Mapping[str, Any]] = {}  # each an `option` that `Settings` lacks
    priors: ClassVar[tuple[str, ...]] = ()  # the fields of `Prior` that need it
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    rows: ClassVar[tuple[RowValues, ...]] = ()
    adapted: ClassVar[tuple[str, ...]] = ()  # what `begin` adds to a state
    units: ClassVar[Mapping[str, Units]] = {}  # of its `arrays` and `hyperparameters`
    tails: ClassVar[Parameter | None] = None  # ν, if it gives the rows gamma weights
    lags: ClassVar[int] = 0  # of a further process, that a forecast needs
    takes_over: ClassVar[tuple["Stage", ...]] = ()  # from the parts before it
    banded: ClassVar[bool] = True  # it leaves the errors' precision the band Q'Q
    in_paper: ClassVar[bool] = False  # the paper's algorithm and the condensed sweep know of it
    integrable: ClassVar[bool] = True  # its parameters are few and unbounded, as evidence needs
    instead: ClassVar[str] = ""  # a remedy for where it is refused
    phrase: ClassVar[str] = ""  # that it adds to a report's account of the errors

    def chosen(self, data: Observations, settings: Settings) -> bool:
        if self.side:
            return self.side in data.sides
        return self.chosen_by is None or getattr(settings, self.chosen_by[0]) == self.chosen_by[1]

    def options_for(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """Those that choose it, given its parameters."""
        return dict([self.chosen_by] if self.chosen_by else [])

    def check_company(self, data: Observations, settings: Settings) -> None:
        """Refuse parts and times that it is not defined with."""

    def check(self, data: Observations, settings: Settings) -> None:
        """Refuse data that cannot support it."""

    def arrays(self, data: Observations) -> dict[str, Any]:
        """What it adds to the `Series`. Rows are padded with False, or with their last value."""
        return {self.side: data.sides[self.side].filled.T} if self.side else {}

    def hyperparameters(self, data: Observations, prior: Prior, usual: Usual) -> dict[str, Any]:
        """What it adds to the prior, in the user's units."""
        return {}

    def mean(self, series: Series, state: State, mean: Any) -> Any:
        """With its effects added, for one state or an array of them."""
        return mean

    def scale(self, series: Series, state: State) -> Any:
        """What it multiplies each row's errors by, for one state or an array of them."""
        return 1

    def penalty(self, prior: Hyperparameters, state: State) -> Any:
        """The prior precision that it gives to each of β's entries, or None."""

    def matrices(self, series: Series, state: State, space: StateSpace) -> StateSpace:
        return space

    def bounds(self, series: Series, state: State, lower: Rows, upper: Rows) -> tuple[Rows, Rows]:
        return lower, upper

    def log_jacobian(self, series: Series, state: State) -> Rows | float:
        return 0.0

    def follow(self, series: Series, before: State, state: State) -> tuple[State, Rows | float]:
        """Carry its values by row to new parameters. Gives their log Jacobian and log prior."""
        return state, 0.0

    def eased(self, data: Observations) -> tuple[Observations, Any]:
        """Data whose likelihood is easier to maximise, and the arrays that `restated` needs."""
        return data, None

    def restated(self, state: State, note: Any) -> State:
        """From a maximum for those data, the one for the data as they were."""
        return state

    def variance(self, states: State) -> BySample:
        """What it adds to that of the errors, in NumPy."""
        return 0.0

    def correlation(self, states: State, gap: Any) -> BySample:
        """Of that term, on rows `gap` apart. A bound will do where the times are on a grid."""
        return 1.0

    def covariance(self, states: State, gap: Any) -> BySample:
        return self.variance(states) * self.correlation(states, gap)

    def plan(self, plan: "Plan", datasets: Sequence[Observations], settings: Settings) -> "Plan":
        """With the optional moves that these data call for."""
        return plan

    def begin(self, state: State, warmup: Any) -> State:
        """With whatever its moves adapt in the warm-up."""
        return state

    def moves(self, plan: "Plan") -> list["Move"]:
        return []

    def words(self, problem: "Problem", state: State) -> int:
        """About how many random words its moves use, so that a sweep makes them all at once."""
        return 0


class Model(tuple[Part, ...]):
    def of(self, role: Role) -> "Model":
        return Model(part for part in self if part.role in role)

    @property
    def parameters(self) -> list[Parameter]:
        each = (parameter for part in self for parameter in part.parameters)
        return sorted(each, key=lambda parameter: not parameter.shared)

    @property
    def rows(self) -> list[RowValues]:
        return [values for part in self for values in part.rows]

    @property
    def unknowns(self) -> dict[str, Units]:
        return {p.name: p.units for p in self.parameters} | {v.name: v.units for v in self.rows}

    @property
    def banded(self) -> bool:
        """Whether the errors' precision is the band Q'Q. If not, they need the filter."""
        return all(part.banded for part in self)

    @property
    def tails(self) -> Parameter | None:
        return next((part.tails for part in self if part.tails), None)

    def degrees_of_freedom(self, state: State) -> Any:
        return self.tails and state[self.tails.name]

    def own(self, state: State) -> State:
        """Without the unknowns of other parts."""
        names = {"latent", "beta", *self.unknowns}
        return State(**{name: value for name, value in state.items() if name in names})

    def mean(self, series: Series, state: State, mean: Any) -> Any:
        for part in self:
            mean = part.mean(series, state, mean)
        return mean

    def scale(self, series: Series, state: State) -> Any:
        return math.prod(part.scale(series, state) for part in self)

    def follow(self, series: Series, before: State, state: State) -> tuple[State, Rows | float]:
        total: Any = 0.0
        for part in self:
            state, log_density = part.follow(series, before, state)
            total += log_density
        return state, total

    def variance(self, states: State) -> Float[np.ndarray, "*sample"]:
        each: Any = (part.variance(states) for part in self)
        return np.zeros(np.shape(states.sigma2)) + sum(each)

    def correlation(self, states: State, gap: Any) -> Float[np.ndarray, "*sample"]:
        total = self.variance(states)
        each = (part.covariance(states, gap) / total for part in self)
        return sum(each, 0 * total)


PARTS: list[Part] = []
BY_NAME: dict[str, Parameter] = {}
UNITS = {"latent": LEVEL, "lower": LEVEL, "upper": LEVEL, "gap": TIME}


def register(kind: type[Part]) -> type[Part]:
    """Make a part known. Its place among the others is its place in every model and summary."""
    part = Model([kind()])
    if not kind.__module__.startswith("jaxcens."):
        if taken := part.unknowns.keys() & {*UNITS, *Settings.declared(), *ADDED, *kind.options}:
            raise ValueError(f"{taken.pop()} already names an unknown or an option; rename it.")
        if kind.role in Role.U | Role.NOISE | Role.SCALE:
            raise ValueError("The moves of u and of the noise would not see it; make it a Process.")
        program_cache.FOREIGN.update([kind.__qualname__, *part.unknowns])
    PARTS.extend(part)
    BY_NAME.update({parameter.name: parameter for parameter in part.parameters})
    UNITS.update(part.unknowns, **kind.units)
    State.declared.update(part.unknowns, kind.adapted)
    ADDED.update({name: field.metadata[Option] for name, field in kind.options.items()})
    return kind


def model_of(settings: Settings, *datasets: Observations) -> Model:
    """The parts that these options, or any of these data sets, call for."""
    return Model(part for part in PARTS if any(part.chosen(data, settings) for data in datasets))


def parts_with(names: Container[str]) -> Model:
    """Those that have one of these parameters."""
    return Model(part for part in PARTS if any(p.name in names for p in part.parameters))
