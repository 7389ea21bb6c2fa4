"""Draw a latent series from the model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcens.model.band import unwhiten
from jaxcens.model.process import process_band
from jaxcens.model.variables import Rows, Series, State, regression_mean


def draw_series(
    key: Key[Array, ""], series: Series, state: State, history: Float[Array, " lag"] | None = None
) -> Rows:
    """w, from a stationary start, or continuing from the errors in `history`, latest first."""
    mean = regression_mean(series, state)
    if state.nu is None:
        noise = jax.random.normal(key, mean.shape, mean.dtype)
    else:
        noise = jax.random.t(key, state.nu, mean.shape, mean.dtype)
    return mean + unwhiten(process_band(series, state), jnp.sqrt(state.sigma2) * noise, history)
