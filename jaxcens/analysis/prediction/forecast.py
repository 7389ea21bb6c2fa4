"""`forecast`: what comes after the last row."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.analysis.prediction.future_predictors import zoned
from jaxcens.analysis.prediction.future_rows import Future, future_rows, table_and_time
from jaxcens.analysis.prediction.predictive import limits_by_draw
from jaxcens.analysis.prediction.smoothing import draw_errors
from jaxcens.analysis.prediction.wanted_groups import WantedGroup, groups_in
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.dominated import is_dominated, moments
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_choice, require_number, require_whole
from jaxcens.base.arrays import per_row
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.core.model.part import Role
from jaxcens.core.model.variables import Series, State
from jaxcens.io.data import transform
from jaxcens.io.data.types import Label, Noise, Numbers, Predictors, Times
from jaxcens.io.text.dates import as_numbers, is_dated
from jaxcens.run import padding
from jaxcens.run.packing import pick
from jaxcens.run.simulated_series import draw_latent

Draws = Float[np.ndarray, "sample step"]
SCALES = ("latent", "original", "recorded")
_LEAST_DRAWS = 4000


@dataclasses.dataclass(frozen=True)
class Forecast:
    """Draws of the future, or of any times, on three scales.

    Attributes:
        latent: the response as it was fitted, with no limits.
        original: the same with the response's transform undone, in the units of the file.
        recorded: `original` as the instrument would record it, held at its limits.
        index: the times, or the steps from 1.
        group: the group that was forecast.
        no_mean: the scales on which the model has no mean, as exp of a Student-t value has none.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.forecast(fit, 3).exceedance(0.05).shape
        (3,)
    """

    latent: Draws
    original: Draws
    recorded: Draws
    index: pd.Index
    group: str | None = None
    no_mean: tuple[str, ...] = ()

    @property
    def draws(self) -> Draws:
        return self.latent

    def exceedance(self, threshold: Any) -> pd.Series:
        """The probability that a sample is above `threshold`, in the original units.

        That is the sample's value before any censoring, with its noise. For the level beneath the
        noise, make the forecast with `noise=False`.
        """
        above = self.original > per_row("threshold", threshold, (len(self.index),))
        return pd.Series(above.mean(0), self.index, name="exceedance")

    def summary(self, prob: float = 0.95, scale: str = "latent") -> pd.DataFrame:
        """A row a step: mean, sd, median, and an interval with equal tails.

        A mean that does not exist, or that a few draws would decide, is NaN, as is its sd.
        """
        require_choice("scale", scale, SCALES)
        tail, draws = (1 - require_number("prob", prob, 0, 1)) / 2, getattr(self, scale)
        lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail], 0)
        blank = is_dominated(draws.T)
        if scale == "recorded":  # few draws may pass a limit and still be nothing extreme
            blank &= is_dominated(self.original.T)
        found = moments(draws.T, blank | (scale in self.no_mean))
        return pd.DataFrame(found | {"median": median, "lower": lower, "upper": upper}, self.index)

    def __repr__(self) -> str:
        return repr(self.summary())


def forecast(
    idata: AnyResult,
    steps: int | None = None,
    X: Predictors | None = None,
    *,
    time: Times | None = None,
    group: Label | None = None,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    noise: Noise = True,
    seed: int = 0,
) -> Forecast:
    """Simulate the future, with the uncertainty of the parameters and of censored last rows.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        steps: How many steps of the grid.
        X: Future predictors, a row a step. After `fit_table` it is a table of the columns that the
            formula uses, where the time column is filled in for you.
        time: The dates or times to forecast, in place of `steps`. Uneven times need it.
        group: Which series of a fit with groups. With pooled terms it may be one that was never
            sampled, whose steps count from the last sample of any group.
        floor: The instrument's lower limit, in the original units. By default it is that of the
            table's limit column, or else the latest one.
        ceiling: The same for its upper limit.
        noise: After a fit with noise, True gives a sample's value, and False the level beneath it.
            A known noise has its median sd, unless you give one number, or one for each row.
        seed: The same seed gives the same answer.

    Returns:
        A `Forecast`, which holds the draws.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.forecast(fit, 12).summary(scale="original"))
        12
    """
    fit, random = fitted(idata), np.random.default_rng(require_whole("seed", seed, 0))
    if len(named := groups_in(fit, table_and_time(fit, X, None)[0], group)) > 1:
        raise InputError(
            "A forecast is for one group, and X has several; use predict for them all."
        )
    own = WantedGroup.of(fit, *named)
    future = future_rows(fit, own, steps, X, time)
    if own.new or fit.settings.ma:  # the last errors do not say where the process stands
        after = fit.data.age[fit.data.ends[own.place]] + future.ahead
        times = after if future.time is None else future.time
        drawn = draw_errors(random, fit, own, times, _LEAST_DRAWS)
        return as_forecast(random, fit, own, future, *drawn, noise, floor, ceiling)
    repeats = -(-_LEAST_DRAWS // fit.size)
    chain, draw = (np.tile(part, repeats) for part in fit.spread(_LEAST_DRAWS))
    states = pick(fit.draws, (chain, draw))
    errors = _errors(random, fit, own.place, future, states, fit.last_error[chain, draw, own.place])
    return as_forecast(random, fit, own, future, states, errors, noise, floor, ceiling)


def as_forecast(
    random: np.random.Generator,
    fit: Fitted,
    group: WantedGroup,
    future: Future,
    states: State,
    errors: Draws,
    noise: Any,
    floor: Any,
    ceiling: Any,
) -> Forecast:
    """From one group's unscaled errors, which it overwrites. A row has the limits then in force."""
    data, steps_back, index = fit.data, fit.data.y.transform, group.place
    latent = np.multiply(errors, scale := fit.scale_at(states, future.sides), out=errors)
    latent += fit.mean_at(group.effects(random, fit, states), future.X, future.sides, index)
    latent += _noise(random, fit, states, noise, scale, len(future.X))
    rows, times = data.ends[[index]], future.time
    if data.time is not None and times is not None and is_dated(data.time) == is_dated(times):
        own = data.time[data.starts[index] : data.ends[index] + 1]
        rows = data.starts[index] + np.maximum(np.searchsorted(own, times, "right") - 1, 0)
    latest = [limit[:, rows] for limit in limits_by_draw(fit, states)]
    low, high = np.sort(np.broadcast_arrays(*(transform.undo(steps_back, x) for x in latest)), 0)
    stated = {edge: future.limits.get(edge, np.nan) for edge in ("floor", "ceiling")}
    low, high = (
        np.where(np.isnan(stated[edge]), latest, stated[edge])
        if given is None
        else per_row(edge, given, future.ahead.shape)
        for edge, given, latest in (("floor", floor, low), ("ceiling", ceiling, high))
    )
    unbounded = fit.model.tails and any(name == "log" for name, _ in steps_back)
    original, steps = fit.original(states, latent), pd.Index(future.ahead, name="step")
    return Forecast(
        latent,
        original,
        np.clip(original, low, high),
        steps if times is None else pd.Index(zoned(fit, times), name="time"),
        group.name,
        ("original", "recorded")[: 2 - np.isfinite(high).all()] if unbounded else (),
    )


def _noise(
    random: np.random.Generator, fit: Fitted, states: State, noise: Any, scale: Any, rows: int
) -> Draws | float:
    """What measuring would add to each of some rows."""
    parts = fit.model.of(Role.NOISE)
    if np.ndim(noise) or np.asarray(noise).dtype != bool:
        sd = per_row("noise", noise, (rows,))
        refuse_rows(~(sd >= 0), "The noise's sd is empty or negative in {rows}; correct it.")
    elif not (noise and parts):
        return 0.0
    elif fit.data.known_noise is None:
        sd = np.sqrt(parts.variance(states))[:, None] * scale
    else:
        sd = np.nanmedian(fit.data.known_noise)
    shape, nu = (len(states.sigma2), rows), parts.degrees_of_freedom(states)
    drawn = random.standard_normal(shape) if nu is None else random.standard_t(nu[:, None], shape)
    return np.multiply(drawn, sd, out=drawn)


def _errors(
    random: np.random.Generator,
    fit: Fitted,
    group: int,
    future: Future,
    states: State,
    history: Float[np.ndarray, "sample lag"],
) -> Draws:
    data, model, last = fit.data, fit.model.of(Role.SIGNAL), fit.data.ends[group]
    zeros = np.zeros(padding.padded_length(int(future.ahead.max())))
    gaps, age = np.array([data.step_length]), data.age[last] + 1 + np.arange(len(zeros))
    if data.uneven:
        assert data.time is not None and future.time is not None
        gaps = np.diff(as_numbers(np.append(data.time[last], np.unique(future.time))))
    arrays = {"lower": zeros, "upper": zeros, "X": zeros[None][:0], "age": age}
    series = Series(model=model, gap=padding.padded(gaps.astype(float), len(zeros)), **arrays)
    return draw_latent(random, series, model.own(states), history)[:, future.ahead - 1]
