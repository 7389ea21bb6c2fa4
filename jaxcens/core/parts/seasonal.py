"""Seasonal AR: (1 - ρ₁B - …)(1 - ΦBˢ) u = ε, from a stationary start. Not in the paper.

That is AR(p + s) with few coefficients, so a sweep costs about the same for any period s.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.band import shift
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.process import Lags, Transition
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, errors, row_count, unscaled
from jaxcens.core.numerics.lattice import move_correlation
from jaxcens.core.numerics.linear import gram, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.parts.part import BySample, Part
from jaxcens.core.parts.process import bounded_parameter
from jaxcens.core.sampler import conditionals
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.core.sampler.sweeps import Move, Stage, Sweep
from jaxcens.io.data.observations import Observations

SEASONAL_RHO = dataclasses.replace(
    bounded_parameter("seasonal_rho", -1, 1),
    sentence="The errors' coefficient on the same step of the season before is {value}.",
    switch="seasonal",
)


@dataclasses.dataclass(frozen=True)
class SeasonalAR(Part):
    period: int

    title, role, parameters = "seasonal errors", Role.U, (SEASONAL_RHO,)
    takes_over = (Stage.CORRELATION,)

    @property
    def phrase(self) -> str:  # type: ignore[override]
        return f", times a seasonal AR(1) of period {self.period}"

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.uneven:
            raise InputError(
                "seasonal counts steps of a grid, and these times are uneven; give freq=, such as "
                "freq='month', or leave it out."
            )
        others = data.noisy, settings.ma, settings.random_walk, settings.parts
        if any(others) or settings.innovations == "t" or data.replicate is not None:
            raise InputError(
                "Seasonal errors are an autoregression alone, with normal innovations and one row "
                "a step; leave out noise, ma, innovations='t', random_walk and parts, or seasonal."
            )
        if self.period <= max(settings.order, 1):
            raise InputError(
                f"seasonal is {self.period}; give the steps in a season, such as seasonal=12, "
                "which must be above 1 and above the order."
            )

    def check(self, data: Observations, settings: Settings) -> None:
        shortest, needed = data.age[data.ends].min() + 1, self.period + settings.order + 1
        if shortest < needed:
            raise InputError(
                f"seasonal={self.period} needs {needed} rows in each series, and one has "
                f"{shortest}; leave that series out, or use a term for the season."
            )

    def coupled(self, order: int) -> Iterable[int]:
        return range(self.period - order, self.period + order + 1)

    def _multiplied_out(self, state: State, xp: Any) -> Any:
        rho, phi = state.rho, state.seasonal_rho[..., None]
        between = xp.zeros((*rho.shape[:-1], self.period - rho.shape[-1] - 1), rho.dtype)
        return xp.concatenate([rho, between, phi, -phi * rho], -1)

    def transition(self, series: Packed, state: State, found: Transition) -> Transition:
        return process.autoregression(series, self._multiplied_out(state, jnp))

    def root(self, series: Packed, state: State) -> dict[int, Rows]:
        """v = (1 - ρ₁B - …) u is a seasonal AR alone, so its first season is independent.

        The p rows before that take u_t - Φ u_(t+s), which is AR(p) and independent of later v.
        """
        order, phi, found = len(state.rho), state.seasonal_rho, {}
        first, later = series.age < order, series.age >= order + self.period
        own = jnp.where(first | later, 1, jnp.sqrt((1 - phi) * (1 + phi)))
        for lag, diagonal in enumerate(process.stationary_band(series, state.rho)):
            found[lag], found[lag + self.period] = own * diagonal, -phi * later * diagonal
            if lag < order:
                found[lag - self.period] = -phi * first * diagonal
        inverse = 1 / series.model.scale(series, state)
        if not jnp.ndim(inverse):
            return found
        return {lag: diagonal * shift(inverse, lag) for lag, diagonal in found.items()}

    def variance(self, states: State) -> BySample:
        whole = states._replace(rho=self._multiplied_out(jax.tree.map(np.asarray, states), np))
        return process.error_variance(whole) - process.error_variance(states)

    def _log_start(self, partial: Lags, phi: Scalar) -> Scalar:
        """log |Q| of one series. Its cross term is the product of 1 - ρ₁z - … where zˢ = Φ."""
        rho, lags = process.from_partial(partial), np.arange(1, len(partial) + 1)
        angles = np.pi / self.period * np.arange(2 * self.period).reshape(-1, 2, 1) * lags
        weights = rho * jnp.abs(phi) ** (lags / self.period).astype(rho.dtype)
        waves = (wave(angles).astype(rho.dtype) for wave in (np.cos, np.sin))
        cos, sin = (times(jnp.where(phi < 0, x[:, 1], x[:, 0]), weights) for x in waves)
        cross = fast_log((1 - cos) ** 2 + sin**2).sum()
        return process.log_start(partial) + (self.period * jnp.log1p(-(phi**2)) + cross) / 2

    def _draw_correlation(self, sweep: Sweep, state: State) -> State:
        """|Q u|² is quadratic in each factor, by Gohberg and Semencul's formula."""
        series, size, random = sweep.series, len(state.rho) + 1, sweep.random
        u = unscaled(series, state, errors(series, state)) / jnp.sqrt(state.sigma2)
        lags = [*range(size), *range(self.period, self.period + size)]
        columns = [shift(u, lag) * (series.age >= lag) for lag in lags]
        early = gram([column * (series.age < lags[-1]) for column in columns])
        sums = (gram(columns) - early[::-1, ::-1]).reshape(2, size, 2, size)
        groups, phi = (series.age == 0).sum(dtype=u.dtype), state.seasonal_rho
        if size > 1:
            of_rho = sums[0, :, 0] - phi * (sums[0, :, 1] + sums[1, :, 0] - phi * sums[1, :, 1])
            step = of_rho[1:, 1:], of_rho[1:, 0] - times(of_rho[1:, 1:], state.rho)
            state, sweep.accepted = conditionals.move_rho(
                random, sweep.problem, state, *step, lambda p: groups * self._log_start(p, phi)
            )
        factor, partial = jnp.append(1, -state.rho), process.partial_autocorrelations(state.rho)
        of_phi = (factor[:, None, None] * sums * factor).sum((1, 3))
        given = lambda phi: groups * self._log_start(partial, phi), (of_phi[0, 1], of_phi[1, 1])
        return state._replace(seasonal_rho=move_correlation(random, *given, phi, row_count(series)))

    def moves(self, plan: Plan) -> list[Move]:
        return [Move(Stage.CORRELATION, self._draw_correlation, "sigma2")]

    def random_words(self, problem: Problem, state: State) -> int:
        return 8
