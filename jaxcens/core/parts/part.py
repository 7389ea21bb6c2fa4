"""A model is a tuple of parts. This is what a part may say, and by default it says nothing."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.parameters import LEVEL, TIME, Parameter, Role, RoughFit, RowValues, Units
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.process import Transition
from jaxcens.core.model.variables import Packed, Rows, Scalar, State
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage
from jaxcens.io.data.observations import Observations

BySample = Float[np.ndarray, "*sample"] | float


class Usual(NamedTuple):
    """Sizes in the data, for a prior's defaults."""

    sd: float  # of the least-squares residuals
    gap: float  # the median


def not_compiled(default: Any = None) -> Any:
    """A field that traced code never reads, so that a new value needs no new program.

    It is a prior, which `hyperparameters` hands on, or data, which `arrays` does.
    """
    return dataclasses.field(default=default, compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Part:
    """Its fields are its options, priors and data. Equal parts share their compiled programs."""

    title: ClassVar[str]  # in messages, as "a slow process"
    role: ClassVar[Role]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    rows: ClassVar[tuple[RowValues, ...]] = ()
    predictors: ClassVar[str] = ""  # the name of its own, in the data and in the series
    units: ClassVar[Mapping[str, Units]] = {}  # of its `arrays` and `hyperparameters`
    tails: ClassVar[Parameter | None] = None  # ν, if it gives the rows gamma weights
    takes_over: ClassVar[tuple[Stage, ...]] = ()  # from the parts before it
    banded: ClassVar[bool] = True  # it leaves the errors' precision the band Q'Q
    in_paper: ClassVar[bool] = False  # the paper's algorithm and the condensed sweep know of it
    integrable: ClassVar[bool] = True  # its parameters are few and unbounded, as evidence needs
    instead: ClassVar[str] = ""  # a remedy for where it is refused
    phrase: ClassVar[str] = ""  # that it adds to a report's account of the errors

    # Before anything is compiled.

    def check_company(self, data: Observations, settings: Settings) -> None:
        """Refuse parts and times that it is not defined with."""

    def check(self, data: Observations, settings: Settings) -> None:
        """Refuse data that cannot support it."""

    def arrays(self, data: Observations) -> dict[str, Any]:
        """What it adds to the series. Rows are padded with False, or with their last value."""
        return {self.predictors: data.sides[self.predictors].filled.T} if self.predictors else {}

    def hyperparameters(self, data: Observations, usual: Usual) -> dict[str, Any]:
        """What it adds to the prior, in the user's units."""
        return {}

    # Its place in the model.

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        """With its effects added, for one state or an array of them."""
        return mean

    def scale(self, series: Packed, state: State) -> Any:
        """What it multiplies each row's errors by, for one state or an array of them."""
        return 1

    def penalty(self, prior: Hyperparameters, state: State) -> Any:
        """The prior precision that it gives to each of β's entries, or None."""

    def coupled(self, order: int) -> Iterable[int]:
        """The further lags at which it joins two rows in the precision of AR errors."""
        return ()

    def transition(self, series: Packed, state: State, found: Transition) -> Transition:
        """That of u, with those lags."""
        return found

    def root(self, series: Packed, state: State) -> dict[int, Rows] | None:
        """A Q with fewer diagonals than that transition's, if it has one."""

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        return space

    def bounds(self, series: Packed, state: State, lower: Rows, upper: Rows) -> tuple[Rows, Rows]:
        return lower, upper

    def log_jacobian(self, series: Packed, state: State) -> Rows | float:
        return 0.0

    def log_density(self, series: Packed, state: State) -> Scalar | float:
        """Of any data of its own, with their hidden values."""
        return 0.0

    def variance(self, states: State) -> BySample:
        """What it adds to that of the errors, in NumPy."""
        return 0.0

    def covariance(self, states: State, gap: Any) -> BySample:
        """What it adds for rows `gap` apart. A bound will do where the times are on a grid."""
        return self.variance(states)

    # Its steps of the sweep.

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        """With the optional moves that these data call for."""
        return plan

    def begin(self, series: Packed, state: State, warmup: Any) -> State:
        """With whatever its moves adapt in the warm-up."""
        return state

    def moves(self, plan: Plan) -> list[Move]:
        return []

    def random_words(self, problem: Problem, state: State) -> int:
        """About how many random words its moves use, so that a sweep makes them all at once."""
        return 0

    # For maximum likelihood.

    def follow(self, series: Packed, before: State, state: State) -> tuple[State, Rows | float]:
        """Carry its values by row to new parameters. Gives their log Jacobian and log prior."""
        return state, 0.0

    def simplified(self, data: Observations) -> tuple[Observations, Any]:
        """Data whose likelihood is easier to maximise, and the arrays that `restated` needs."""
        return data, None

    def restated(self, model: "Model", state: State, note: Any) -> State:
        """From a maximum for those data, the one for the data as they were."""
        return state


@jax.tree_util.register_static
class Model(tuple[Part, ...]):
    """In a pytree it has no leaves, and is compiled in."""

    def __getstate__(self) -> None:
        """What is cached holds lambdas, which cannot be pickled."""

    def of(self, role: Role) -> "Model":
        return Model(part for part in self if part.role in role)

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        """By name, in the order of a summary."""
        each = (parameter for part in self for parameter in part.parameters)
        return {p.name: p for p in sorted(each, key=lambda parameter: not parameter.shared)}

    def parameter_of(self, entry: str) -> Parameter:
        """From the name of one of its entries, such as "beta[x1]"."""
        return self.parameters[entry.partition("[")[0]]

    @property
    def rows(self) -> list[RowValues]:
        return [values for part in self for values in part.rows]

    @functools.cached_property
    def units(self) -> dict[str, Units]:
        """Of all that a series, a prior or a state may hold."""
        found = {"latent": LEVEL, "lower": LEVEL, "upper": LEVEL, "gap": TIME}
        for part in self:
            found |= part.units
        found |= {name: parameter.units for name, parameter in self.parameters.items()}
        return found | {values.name: values.units for values in self.rows}

    @property
    def banded(self) -> bool:
        """Whether the errors' precision is the band Q'Q. If not, they need the filter."""
        return all(part.banded for part in self)

    def _coupled(self, order: int) -> list[int]:
        return [*range(1, order + 1), *(lag for part in self for lag in part.coupled(order))]

    def reach(self, order: int) -> int:
        """How many past values of u the next one depends on."""
        return max(self._coupled(order), default=0)

    def colours(self, order: int) -> int:
        """Rows that lie any multiple of this apart are independent, given the others."""
        lags = self._coupled(order)
        return next(count for count in itertools.count(1) if all(lag % count for lag in lags))

    @property
    def lags(self) -> list[int]:
        """How many last values a forecast needs of each further process."""
        processes: Any = self.of(Role.PROCESS)
        return [part.lags for part in processes]

    @property
    def is_foreign(self) -> bool:
        """Whether some part's source is outside the package."""
        return not all(type(part).__module__.startswith("jaxcens.") for part in self)

    @property
    def tails(self) -> Parameter | None:
        return next((part.tails for part in self if part.tails), None)

    def degrees_of_freedom(self, state: State) -> Any:
        return self.tails and state[self.tails.name]

    def present(self, state: State) -> list[Parameter]:
        """The parameters that a state, or an array of states, has."""
        return [p for name, p in self.parameters.items() if np.size(state.get(name, ()))]

    def estimated(self, state: State) -> list[Parameter]:
        return [parameter for parameter in self.present(state) if parameter.fixed is None]

    def own(self, state: State) -> State:
        """Without the unknowns of other parts."""
        return state.only({"beta", *self.units})

    def with_rows(self, state: State, change: Callable[[Any], Any]) -> State:
        """With `change` applied to each entry that has a value for every row."""
        by_row = state.keys() & {"latent", *(values.name for values in self.rows)}
        return state._replace(**{name: change(state[name]) for name in by_row})

    def start(self, guess: RoughFit) -> State:
        values = {name: p.fixed or p.start(guess) for name, p in self.parameters.items()}
        return State(**{name: np.asarray(v, float) for name, v in values.items() if v is not None})

    def size(self, state: State) -> int:
        """How many numbers its parameters are."""
        return sum(np.size(state[parameter.name]) for parameter in self.present(state))

    def disperse(self, problem: Problem, plan: Plan, state: State, uniforms: Array) -> State:
        """Move every parameter's start, given `size` uniforms, as R-hat needs."""
        for parameter in (p for p in self.present(state) if p.name not in plan.fixed):
            value, (forward, inverse, _) = state[parameter.name], parameter.unconstrained
            jitter = 2 * uniforms[: value.size].reshape(value.shape) - 1
            uniforms = uniforms[value.size :]
            if parameter.disperse:
                state = parameter.disperse(problem.series, problem.prior, state, jitter)
            else:
                moved = inverse(forward(value) + parameter.spread * jitter)
                state = state._replace(**{parameter.name: moved})
        return state

    def mean(self, series: Packed, state: State, mean: Any) -> Any:
        for part in self:
            mean = part.mean(series, state, mean)
        return mean

    def scale(self, series: Packed, state: State) -> Any:
        return math.prod(part.scale(series, state) for part in self)

    def follow(self, series: Packed, before: State, state: State) -> tuple[State, Rows | float]:
        total: Any = 0.0
        for part in self:
            state, log_density = part.follow(series, before, state)
            total += log_density
        return state, total

    def variance(self, states: State) -> Float[np.ndarray, "*sample"]:
        """NaN if it changes with time."""
        each: Any = (part.variance(states) for part in self)
        return np.zeros(np.shape(states.sigma2)) + sum(each)

    def correlation(self, states: State, gap: Any) -> Float[np.ndarray, "*sample"]:
        total = self.variance(states)
        each = (part.covariance(states, gap) / total for part in self)
        return np.nan_to_num(sum(each, 0 * total), nan=1)


def log_prior_of_errors(prior: Hyperparameters, state: State) -> Scalar:
    each = prior.model.of(Role.ERRORS).present(state)
    return jnp.array([parameter.log_prior(prior, state) for parameter in each]).sum()
