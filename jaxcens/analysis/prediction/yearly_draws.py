"""Draws of each year's mean: as it was, as expected, or under other years' predictors."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.calendar import Calendar, is_dry
from jaxcens.analysis.prediction.groups import Group
from jaxcens.analysis.prediction.new_errors import Draws, draw_errors
from jaxcens.analysis.prediction.normalising import Flows, Pairs, Windows
from jaxcens.analysis.prediction.support import Mask
from jaxcens.analysis.results.fitted import Fitted, Sides
from jaxcens.base.errors import InputError
from jaxcens.base.progress import doing
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State
from jaxcens.io.data import transform
from jaxcens.io.formulas.encoding import Matrix
from jaxcens.io.tables.response import read_limit
from jaxcens.io.text.dates import as_numbers

ByYear = Float[np.ndarray, "window multiplier year sample"]
_DRAWS, _CHUNK = 1000, 64  # rows at a time, whose draws stay in the cache


class Realised(NamedTuple):
    """Asks for what each year was, with the errors that its own samples show."""

    seed: int = 0
    memory: float = 0.0  # the days over which the noise is correlated


@doing("Averaging the years")
def yearly_draws(
    fit: Fitted,
    days: Calendar,
    years: Iterable[int],
    multipliers: list[Any],
    flows: Flows | None = None,
    windows: Windows = (None,),
    realised: Realised | None = None,
    only: Mask | None = None,
) -> ByYear:
    """With `flows` the years are normalised. `only` gives the part that comes from those rows."""
    wanted = np.isin(days.year, list(years))
    if realised:
        random, times = np.random.default_rng(realised.seed), days.time[wanted]
        states, errors = draw_errors(random, fit, Group(days.group), times, _DRAWS)
        normals = _wandering(random, as_numbers(times), realised.memory)
    elif fit.stationary:
        states = fit.thinned(_DRAWS)
    else:
        raise InputError(
            "The errors' variance changes with time, so a year has no expected figure; pass "
            "realised=True."
        )
    # Outliers count as faults of measurement, so only the noise's scale enters.
    variance, noise = fit.model.variance(states), np.sqrt(fit.model.of(Role.NOISE).variance(states))
    place = np.cumsum(wanted) - 1

    def values(rows: np.ndarray, X: Matrix, sides: Sides) -> Draws:
        mean, scale = fit.mean_at(states, X, sides, days.group), fit.scale_at(states, sides)
        if not realised:
            return _expected(fit, states, mean, scale**2 * variance[:, None])
        mean += scale * (errors[:, place[rows]] + noise[:, None] * normals[place[rows]].T)
        return fit.original(states, mean)

    def figures(pairs: Pairs) -> Float[np.ndarray, "figure sample"]:
        rows, table, lengths, X = pairs
        dry = is_dry(table, days.flows)
        weight = np.array(
            [_weights(m, table, length, dry) for length in lengths for m in multipliers]
        )
        used = np.flatnonzero(~dry if only is None else ~dry & only[rows])
        total, sides = np.zeros((len(weight), len(states.sigma2))), {}
        total[np.isnan(weight).all(1)] = np.nan  # the mean of a year that was dry throughout
        if fit.data.sides and len(used):
            sides = days.encoding.sides(days.encoding.columns(table.iloc[used]))
        for start in range(0, len(used), _CHUNK):
            some = used[start : start + _CHUNK]
            own = {name: side.to_numpy()[start : start + _CHUNK] for name, side in sides.items()}
            total += weight[:, some] @ values(rows[some], X[some], own).T
        return total

    each = (_own(days, year) for year in years) if flows is None else flows.pairs(years, windows)
    found = list(map(figures, each))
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
