"""Draw error series for many parameter values."""

import jax
import numpy as np
from jaxtyping import Array, Float, UInt32

from jaxcens.core.model.part import Model
from jaxcens.core.model.simulation import draw_series
from jaxcens.core.model.variables import Series, State
from jaxcens.core.tunings import compiling
from jaxcens.io.data.observations import Observations
from jaxcens.run import machine, packing


@compiling.Program
def _draw_each(
    seeds: UInt32[Array, "sample 2"],
    series: Series,
    states: State,
    history: Float[Array, "sample lag"] | None,
) -> Float[Array, "sample row"]:
    keys = jax.random.wrap_key_data(seeds, impl="threefry2x32")
    return jax.vmap(draw_series, (0, None, 0, 0))(keys, series, states, history)


def draw_latent(
    random: np.random.Generator,
    series: Series,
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
