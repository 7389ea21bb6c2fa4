"""What is done to every parameter alike, whichever part it belongs to."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.core.model.description import FirstEstimates, Parameter
from jaxcens.core.model.part import BY_NAME, PARTS, Model, Role, parts_with
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State

Free = Float[Array, " free"]


def present(state: State, role: Role = Role.ANY) -> tuple[Parameter, ...]:
    """The parameters that a state, or an array of states, has."""
    return tuple(p for p in parts_with(state).of(role).parameters if np.size(state.get(p.name, ())))


def estimated(state: State, settings: Settings) -> tuple[Parameter, ...]:
    return tuple(parameter for parameter in present(state) if parameter.fixed(settings) is None)


def parameter_of(name: str) -> Parameter:
    """From the name of one of its entries, such as "beta[x1]"."""
    return BY_NAME[name.partition("[")[0]]


def first_state(model: Model, first: FirstEstimates) -> State:
    values = {p.name: p.fixed(first.settings) or p.start(first) for p in model.parameters}
    return State(**{name: np.asarray(v, float) for name, v in values.items() if v is not None})


def with_rows(state: State, change: Callable[[Any], Any]) -> State:
    """With `change` applied to each entry that has a value for every row."""
    by_row = state.keys() & {"latent", *(values.name for values in Model(PARTS).rows)}
    return state._replace(**{name: change(state[name]) for name in by_row})


def parameters_alone(state: State) -> State:
    return State(**{name: value for name, value in state.items() if name in BY_NAME})


def log_prior_of_errors(prior: Hyperparameters, state: State) -> Scalar:
    return jnp.array([p.log_prior(prior, state) for p in present(state, Role.ERRORS)]).sum()


def jitter_size(state: State) -> int:
    return sum(np.size(state[parameter.name]) for parameter in present(state))


def disperse(
    series: Series, prior: Hyperparameters, fixed: tuple[str, ...], state: State, uniforms: Array
) -> State:
    """Move every parameter's start, given `jitter_size` uniforms, as R-hat needs."""
    for parameter in (p for p in present(state) if p.name not in fixed):
        value, (forward, inverse, _) = state[parameter.name], parameter.unconstrained
        jitter = 2 * uniforms[: value.size].reshape(value.shape) - 1
        uniforms = uniforms[value.size :]
        if parameter.disperse:
            state = parameter.disperse(series, prior, state, jitter)
        else:
            moved = inverse(forward(value) + parameter.spread * jitter)
            state = state._replace(**{parameter.name: moved})
    return state


@functools.partial(jax.tree_util.register_dataclass, data_fields=["like"], meta_fields=["names"])
@dataclasses.dataclass(frozen=True)
class Unconstrained:
    """Lays some parameters' unconstrained forms end to end, as one free vector."""

    like: State  # their shapes, and the values of the others
    names: tuple[str, ...]

    @classmethod
    def of(cls, like: State, settings: Settings) -> "Unconstrained":
        """All that are estimated, in the order of summaries."""
        return cls(like, tuple(parameter.name for parameter in estimated(like, settings)))

    def _parts(self) -> Iterator[tuple[Parameter, slice]]:
        end = 0
        for name in self.names:
            yield BY_NAME[name], slice(end, end := end + jnp.size(self.like[name]))

    def flat(self, state: State) -> Free:
        """The parameters as they are, in the same order."""
        return jnp.hstack([state[name] for name in self.names])

    def free(self, state: State) -> Free:
        return jnp.hstack([p.unconstrained.forward(state[p.name]) for p, _ in self._parts()])

    def state(self, free: Free) -> State:
        values = {p.name: p.unconstrained.inverse(free[at]) for p, at in self._parts()}
        shaped = {name: one.reshape(jnp.shape(self.like[name])) for name, one in values.items()}
        return self.like._replace(**shaped)

    def log_prior(self, prior: Hyperparameters, free: Free) -> Scalar:
        """The free vector's density, but for the constants of β's and σ²'s."""
        state, total = self.state(free), jnp.zeros((), free.dtype)
        for parameter, at in self._parts():
            total += parameter.log_prior(prior, state)
            total += parameter.unconstrained.log_jacobian(free[at])
        return total
