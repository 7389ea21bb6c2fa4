"""Student-t noise: each row's has its variance divided by a gamma weight. Not in the paper."""

from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.parameters import Role, RowValues, Units
from jaxcens.core.model.variables import Packed, Rows, State, errors, is_observed
from jaxcens.core.parts import heavy_tails
from jaxcens.core.parts.noise import NOISE_SD, noise_sds, processes
from jaxcens.core.sampler.problem import Plan
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

# Sds of the ordinary errors, past which a row's noise makes it an outlier. It is not 3, since one
# gross outlier lowers the scale of Student-t noise well under the sd of the other rows.
_FAR = 4.0
NOISE_NU = heavy_tails.parameter(
    "noise_nu",
    start=lambda _: 5.0,
    sentence="The noise's degrees of freedom are {value}; below about 5 there are outliers.",
)
OUTLYING = RowValues("outlying", units=Units(), stored=("outliers", "chance"), tally=True)


def _noise(series: Packed, state: State) -> Rows:
    return errors(series, state) - sum(processes(series, state), state.signal)


def _draw_nu(sweep: Sweep, state: State) -> State:
    series = sweep.series
    squares = (_noise(series, state) / noise_sds(series, state)) ** 2
    return heavy_tails.draw_nu(sweep, state, (NOISE_NU, NOISE_SD), squares, is_observed(series))


def _draw_weights(sweep: Sweep, state: State) -> State:
    """Given the noise. The missing values must be drawn afterwards."""
    series, seen = sweep.series, is_observed(sweep.series)
    squares, variance = _noise(series, state) ** 2, noise_sds(series, state) ** 2
    of_u = process.marginal_variance(state) * series.model.scale(series, state) ** 2
    far = squares > _FAR**2 * (of_u + variance)
    count = seen.astype(squares.dtype)
    weight = heavy_tails.draw_weights(sweep.random, state.noise_nu, squares / variance, count)
    return state._replace(weight=weight, outlying=state.outlying + (far & seen))


class Outliers(heavy_tails.HeavyTails):
    title, role = "outliers", Role.NOISE
    parameters, rows, tails = (NOISE_NU,), (heavy_tails.WEIGHT, OUTLYING), NOISE_NU
    banded, phrase = False, " that is Student-t, for outliers"

    def check(self, data: Observations, settings: Settings) -> None:
        # Noise that is Student-t does not excuse a jump in u, so only ties at one level count.
        instead = "pass outliers=False (--no-outliers)"
        heavy_tails.check_ties(data, settings.changed(order=0), instead)

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        return space if state.weight is None else space._replace(noise=space.noise / state.weight)

    def follow(self, series: Packed, before: State, state: State) -> tuple[State, Rows | float]:
        return heavy_tails.follow(before.noise_nu, state.noise_nu, state, is_observed(series))

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.SIGNAL, _draw_nu, "noise_nu"), Move(Stage.SIGNAL, _draw_weights)]
