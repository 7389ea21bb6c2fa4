"""Student-t innovations: each of u's is normal, with its variance divided by a gamma weight."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcens.core.model.description import Bijection, Component, Parameter
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Scalar, Series, State

_FLOOR = 2.0  # an estimated ν keeps the variance finite
_RATE = 0.1  # of Juárez and Steel's Gamma(2, 0.1)
_MASS = (1 + _RATE * _FLOOR) * math.exp(-_RATE * _FLOOR)  # of that, above the floor


def _add(_: Series, state: State, model: StateSpace) -> StateSpace:
    if state.nu is None or state.weight is None:
        return model
    u, *others = model.blocks
    return model._replace(blocks=(u._replace(variance=u.variance / state.weight), *others))


def tail_parameter(name: str, **described: Any) -> Parameter:
    """The degrees of freedom of a Student-t distribution."""

    def log_prior(_: Hyperparameters, state: State) -> Scalar:
        nu = getattr(state, name)
        return jnp.log(nu * _RATE**2 / _MASS) - _RATE * nu

    def draw(random: np.random.Generator, _: Any, states: State) -> np.ndarray:
        import scipy.stats

        above = _MASS * (1 - random.random(getattr(states, name).shape))
        return scipy.stats.gamma.isf(above, 2, scale=1 / _RATE)

    free = Bijection(lambda nu: jnp.log(nu - _FLOOR), lambda x: _FLOOR + jnp.exp(x), jnp.sum)
    return Parameter(name, log_prior=log_prior, draw=draw, unconstrained=free, above=1, **described)


NU = tail_parameter(
    "nu",
    start=lambda first: 8.0 if first.settings.innovations == "t" else None,
    sentence="The degrees of freedom are {value}; below about 10 the tails are heavy.",
    slow=True,
)
COMPONENT = Component((NU,), _add)
