"""Draw error series for many parameter values."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key, UInt32

from jaxcens.core.model import kalman
from jaxcens.core.model.variables import Packed, Rows, State, regression_mean
from jaxcens.core.parts.part import Model
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine, packing


def _draw_one(
    key: Key[Array, ""], series: Packed, state: State, history: Float[Array, " lag"] | None
) -> Rows:
    """w, from a stationary start, or continuing from the errors in `history`, latest first."""
    mean, (of_weights, of_normals) = regression_mean(series, state), jax.random.split(key)
    nu = series.model.degrees_of_freedom(state)
    if nu is not None:
        weight = jax.random.gamma(of_weights, nu / 2, mean.shape, mean.dtype)
        state = state._replace(weight=weight / (nu / 2))
    space = kalman.state_space(series, state)
    normals = jax.random.normal(of_normals, (space.normals, len(mean)), mean.dtype)
    start = None
    if history is not None and len(history):  # at order 0, u has a state but no history
        start = kalman.zero_state(space).at[-len(history) :].set(history)
    return mean + kalman.simulate(space, jnp.sqrt(state.sigma2) * normals, start)


@compiling.Program
def _draw_each(
    seeds: UInt32[Array, "sample 2"],
    series: Packed,
    states: State,
    history: Float[Array, "sample lag"] | None,
) -> Float[Array, "sample row"]:
    keys = jax.random.wrap_key_data(seeds, impl="threefry2x32")
    return jax.vmap(_draw_one, (0, None, 0, 0))(keys, series, states, history)


def draw_latent(
    random: np.random.Generator,
    series: Packed,
    states: State,
    history: Float[np.ndarray, "sample lag"] | None = None,
) -> Float[np.ndarray, "sample row"]:
    """One series for each state, continuing from `history` if there is one."""
    count = len(states.sigma2)
    machine.require_memory(16 * count * len(series.age), "ask for fewer draws or rows")
    seeds = random.integers(2**32, size=(count, 2), dtype=np.uint32)
    return np.array(machine.call(_draw_each, seeds, series, states, history))


def draw_like(
    random: np.random.Generator, data: Observations, model: Model, states: State
) -> Float[np.ndarray, "sample row"]:
    """New latent series with the predictors, times and groups of `data`."""
    series = packing.pack_series(data, model)
    return draw_latent(random, series, states)[:, : len(data)]
