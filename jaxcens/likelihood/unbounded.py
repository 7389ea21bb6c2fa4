"""The parameters as one vector with no bounds, for optimising and for importance sampling."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.settings import Settings
from jaxcens.engine import machine
from jaxcens.model.parameters import BY_NAME, Unbounded, estimated
from jaxcens.model.priors import Hyperparameters
from jaxcens.model.variables import Scalar, State
from jaxcens.numerics import compiling

Free = Float[Array, " free"]


@functools.partial(jax.tree_util.register_dataclass, data_fields=["like"], meta_fields=["names"])
@dataclasses.dataclass(frozen=True)
class Chart:
    """Lays the estimated parameters' unbounded forms end to end, in the order of summaries."""

    like: State  # their shapes, and the values of those that are fixed
    names: tuple[str, ...]

    @classmethod
    def of(cls, like: State, settings: Settings) -> "Chart":
        return cls(like, tuple(parameter.name for parameter in estimated(like, settings)))

    def _parts(self) -> Iterator[tuple[str, Unbounded, slice]]:
        end = 0
        for name in self.names:
            unbounded, size = BY_NAME[name].unbounded, jnp.size(getattr(self.like, name))
            assert unbounded is not None
            yield name, unbounded, slice(end, end := end + size)

    def flat(self, state: State) -> Free:
        """The parameters as they are, in the same order."""
        return jnp.hstack([getattr(state, name) for name in self.names])

    def free(self, state: State) -> Free:
        return jnp.hstack([form.forward(getattr(state, name)) for name, form, _ in self._parts()])

    def state(self, free: Free) -> State:
        values = {
            name: form.inverse(free[place]).reshape(jnp.shape(getattr(self.like, name)))
            for name, form, place in self._parts()
        }
        return self.like._replace(**values)

    def log_prior(self, prior: Hyperparameters, free: Free) -> Scalar:
        """The free vector's density, but for the constants of β's and σ²'s."""
        state = self.state(free)
        return jnp.array([f.log_prior(prior, state, free[at]) for _, f, at in self._parts()]).sum()


class Ellipse(NamedTuple):
    """Posterior draws of the free vector are about `centre + z @ root`, for standard normal z."""

    centre: Float[np.ndarray, " free"]
    root: Float[np.ndarray, "free free"]

    @classmethod
    def around(cls, chart: Chart, states: State) -> "Ellipse":
        free = machine.call(_each_free, chart, states)
        # QR keeps the digits that a covariance matrix of near-collinear draws would lose.
        root = np.linalg.qr(free - free.mean(0), mode="r") / np.sqrt(len(free))
        return cls(free.mean(0), root)


@compiling.Program
def _each_free(chart: Chart, states: State) -> Float[Array, "sample free"]:
    return jax.vmap(chart.free)(states)
