"""The parameters as one vector with no bounds, for optimising and for importance sampling."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.model import process
from jaxcens.model.priors import NU_FLOOR
from jaxcens.model.variables import State

Free = Float[Array, " free"]


def to_free(state: State, estimate_nu: bool) -> Free:
    """β, log σ², the free correlation, and log(ν - 2) if ν is estimated."""
    nu = [jnp.log(state.nu - NU_FLOOR)[None]] if estimate_nu and state.nu is not None else []
    variance = jnp.log(state.sigma2)[None]
    return jnp.concatenate([state.beta, variance, process.free_correlation(state), *nu])


def from_free(like: State, free: Free) -> State:
    coefs = len(like.beta)
    end = coefs + 1 + process.bandwidth(like)
    state = like._replace(beta=free[:coefs], sigma2=jnp.exp(free[coefs]))
    if len(free) > end:
        state = state._replace(nu=NU_FLOOR + jnp.exp(free[end]))
    return process.with_correlation(state, free[coefs + 1 : end])


class Ellipse(NamedTuple):
    """Posterior draws of the free vector are about `centre + z @ root`, for standard normal z."""

    centre: Float[np.ndarray, " free"]
    root: Float[np.ndarray, "free free"]

    @classmethod
    def around(cls, states: State, estimate_nu: bool) -> "Ellipse":
        with jax.enable_x64(True):
            free = np.asarray(_each_to_free(states, estimate_nu))
        # QR keeps the digits that a covariance matrix of near-collinear draws would lose.
        root = np.linalg.qr(free - free.mean(0), mode="r") / np.sqrt(len(free))
        return cls(free.mean(0), root)


_each_to_free = jax.jit(jax.vmap(to_free, (0, None)), static_argnums=1)
