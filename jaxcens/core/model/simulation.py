"""Draw a latent series from the model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcens.core.model import kalman
from jaxcens.core.model.variables import Rows, Series, State, regression_mean


def draw_series(
    key: Key[Array, ""], series: Series, state: State, history: Float[Array, " lag"] | None = None
) -> Rows:
    """w, from a stationary start, or continuing from the errors in `history`, latest first."""
    mean, (of_weights, of_normals) = regression_mean(series, state), jax.random.split(key)
    if (nu := series.model.degrees_of_freedom(state)) is not None:
        weight = jax.random.gamma(of_weights, nu / 2, mean.shape, mean.dtype)
        state = state._replace(weight=weight / (nu / 2))
    space = kalman.state_space(series, state)
    normals = jax.random.normal(of_normals, (len(space.blocks) + 1, len(mean)), mean.dtype)
    start = None
    if history is not None and len(history):  # at order 0, u has a state but no history
        start = kalman.zero_state(space).at[-len(history) :].set(history)
    return mean + kalman.simulate(space, jnp.sqrt(state.sigma2) * normals, start)
