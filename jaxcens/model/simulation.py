"""Draw a latent series from the model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxcens.model.band import unwhiten
from jaxcens.model.process import process_band
from jaxcens.model.variables import Rows, Series, State, noise_sds, regression_mean


def draw_series(
    key: Key[Array, ""], series: Series, state: State, history: Float[Array, " lag"] | None = None
) -> Rows:
    """w, from a stationary start, or continuing from the errors in `history`, latest first."""
    mean, band, steps = regression_mean(series, state), process_band(series, state), series.steps
    if state.nu is None:
        shocks = jax.random.normal(key, mean.shape, mean.dtype)
    else:
        shocks = jax.random.t(key, state.nu, mean.shape, mean.dtype)
    if steps is None:
        return mean + unwhiten(band, jnp.sqrt(state.sigma2) * shocks, history)
    u = unwhiten(band[:, steps.first_row], jnp.sqrt(state.sigma2) * shocks, history)
    noise = jax.random.normal(jax.random.fold_in(key, 1), mean.shape, mean.dtype)
    return mean + u[steps.of_row] + noise_sds(series, state) * noise
