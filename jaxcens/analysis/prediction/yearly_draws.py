"""Draws of each year's mean: as it was, as expected, or under other years' predictors."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.annual_doubts import doubt_years
from jaxcens.analysis.prediction.calendar import Calendar, calendar_of, is_dry
from jaxcens.analysis.prediction.groups import Group, group_index
from jaxcens.analysis.prediction.new_errors import Draws, draw_errors
from jaxcens.analysis.prediction.normalising import Flows, Pairs, Windows
from jaxcens.analysis.prediction.support import Mask
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError, counted
from jaxcens.base.progress import doing
from jaxcens.base.sizes import require_at_most
from jaxcens.core.model.part import Role
from jaxcens.core.model.variables import State
from jaxcens.io.data import transform
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.dates import as_numbers

ByYear = Float[np.ndarray, "window multiplier year sample"]
_DRAWS, _CHUNK = 1000, 64  # rows at a time, whose draws stay in the cache


def days_to_average(
    fit: Fitted, table: Any, start_month: int, multiply: Any, group: Any = None, **options: Any
) -> Calendar:
    month = require_whole("start_month", start_month, 1)
    require_at_most("start_month", month, 12, "give the number of a month")
    # The exponential of a Student-t value has no mean.
    if fit.model.of(Role.SIGNAL).tails and not transform.is_linear(fit.data.y.transform):
        raise InputError(
            "With Student-t errors a transformed response may have no mean; fit with normal "
            "innovations, or take medians from predict."
        )
    return calendar_of(fit, table, month, multiply, group_index(fit, group), **options)


@doing("Averaging the years")
def yearly_draws(
    fit: Fitted,
    days: Calendar,
    years: Iterable[int],
    flows: Flows | None,
    multipliers: list[Any],
    realised: bool = False,
    group: Any = None,
    seed: int = 0,
    only: Mask | None = None,
    windows: Windows = (None,),
    memory: float = 0.0,
) -> ByYear:
    """With `flows` the years are normalised. `only` gives the part that comes from those rows.

    `memory` is the time in days over which a realised year's noise is correlated.
    """
    index, wanted = group_index(fit, group), np.isin(days.year, list(years))
    if realised and flows is not None:
        raise InputError("A normalised year never happened; leave out realised or normalise.")
    if realised:
        random = np.random.default_rng(require_whole("seed", seed, 0))
        states, errors = draw_errors(random, fit, Group(index), days.time[wanted], _DRAWS)
        normals = _wandering(random, as_numbers(days.time[wanted]), memory)
    else:
        states = fit.thinned(_DRAWS)
    # Outliers count as faults of measurement, so only the noise's scale enters.
    variance, noise = fit.model.variance(states), np.sqrt(fit.model.of(Role.NOISE).variance(states))
    found, place = [], np.cumsum(wanted) - 1
    each = (_own(days, year) for year in years) if flows is None else flows.pairs(years, windows)
    for rows, table, lengths, X in each:
        dry = is_dry(table, days.flows)
        weight = np.array(
            [_weights(m, table, length, dry) for length in lengths for m in multipliers]
        )
        used = ~dry if only is None else ~dry & only[rows]
        undefined = np.isnan(weight).all(1)  # the mean of a year that was dry throughout
        rows, X, weight = rows[used], X[used], weight[:, used]
        total, sides = np.zeros((len(weight), len(variance))), {}
        if fit.data.sides and len(rows):
            sides = days.encoding.sides(days.encoding.columns(table[used]))
        for start in range(0, len(rows), _CHUNK):
            some = slice(start, start + _CHUNK)
            own = {name: side.to_numpy()[some] for name, side in sides.items()}
            mean, scale = fit.mean_at(states, X[some], own, index), fit.scale_at(states, own)
            if realised:
                at = place[rows[some]]
                mean += scale * (errors[:, at] + noise[:, None] * normals[at].T)
                values = fit.original(states, mean)
            else:
                values = _expected(fit, states, mean, scale**2 * variance[:, None])
            total += weight[:, some] @ values.T
        found.append(np.where(undefined[:, None], np.nan, total))
    return np.stack(found, 1).reshape(len(windows), len(multipliers), len(found), -1)


def _wandering(
    random: np.random.Generator, days: Float[np.ndarray, " row"], memory: float
) -> Float[np.ndarray, "row sample"]:
    """Standard normals whose correlation decays as exp(-gap / memory)."""
    normals = random.standard_normal((len(days), _DRAWS), np.float32)
    for row, kept in enumerate(np.exp(-np.diff(days) / memory).tolist() if memory else (), 1):
        normals[row] = kept * normals[row - 1] + (1 - kept**2) ** 0.5 * normals[row]
    return normals


def _own(days: Calendar, year: int) -> Pairs:
    rows = np.flatnonzero(days.year == year)
    return Pairs(rows, days.table.iloc[rows], days.length[None, rows], days.X[rows])


def _expected(fit: Fitted, states: State, mean: Draws, variance: Draws) -> Draws:
    """In the units of the file, for values that are normal on the model's scale."""
    plain = tuple(step for step in fit.data.y.transform if step[0] not in transform.MARKERS)
    if fit.data.box_cox.power == 0:
        return transform.mean_undone(plain, mean, variance)
    # Single precision is three times as fast, and far finer than Laplace's method.
    mean, variance, power = jax.tree.map(np.float32, (mean, variance, states.power))
    logs = np.minimum(fit.data.box_cox.log_mean(mean, variance, power), 88)  # its largest
    return transform.undo(plain, logs).astype(float)


def _weights(
    multiplier: Any, table: pd.DataFrame, length: Float[np.ndarray, " row"], dry: Mask
) -> Float[np.ndarray, " row"]:
    """A dry day has a load, of zero, but no concentration."""
    factor = 1 if multiplier is None else read_limit("multiplier", multiplier, table)
    return length * factor / (length[~dry | (factor == 0)].sum() or np.nan)


def check_years(
    fit: Fitted,
    days: Calendar,
    years: Iterable[int],
    multiply: Any,
    normalise: Any,
    group: Any = None,
) -> None:
    def medians(years: Iterable[int], multiply: Any, only: Mask | None) -> Any:
        draws = yearly_draws(fit, days, years, None, [multiply], group=group, only=only)
        return np.median(draws[0, 0], 1)

    doubt_years(days, sorted(set(years)), multiply, normalise is not None, medians)
    if count := int(fit.outlying.sum()):
        note(
            "outliers",
            f"These figures are of ordinary days. They leave out {counted(count, 'outlier')} (see "
            "jaxcens.outliers), and the tails of the noise in every year. If such values are real, "
            "as in storms, fit without outliers=True, or use trend_table with daily=.",
        )
