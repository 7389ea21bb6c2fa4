"""The errors at any times, given the observations on both sides.

The new rows join the fitted ones as missing values, and the smoother draws the errors on them all.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, UInt32

from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.prediction.wanted_groups import WantedGroup
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.errors import InputError
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.part import Role
from jaxcens.core.model.variables import Series, State
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.tunings import compiling
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.text.dates import as_numbers
from jaxcens.run import batches, machine, packing
from jaxcens.run.padding import padded

_BATCH = 2**16  # the same for one call on a core


_MOST_STEPS = 2**21


class _Merged(NamedTuple):
    data: Observations
    old: Int[np.ndarray, " row"]  # the fitted row that each is, or -1
    new: Int[np.ndarray, " new"]  # where the new rows are


def with_hidden(fit: Fitted) -> Fitted:
    """With the latent values and weights, if it has any."""
    y = fit.data.y
    lacks = fit.imputed is None and not (y.measured | y.missing).all()
    return with_stored(fit) if lacks or (fit.model.tails and "weight" not in fit.rows) else fit


def draw_errors(
    random: np.random.Generator, fit: Fitted, group: WantedGroup, times: Any, count: int
) -> tuple[State, Float[np.ndarray, "sample row"]]:
    """Draws of the parameters, each with the errors at these times: unscaled, and with no noise."""
    fit = with_hidden(fit)
    chain, draw = (np.resize(part, count) for part in fit.spread(count))
    states, merged = packing.pick(fit.draws, (chain, draw)), _merged(fit, group, times)
    model = fit.model.of(Role.ERRORS)
    replicates = merged.data.step[-1] + 1 < len(merged.old)
    series = packing.pack_series(merged.data, model, replicates=replicates)
    length = len(series.age)
    lanes = min(count, max(1, machine.batch_size(_BATCH, 8 * 32) // length))
    seeds = random.integers(2**32, size=(count, 2), dtype=np.uint32)
    seen, found = np.flatnonzero(~merged.data.y.missing), np.empty((count, len(merged.new)))

    def run(some: np.ndarray) -> None:
        whole, errors = fit.whole_states(chain[some], draw[some]), np.zeros((lanes, length))
        rows, state = merged.old[seen], model.own(packing.pick(states, some))
        errors[:, seen] = fit.errors(whole, whole.latent, rows)
        if (nu := model.degrees_of_freedom(state)) is not None:
            weight = _weights(seeds[some[0]], merged, nu, whole.weight, length)
            state = state._replace(weight=weight)
        given = not machine.on_cpu(), seeds[some], series, state, errors
        drawn = _smooth_each(*given, quick=count * length < 2**22)
        found[some] = np.asarray(drawn)[:, merged.new]

    machine.in_threads(run, batches.cut(count, lanes))
    return states, found


@functools.partial(compiling.Program, static=1)
def _smooth_each(
    parallel: bool,
    seeds: UInt32[Array, "sample 2"],
    series: Series,
    states: State,
    errors: Float[Array, "sample row"],
) -> Float[Array, "sample row"]:
    def one(seed: Array, state: State, errors: Array) -> Array:
        found = Filter.of(state_space(series, state), parallel)
        random = Stream(jax.random.wrap_key_data(seed, impl="threefry2x32"), errors.dtype, 0)
        normals = random.normal(found.space.normals, len(errors))
        return found.draw_signal(errors, state.sigma2**0.5 * normals)

    return jax.vmap(one)(seeds, states, errors)


def _places(data: Observations, rows: np.ndarray, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of the fitted rows and of the new ones: their steps on a grid, or else their times."""
    if data.time is None:
        if (times % 1).any():
            raise InputError("This fit has no times, so time counts its rows; give whole numbers.")
        return data.age[rows], times
    if data.spacing is None:
        return as_numbers(data.time[rows]), as_numbers(times)
    return data.age[rows], steps_on(data.spacing, times, data.time[rows[:1]].repeat(len(times)))


def _merged(fit: Fitted, group: WantedGroup, times: Any) -> _Merged:
    data, rows = fit.data, np.flatnonzero(fit.data.group == group.place)
    if not fit.dependent:  # the fitted rows say nothing of a new one
        rows, old, new = rows[:0], np.zeros(0), np.arange(len(times))
    else:
        old, new = _places(data, rows, times)
        rows, old = (rows[:0], old[:0]) if group.new else (rows, old)
    places, grid = np.concatenate([old, new]).astype(float), fit.draws.tau is None
    stepped = fit.settings.order + fit.settings.ma or (
        fit.model.of(Role.PROCESS) and not data.uneven
    )
    if grid and stepped:
        remedy = "predict nearer to the record"
        require_at_most("The number of steps to those times", np.ptp(places), _MOST_STEPS, remedy)
        places = np.append(places, np.setdiff1d(np.arange(places.min(), places.max()), places))
    order = np.argsort(places, kind="stable")
    source = padded(rows, len(places), -1)[order]
    seen = np.where((source < 0) | data.y.missing[source], np.nan, 0)
    known, sides = data.known_noise, {}
    for name, side in data.filled().sides.items():  # a new row is at the centre, so it is unscaled
        sides[name] = side._replace(
            values=np.where(source[:, None] < 0, side.centre, side.values[source])
        )
    merged = Observations(
        Censored(seen, seen),
        np.empty((len(order), 0)),
        (),
        source,
        np.zeros(len(order), int),
        time=places[order] * data.step_length,
        replicate=np.diff(places[order], prepend=-np.inf) == 0,
        known_noise=None if known is None else known[source],
        sides=sides,
    )
    where = np.argsort(order)[len(rows) : len(rows) + len(new)]
    return _Merged(merged, source, where)


def _weights(seed: Any, merged: _Merged, nu: Any, fitted: np.ndarray, length: int) -> Any:
    """A row within a gap shares that gap's weight, and one after the record draws its own."""
    following = pd.Series(merged.old).where(merged.old >= 0).bfill().to_numpy()
    half, within = nu[:, None] / 2, np.flatnonzero(~np.isnan(following))
    weights = np.random.default_rng(seed).gamma(half, 1 / half, (len(nu), length))
    weights[:, within] = fitted[:, following[within].astype(int)]
    return weights
