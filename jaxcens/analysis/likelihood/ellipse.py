"""The posterior's size and shape, on the scale where the parameters have no bounds."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcens.core.model.parameters import Unconstrained
from jaxcens.core.model.variables import State
from jaxcens.core.tunings import compiling
from jaxcens.run import machine


class Ellipse(NamedTuple):
    """Posterior draws of the free vector are about `centre + z @ root`, for standard normal z."""

    centre: Float[np.ndarray, " free"]
    root: Float[np.ndarray, "free free"]

    @classmethod
    def around(cls, form: Unconstrained, states: State) -> "Ellipse":
        free = machine.call(_each_free, form, states)
        # QR keeps the digits that a covariance matrix of near-collinear draws would lose.
        root = np.linalg.qr(free - free.mean(0), mode="r") / np.sqrt(len(free))
        return cls(free.mean(0), root)


@compiling.Program
def _each_free(form: Unconstrained, states: State) -> Float[Array, "sample free"]:
    return jax.vmap(form.free)(states)
