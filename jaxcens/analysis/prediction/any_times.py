"""`predict`: draws at any times, given the observations on both sides.

The new rows join the fitted ones as missing values, and the smoother draws the errors on them all.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, UInt32

from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.prediction import future_rows
from jaxcens.analysis.prediction.forecast import Draws, Forecast, as_forecast, draw_noise
from jaxcens.analysis.prediction.support import Support
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.arrays import floats
from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Feedback
from jaxcens.base.progress import doing
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.kalman import Filter, state_space
from jaxcens.core.model.part import Role
from jaxcens.core.model.variables import Series, State
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.tunings import compiling
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.spacing import steps_on
from jaxcens.io.data.types import Label, Noise, Numbers, Table, Times
from jaxcens.io.tables.expressions import find_column
from jaxcens.io.tables.flows import refuse_codes
from jaxcens.io.text.dates import as_numbers
from jaxcens.run import batches, machine, packing
from jaxcens.run.padding import padded

_VALUES = 2**24  # draws times rows, by default
_BATCH = 2**16  # the same for one call on a core
_MOST_STEPS = 2**21


class _Merged(NamedTuple):
    data: Observations
    old: Int[np.ndarray, " row"]  # the fitted row that each is, or -1
    new: Int[np.ndarray, " new"]  # where the new rows are


@doing("Predicting")
def predict(
    idata: AnyResult,
    table: Table | None = None,
    *,
    time: Times | None = None,
    group: Label | None = None,
    noise: Noise = True,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    draws: int | None = None,
    seed: int = 0,
    ignore: Ignore = None,
) -> Forecast:
    """Draw the series at any times, before, within or after the record, given all that was seen.

    The draws are joint, so a sum over days has the right interval. On a grid, the times within one
    step share its error.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        table: The predictors, as `forecast`'s X. After `fit_table` it holds the times too.
        time: The times, if the table lacks them. For a fit with none, row numbers from 0.
        group: Which group, for a fit with groups.
        noise: After a fit with noise, True gives a sample's value, and False the level beneath it.
            A known noise has its median sd, unless you give one number, or one for each row.
        floor: The instrument's lower limit, in the original units. By default it is that of the
            table's limit column, or else the latest one.
        ceiling: The same for its upper limit.
        draws: By default 4,000, or as few as 1,000 for long tables.
        seed: The same seed gives the same answer.
        ignore: Checks to overrule, of "seasons", "years" and "flows".

    Returns:
        A `Forecast`, which holds the draws.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.predict(fit, time=["2015-03-01", "2020-07-04"]).summary())
        2
    """
    fit, random = fitted(idata), np.random.default_rng(require_whole("seed", seed, 0))
    index = future_rows.group_index(fit, group)
    with ignoring(Feedback.among({"ignore": ignore}).ignore):
        rows = _supported_rows(fit, index, table, time)
    usual = int(np.clip(_VALUES // len(rows.X), 1000, 4000))
    count = usual if draws is None else require_whole("draws", draws, 1)
    machine.require_memory(16 * count * len(rows.X), "ask for fewer draws or rows")
    states, latent = draw_errors(random, fit, index, rows.time, count)
    latent += fit.mean_at(states, rows.X, index)
    latent += draw_noise(random, fit, states, noise, len(rows.X))
    return as_forecast(fit, index, rows, states, latent, floor, ceiling)


def _supported_rows(fit: Fitted, group: int, table: Any, time: Any) -> future_rows.Future:
    """The rows to predict, with a warning where the samples say little of them."""
    support, (table, time) = Support.of(fit, group), future_rows.table_and_time(fit, table, time)
    for name in support.values if fit.encoding and isinstance(table, pd.DataFrame) else ():
        if name.casefold() not in {str(column).casefold() for column in table}:
            continue  # `rows_at` says what is needed
        column = table[find_column(name, table.columns)]
        refuse_codes(name, column, name in support.logged, "correct the cells or remove the rows")
        with rows_labelled(table.index):
            refuse_rows(
                (floats(column) == 0) & (name in support.logged),
                f"{name} is zero in {{rows}}, and has no logarithm, so a dry day has no "
                "prediction; remove those rows. `annual` allows for them.",
            )
    rows = future_rows.rows_at(fit, table, time)
    if fit.encoding is None:
        values = pd.DataFrame(rows.X, columns=fit.data.names)
    else:
        given = pd.DataFrame(table)
        values = pd.DataFrame({n: given[find_column(n, given.columns)] for n in support.values})
    dated = time is not None and support.times is not None
    local = future_rows.local_times(fit, time, np.asarray(rows.time)) if dated else None
    support.doubt_rows(values, local)
    return rows


def draw_errors(
    random: np.random.Generator, fit: Fitted, group: int, times: Any, count: int
) -> tuple[State, Draws]:
    """Posterior draws of the parameters, each with the errors but for noise at these times."""
    y = fit.data.y
    lacks = fit.imputed is None and not (y.measured | y.missing).all()
    if lacks or (fit.model.tails and "weight" not in fit.rows):
        fit = with_stored(fit)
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
        errors[:, seen] = whole.latent[:, rows] - fit.mean_at(whole, fit.data.X[rows], group)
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
        normals = random.normal(len(found.space.blocks) + 1, len(errors))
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


def _merged(fit: Fitted, group: int, times: Any) -> _Merged:
    data, rows = fit.data, np.flatnonzero(fit.data.group == group)
    if not (fit.settings.order or data.noisy):  # the fitted rows say nothing of a new one
        rows, old, new = rows[:0], np.zeros(0), np.arange(len(times))
    else:
        old, new = _places(data, rows, times)
    places, grid = np.concatenate([old, new]).astype(float), fit.draws.tau is None
    stepped = fit.settings.order or (fit.model.of(Role.PROCESS) and not data.uneven)
    if grid and stepped:
        remedy = "predict nearer to the record"
        require_at_most("The number of steps to those times", np.ptp(places), _MOST_STEPS, remedy)
        places = np.append(places, np.setdiff1d(np.arange(places.min(), places.max()), places))
    order = np.argsort(places, kind="stable")
    source = padded(rows, len(places), -1)[order]
    seen = np.where((source < 0) | data.y.missing[source], np.nan, 0)
    known = data.known_noise
    merged = Observations(
        Censored(seen, seen),
        np.empty((len(order), 0)),
        (),
        source,
        np.zeros(len(order), int),
        time=places[order] * data.step_length,
        replicate=np.diff(places[order], prepend=-np.inf) == 0,
        known_noise=None if known is None else known[source],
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
