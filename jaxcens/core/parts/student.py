"""Student-t innovations: each has its variance divided by a gamma weight. Not in the paper."""

import dataclasses

import jax.numpy as jnp

from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.band import whiten
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.parameters import Parameter, Role
from jaxcens.core.model.variables import Packed, Rows, State, errors
from jaxcens.core.parts import heavy_tails
from jaxcens.core.parts.autoregression import SIGMA2
from jaxcens.core.parts.part import not_compiled
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

NU = heavy_tails.parameter(
    "nu",
    start=lambda _: 8.0,
    sentence="The degrees of freedom are {value}; below about 10 the tails are heavy.",
    sluggish=True,
)


def _squares(series: Packed, state: State) -> Rows:
    return whiten(process.process_band(series, state), errors(series, state)) ** 2 / state.sigma2


def _draw_nu(sweep: Sweep, state: State) -> State:
    squares = _squares(sweep.series, state)
    return heavy_tails.draw_nu(sweep, state, (NU, SIGMA2), squares, sweep.series.age >= 0)


def _draw_weights(sweep: Sweep, state: State) -> State:
    squares = _squares(sweep.series, state)
    return state._replace(weight=heavy_tails.draw_weights(sweep.random, state.nu, squares))


@dataclasses.dataclass(frozen=True)
class StudentInnovations(heavy_tails.HeavyTails):
    nu: float | None = not_compiled()  # to hold it there

    title, role, rows, tails = "Student-t innovations", Role.U, (heavy_tails.WEIGHT,), NU

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (dataclasses.replace(NU, fixed=self.nu),)

    def check(self, data: Observations, settings: Settings) -> None:
        heavy_tails.check_ties(data, settings, "use normal innovations")

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        u, *others = space.blocks
        u = u if state.weight is None else u._replace(variance=u.variance / state.weight)
        return space._replace(blocks=(u, *others))

    def follow(self, series: Packed, before: State, state: State) -> tuple[State, Rows | float]:
        """Replicates share their step's weight."""
        own = series.age >= 0
        own &= series.steps is None or jnp.diff(series.steps.of_row, prepend=-1) > 0
        return heavy_tails.follow(before.nu, state.nu, state, own)

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.TAILS, _draw_nu, "nu"), Move(Stage.TAILS, _draw_weights)]
