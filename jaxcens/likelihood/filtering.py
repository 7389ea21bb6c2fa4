"""Run the particle filter on one data set, for many parameter values."""

import functools
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxcens.base.settings import Settings
from jaxcens.data.observations import Observations
from jaxcens.engine import machine, packing
from jaxcens.engine.strands import side_by_side
from jaxcens.model.particle_filter import Prediction, predict
from jaxcens.model.variables import Series, State
from jaxcens.numerics import compiling

PRECISE = 4096  # particles for a single evaluation
_FEWEST, _MOST = 64, 1024  # particles for each of many
_TOLERATED_SD = 0.5  # of one total; it biases a mean of totals by half its square
_BUDGET = 2**27  # particle steps for many evaluations, which is some seconds
_BATCH = 2048  # particles that stay in a core's cache


@functools.partial(compiling.program, static=2)
def _predict_batch(
    particles: int,
    tails: bool,
    seeds: UInt32[Array, "sample 2"],
    series: Series,
    states: State,
    rows: Int[Array, "strand step"],
) -> Prediction | Float[Array, "sample row"]:
    keys = jax.random.wrap_key_data(seeds, impl="threefry2x32")
    found = jax.vmap(lambda key, state: predict(key, series, state, rows, particles))(keys, states)
    return found if tails else found.within


class Filter:
    """log p(y_t | y_<t, θ) for one data set. States are in the user's units."""

    def __init__(self, data: Observations, settings: Settings, seed: int) -> None:
        self._count, self._random = len(data), np.random.default_rng(seed)
        length = packing.padded_length(len(data))
        self._series = packing.pack_series(data, length, settings)
        reach = np.convolve(~data.y.measured, np.ones(settings.order + 1))[: len(data)]
        # A core's vectors are already full of particles.
        (self._rows,) = side_by_side([reach * settings.order > 0], 1, length, on_cpu=1)
        if data.noisy:  # no row's past is known, so the filter takes them all
            self._rows = self._rows[:1, :0]
        uncensored = (data.y.measured | data.y.missing).all()
        self._exact = data.noisy and uncensored and settings.innovations == "normal"
        self._steps = (self._rows.size or length) * (8 if settings.innovations == "t" else 1)
        # What a particle, or a row, takes while it is worked on; Student-t has 24 components.
        self._bytes = 8 * (16 + settings.order) * (24 if settings.innovations == "t" else 1)

    def _run(self, states: State, particles: int, tails: bool = False) -> Any:
        count, particles = len(states.sigma2), 1 if self._exact else particles
        most = machine.batch_size(_BATCH, self._bytes * len(self._rows)) // particles
        lanes = max(1, min(count, most, machine.batch_size(2**18, self._bytes) // self._count))
        seeds = self._random.integers(2**32, size=(count, 2), dtype=np.uint32)

        def run(batch: int) -> Any:
            chosen = np.minimum(batch * lanes + np.arange(lanes), count - 1)
            some = packing.pick(states, chosen)
            found = _predict_batch(particles, tails, seeds[chosen], self._series, some, self._rows)
            return jax.device_get(found)

        parts = machine.in_threads(run, range(math.ceil(count / lanes)))
        return jax.tree.map(lambda *part: np.concatenate(part)[:count, : self._count], *parts)

    def predictions(self, state: State) -> Prediction:
        return packing.pick(self._run(packing.stack([state]), _MOST, tails=True), 0)

    def at(self, state: State, particles: int = PRECISE) -> Float[np.ndarray, " row"]:
        return self._run(packing.stack([state]), particles)[0]

    def at_each(self, states: State, particles: int) -> Float[np.ndarray, "sample row"]:
        return self._run(states, particles)

    def sizes(self, typical: State, draws: int) -> tuple[int, int]:
        """How many particles the data need, and how many of `draws` evaluations that allows."""
        pilot, particles = packing.stack([typical] * (_BATCH // _FEWEST)), _FEWEST
        while particles < _MOST and self.at_each(pilot, particles).sum(1).std() > _TOLERATED_SD:
            particles *= 4
        affordable = min(_BUDGET // (particles * self._steps), 2**25 // self._count)
        return particles, min(draws, max(affordable, 100))
