"""A further process beside u. It is one block of the state-space form, and needs no moves."""

from collections.abc import Sequence

from jaxtyping import Array, Float

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.part import BySample, Part, Role
from jaxcens.core.model.variables import Rows, Series, State
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.io.data.checks import scale_is_free
from jaxcens.io.data.observations import Observations


class Process(Part):
    """The noise's moves draw its parameters, and its values into the first of its `rows`."""

    role, lags, banded = Role.PROCESS, 1, False

    def block(self, series: Series, state: State) -> tuple[Float[Array, "row lag"], Rows]:
        """Each row's coefficients on its `lags` last values, and its disturbance's variance.

        A group's first rows have no coefficient on a value before the group.
        """
        raise NotImplementedError

    def variance(self, states: State) -> BySample:
        raise NotImplementedError

    def check(self, data: Observations, settings: Settings) -> None:
        if not (sizes := [parameter for parameter in self.parameters if parameter.units.response]):
            raise ValueError(f"Give {self.title} a parameter for its size, in the units SPREAD.")
        if scale_is_free(data, settings) and not all(size.relative for size in sizes):
            raise InputError(
                f"The prior of {self.title} does not scale with σ, so σ² could vanish and has no "
                "proper posterior; give Prior(sigma2_shape=…, sigma2_scale=…)."
            )

    def matrices(self, series: Series, state: State, space: StateSpace) -> StateSpace:
        coefficients, variance = self.block(series, state)
        if coefficients.shape[1] != self.lags:
            raise ValueError(f"The block of {self.title} needs lags = {coefficients.shape[1]}.")
        block = Block(coefficients, variance * (1 / state.sigma2))
        return space._replace(blocks=(*space.blocks, block))

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        return plan._replace(tries=4 * Plan().tries)

    def words(self, problem: Problem, state: State) -> int:
        return len(state.latent) + 24
