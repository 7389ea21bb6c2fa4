"""Student-t innovations: each has its variance divided by a gamma weight. Not in the paper."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.band import whiten
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.part import Part, Role
from jaxcens.core.model.variables import Rows, Series, State, errors
from jaxcens.core.parts import heavy_tails
from jaxcens.core.parts.autoregression import SIGMA2
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data import transform
from jaxcens.io.data.checks import scale_is_free
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.prior_scale import suggested_prior

NU = heavy_tails.parameter(
    "nu",
    start=lambda _: 8.0,
    sentence="The degrees of freedom are {value}; below about 10 the tails are heavy.",
    sluggish=True,
)


def _squares(series: Series, state: State) -> Rows:
    return whiten(process.process_band(series, state), errors(series, state)) ** 2 / state.sigma2


def _draw_nu(sweep: Sweep, state: State) -> State:
    squares = _squares(sweep.series, state)
    return heavy_tails.draw_nu(sweep, state, (NU, SIGMA2), squares, sweep.series.age >= 0)


def _draw_weights(sweep: Sweep, state: State) -> State:
    squares = _squares(sweep.series, state)
    return state._replace(weight=heavy_tails.draw_weights(sweep.random, state.nu, squares))


class StudentInnovations(Part):
    title, role, chosen_by = "Student-t innovations", Role.U, ("innovations", "t")
    parameters, rows, tails, format = (NU,), (heavy_tails.WEIGHT,), NU, 1

    def check(self, data: Observations, settings: Settings) -> None:
        if scale_is_free(data, settings):
            _check_ties(data.without_curves(), settings)

    def matrices(self, series: Series, state: State, space: StateSpace) -> StateSpace:
        u, *others = space.blocks
        u = u if state.weight is None else u._replace(variance=u.variance / state.weight)
        return space._replace(blocks=(u, *others))

    def follow(self, series: Series, before: State, state: State) -> tuple[State, Rows | float]:
        """Replicates share their step's weight."""
        own = series.age >= 0
        own &= series.steps is None or jnp.diff(series.steps.of_row, prepend=-1) > 0
        return heavy_tails.follow(before.nu, state.nu, state, own)

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.TAILS, _draw_nu, "nu"), Move(Stage.TAILS, _draw_weights)]


def _check_ties(data: Observations, settings: Settings) -> None:
    """As σ falls, a row that is fitted exactly gains 1 / σ, and any other loses only σ^ν."""
    y, seen = data.y, ~data.y.missing
    cells = np.column_stack([data.X, data.group * settings.pooled])[seen]
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    saturated = cell.max() < len(data.names) + len(data.starts) * settings.pooled
    value = np.where(y.measured, y.lower, np.nan)[seen]
    rows = pd.DataFrame({"cell": cell * saturated, "value": value})
    modes = rows.dropna().value_counts().reset_index().drop_duplicates("cell").set_index("cell")
    level = np.full(len(y), np.nan)
    level[seen] = modes["value"].reindex(rows["cell"])
    # With ρ near 1, a row that repeats the one before it is fitted exactly too.
    before = np.where(data.age > 0, np.roll(y.recorded, 1), np.nan)
    for centre in [level, before][: 1 + (settings.order > 0)]:
        fits = (y.lower <= centre) & (centre <= y.upper)
        tied, others = int((fits & y.measured).sum()), int((~fits & seen).sum())
        if tied > len(data.names) + settings.order and tied >= (settings.nu or 2) * others:
            levels = np.unique(transform.undo(y.transform, y.lower[y.measured]))
            step = f"{np.diff(levels).min():.6g}" if len(levels) > 1 else "1"
            # Two intervals that touch are fitted exactly at their common end.
            prior = f", and {suggested_prior(data)}" * (len(levels) < 3)
            raise InputError(
                f"{tied} of the {y.measured.sum()} measured values are tied, so with Student-t "
                "errors σ² has no proper posterior. If they are rounded, fit them as intervals: "
                f"pass rounded={step} to censor or fit_table (--rounded {step}){prior}. If they "
                "sit at a limit, censor them with floor= or ceiling=; or else use normal "
                "innovations."
            )
