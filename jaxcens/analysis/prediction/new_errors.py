"""The errors at new times, given the observations on both sides.

The new rows join the fitted ones as missing values, and the smoother draws the errors on them all.
"""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, UInt32

from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.prediction.groups import Group
from jaxcens.analysis.prediction.new_rows import steps_after
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.errors import InputError
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.tunings import compiling
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.run import batches, machine, packing
from jaxcens.run.padding import padded, padded_length
from jaxcens.run.simulated_series import draw_latent

Draws = Float[np.ndarray, "sample row"]
Places = Int[np.ndarray, " row"]
_BATCH = 2**16  # draws times rows, for one call on a core
_MOST_STEPS = 2**21


def with_hidden(fit: Fitted) -> Fitted:
    """With the latent values and weights, if it has any."""
    y = fit.data.y
    lacks = fit.imputed is None and not (y.measured | y.missing).all()
    lacks |= any(v.stored and not v.tally and v.name not in fit.rows for v in fit.model.rows)
    return with_stored(fit) if lacks else fit


def draw_errors(
    random: np.random.Generator,
    fit: Fitted,
    group: Group,
    times: np.ndarray,
    count: int,
    ahead: bool = False,
) -> tuple[State, Draws]:
    """Draws of the parameters, each with the errors at these times: unscaled, and with no noise.

    `ahead` promises that the times follow the record. Its last errors then stand for all of it,
    unless there is a moving average, so a forecast needs no pass over it and no imputed values.
    """
    smooth = not ahead or group.new or fit.settings.ma
    if smooth:
        fit = with_hidden(fit)
    chain, draw = (np.resize(part, count) for part in fit.spread(count))
    states = packing.pick(fit.states, (chain, draw))
    if not smooth:
        last = fit.last_error[chain, draw, group.place]
        return states, _continued(random, fit, group, times, states, last)
    data, new = _merged(fit, group, times)
    model = fit.model.of(Role.ERRORS)
    series = packing.pack_series(data, model, replicates=data.step[-1] + 1 < len(data))
    length = len(series.age)
    lanes = min(count, max(1, machine.batch_size(_BATCH, 8 * 32) // length))
    seeds = random.integers(2**32, size=(count, 2), dtype=np.uint32)
    seen, found = np.flatnonzero(~data.y.missing), np.empty((count, len(new)))

    def run(some: np.ndarray) -> None:
        whole, errors = fit.whole_states(chain[some], draw[some]), np.zeros((lanes, length))
        errors[:, seen] = (whole.latent - fit.means(whole))[:, data.source[seen]]
        state = model.own(packing.pick(states, some))
        if model.tails:
            nu = model.degrees_of_freedom(state)
            weight = _weights(seeds[some[0]], data.source, nu, whole.weight, length)
            state = state._replace(weight=weight)
        quick = count * length < 2**22
        drawn = _smooth_each(not machine.on_cpu(), seeds[some], series, state, errors, quick=quick)
        found[some] = np.asarray(drawn)[:, new]

    machine.in_threads(run, batches.cut(count, lanes))
    return states, found


@functools.partial(compiling.Program, static=1)
def _smooth_each(
    parallel: bool,
    seeds: UInt32[Array, "sample 2"],
    series: Packed,
    states: State,
    errors: Float[Array, "sample row"],
) -> Float[Array, "sample row"]:
    def one(seed: Array, state: State, errors: Array) -> Array:
        found = Filter.of(state_space(series, state), parallel)
        random = Stream(jax.random.wrap_key_data(seed, impl="threefry2x32"), errors.dtype, 0)
        normals = random.normal(found.space.normals, len(errors))
        return found.draw_signal(errors, state.sigma2**0.5 * normals)

    return jax.vmap(one)(seeds, states, errors)


def _merged(fit: Fitted, group: Group, times: np.ndarray) -> tuple[Observations, Places]:
    """The group's rows and the new ones in order, and where those are. `source` is a fitted row."""
    data = fit.data
    rows = np.flatnonzero((data.group == group.place) & fit.dependent & (not group.new))
    first = data.starts[group.place]
    old = steps_after(data, first, np.asarray(data.time)[rows]) if data.uneven else data.age[rows]
    new = steps_after(data, first, times) if fit.dependent else np.arange(len(times))
    if (group.new or new.min() < 0) and not fit.stationary:
        raise InputError(
            "A process whose variance changes with time has no values before its first row, or in "
            "a new group; give times, or a table of days, from that row on."
        )
    places = np.concatenate([old, new]).astype(float)
    stepped = fit.reach + fit.settings.ma or (fit.model.of(Role.PROCESS) and not data.uneven)
    if stepped and fit.draws.tau is None:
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
    return merged, np.argsort(order)[len(rows) : len(rows) + len(new)]


def _weights(seed: Any, source: Places, nu: np.ndarray, fitted: Draws, length: int) -> Draws:
    """A row within a gap shares that gap's weight, and one after the record draws its own."""
    following = pd.Series(source).where(source >= 0).bfill().dropna().to_numpy(int)
    half = nu[:, None] / 2
    weights = np.random.default_rng(seed).gamma(half, 1 / half, (len(nu), length))
    weights[:, : len(following)] = fitted[:, following]
    return weights


def _continued(
    random: np.random.Generator,
    fit: Fitted,
    group: Group,
    times: np.ndarray,
    states: State,
    last: Float[np.ndarray, "sample lag"],
) -> Draws:
    data, model = fit.data, fit.model.of(Role.SIGNAL)
    end = data.ends[group.place]
    ahead = steps_after(data, end, times)
    steps = np.unique(ahead) if data.uneven else np.arange(ahead.max()) + 1
    zeros = np.zeros(padded_length(len(steps)))
    gap = padded(np.diff(steps, prepend=0.0) * data.step_length, len(zeros))
    age = data.age[end] + 1 + np.arange(len(zeros))
    series = Packed(model=model, lower=zeros, upper=zeros, X=zeros[None][:0], age=age, gap=gap)
    return draw_latent(random, series, model.own(states), last)[:, np.searchsorted(steps, ahead)]
