"""Student-t innovations: each of u's is normal, with its variance divided by a gamma weight."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcens.model.description import Bijection, Component, Parameter
from jaxcens.model.kalman import StateSpace
from jaxcens.model.priors import Hyperparameters
from jaxcens.model.variables import Scalar, Series, State

_FLOOR = 2.0  # an estimated ν keeps the variance finite
_RATE = 0.1  # of Juárez and Steel's Gamma(2, 0.1)
_MASS = (1 + _RATE * _FLOOR) * math.exp(-_RATE * _FLOOR)  # of that, above the floor


def _add(_: Series, state: State, model: StateSpace) -> StateSpace:
    if state.weight is None:
        return model
    u, *others = model.blocks
    return model._replace(blocks=(u._replace(variance=u.variance / state.weight), *others))


def _log_prior(_: Hyperparameters, state: Any) -> Scalar:
    return jnp.log(state.nu * _RATE**2 / _MASS) - _RATE * state.nu


def _draw(random: np.random.Generator, _: Any, states: Any) -> np.ndarray:
    import scipy.stats

    return scipy.stats.gamma.isf(_MASS * (1 - random.random(states.nu.shape)), 2, scale=1 / _RATE)


NU = Parameter(
    "nu",
    lambda first: 8.0 if first.settings.innovations == "t" else None,
    _log_prior,
    _draw,
    Bijection(lambda nu: jnp.log(nu - _FLOOR), lambda free: _FLOOR + jnp.exp(free), jnp.sum),
    above=1,
    sentence="The degrees of freedom are {value}; below about 10 the tails are heavy.",
    slow=True,
)
COMPONENT = Component((NU,), _add)
