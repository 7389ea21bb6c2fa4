"""Every parameter, and what is done to them all alike.

Starting, scaling, saving, summaries, the report, prior draws, maximum likelihood and Bayes factors
all read `PARAMETERS`.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.core.model import components
from jaxcens.core.model.description import FirstEstimates, Parameter
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State
from jaxcens.core.parts.power import POWER
from jaxcens.core.parts.regression import BETA, GROUP_EFFECT, GROUP_SD, LIMIT, SMOOTH_SD

Free = Float[Array, " free"]
PARAMETERS = (BETA, *components.PARAMETERS, POWER, GROUP_SD, SMOOTH_SD, LIMIT, GROUP_EFFECT)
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


def first_state(first: FirstEstimates) -> State:
    values = {p.name: p.fixed(first.settings) or p.start(first) for p in PARAMETERS}
    arrays: Any = {name: v if v is None else np.asarray(v, float) for name, v in values.items()}
    return State(**arrays)


def jitter_size(state: State) -> int:
    return sum(np.size(getattr(state, parameter.name)) for parameter in present(state))


def disperse(
    series: Series, prior: Hyperparameters, fixed: tuple[str, ...], state: State, uniforms: Array
) -> State:
    """Move every parameter's start, given `jitter_size` uniforms, as R-hat needs."""
    for parameter in (p for p in present(state) if p.name not in fixed):
        value, (forward, inverse, _) = getattr(state, parameter.name), parameter.unconstrained
        jitter, uniforms = (
            2 * uniforms[: value.size].reshape(value.shape) - 1,
            uniforms[value.size :],
        )
        if parameter.disperse:
            state = parameter.disperse(series, prior, state, jitter)
        else:
            moved: Any = inverse(forward(value) + parameter.spread * jitter)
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
            yield BY_NAME[name], slice(end, end := end + jnp.size(getattr(self.like, name)))

    def flat(self, state: State) -> Free:
        """The parameters as they are, in the same order."""
        return jnp.hstack([getattr(state, name) for name in self.names])

    def free(self, state: State) -> Free:
        return jnp.hstack(
            [p.unconstrained.forward(getattr(state, p.name)) for p, _ in self._parts()]
        )

    def state(self, free: Free) -> State:
        values: Any = {
            p.name: p.unconstrained.inverse(free[at]).reshape(jnp.shape(getattr(self.like, p.name)))
            for p, at in self._parts()
        }
        return self.like._replace(**values)

    def log_prior(self, prior: Hyperparameters, free: Free) -> Scalar:
        """The free vector's density, but for the constants of β's and σ²'s."""
        state, total = self.state(free), jnp.zeros((), free.dtype)
        for parameter, at in self._parts():
            total += parameter.log_prior(prior, state)
            total += parameter.unconstrained.log_jacobian(free[at])
        return total
