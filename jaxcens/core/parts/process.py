"""A further process beside u. It is one block of the state-space form, and needs no moves."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcens.base.arguments import require_number
from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.kalman import Block, StateSpace
from jaxcens.core.model.parameters import LOG, SPREAD, Bijection, Parameter, Role, RowValues
from jaxcens.core.model.priors import log_normal
from jaxcens.core.model.variables import Packed, Rows, State
from jaxcens.core.parts.part import BySample, Part
from jaxcens.core.sampler.problem import Plan, Problem
from jaxcens.io.data.checks import scale_is_free
from jaxcens.io.data.observations import Observations


class Process(Part):
    """A Gaussian process of your own, which `parts=` adds to the errors.

    Subclass it as a frozen dataclass, whose fields are its options. Give it a `name`, its
    `parameters` and a `block`. It may also have `lags`, and a `variance`.

    Examples:
        >>> import dataclasses
        >>> import jaxcens as jc
        >>> @dataclasses.dataclass(frozen=True)
        ... class Walk(jc.Process):
        ...     name = "walk"
        ...     parameters = (jc.sd_parameter("walk_sd", median=0.2),)
        ...
        ...     def block(self, series, state):
        ...         return 1.0 * (series.age > 0)[:, None], series.elapsed * state.walk_sd**2
        >>> jc.simulate(50, beta=2, sigma2=1, parts=[Walk()], walk_sd=0.3).y.shape
        (100, 50)
    """

    name: ClassVar[str]  # of its values in a state
    lags: Any = 1
    role, banded = Role.PROCESS, False

    @property
    def title(self) -> str:  # type: ignore[override]
        return repr(self)

    @property
    def phrase(self) -> str:  # type: ignore[override]
        return f", plus {self.title}"

    @property
    def rows(self) -> tuple[RowValues]:  # type: ignore[override]
        return (RowValues(self.name),)

    def block(self, series: Packed, state: State) -> tuple[Float[Array, "row lag"], Rows]:
        """Each row's coefficients on its `lags` last values, and its disturbance's variance.

        `series.age` counts the steps of its group before each row, and `series.elapsed` is the time
        since the last of them. A group's first rows have no coefficient on a value before it.
        """
        raise NotImplementedError

    @staticmethod
    def autoregression(series: Packed, rho: Any) -> tuple[Float[Array, "row lag"], Rows]:
        """The block of a stationary autoregression on a grid, whose disturbances have sd 1."""
        return process.autoregression(series, jnp.asarray(rho, series.gap.dtype))

    def variance(self, states: State) -> BySample:
        """Of its values, for an array of states, in NumPy. NaN says that it changes with time."""
        return np.nan

    def check(self, data: Observations, settings: Settings) -> None:
        sizes = [parameter for parameter in self.parameters if parameter.units.response]
        if not sizes:
            raise InputError(f"Give {self.title} an sd_parameter, for its size.")
        if scale_is_free(data, settings) and not all(size.relative for size in sizes):
            raise InputError(
                f"The prior of {self.title} does not scale with σ, so σ² could vanish and has no "
                "proper posterior; give Prior(sigma2_shape=…, sigma2_scale=…)."
            )

    def matrices(self, series: Packed, state: State, space: StateSpace) -> StateSpace:
        coefficients, variance = self.block(series, state)
        if (coefficients.shape, variance.shape) != ((len(series.age), self.lags), series.age.shape):
            raise InputError(
                f"The block of {self.title} has the shapes {coefficients.shape} and "
                f"{variance.shape}; give each row lags={self.lags} coefficients and one variance, "
                "or set its class attribute lags."
            )
        block = Block(coefficients.astype(series.gap.dtype), variance * (1 / state.sigma2))
        return space._replace(blocks=(*space.blocks, block))

    def plan(self, plan: Plan, datasets: Sequence[Observations], settings: Settings) -> Plan:
        """A GPU scores its proposals together, and has chains to spare."""
        return plan._replace(tries=(2 if plan.parallel else 4) * Plan().tries)

    def random_words(self, problem: Problem, state: State) -> int:
        return len(state.latent) + 24


def sd_parameter(name: str, median: float = 1.0, log_sd: float = 1.0) -> Parameter:
    """An sd of a `Process`, in the response's units. Its ratio to σ has a log-normal prior.

    Args:
        name: Its name in a state, a summary and `simulate`.
        median: The prior median of that ratio.
        log_sd: The prior sd of the ratio's logarithm.

    Returns:
        An entry for the process's `parameters`.

    Examples:
        >>> import jaxcens as jc
        >>> jc.sd_parameter("walk_sd", median=0.2).name
        'walk_sd'
    """
    median, log_sd = require_number("median", median), require_number("log_sd", log_sd)
    return Parameter(
        name,
        lambda guess: median,
        lambda prior, state: log_normal(state[name], median * state.sigma2**0.5, log_sd),
        lambda random, prior, like: random.lognormal(np.log(median * like.sigma2**0.5), log_sd),
        LOG,
        SPREAD,
        above=0,
        sentence=f"The sd {name} is {{value}}.",
        sluggish=True,
        relative=True,
    )


def bounded_parameter(name: str, low: float, high: float) -> Parameter:
    """A number that shapes a `Process`, such as its damping. Its prior is uniform.

    Args:
        name: Its name in a state, a summary and `simulate`.
        low: The lower end of its range.
        high: The upper end.

    Returns:
        An entry for the process's `parameters`.

    Examples:
        >>> import jaxcens as jc
        >>> jc.bounded_parameter("damping", 0, 1).name
        'damping'
    """
    low = require_number("low", low, -np.inf)
    width = require_number("high", high, low) - low
    logit = Bijection(
        lambda value: jax.scipy.special.logit((value - low) / width),
        lambda free: low + width * jax.nn.sigmoid(free),
        lambda free: (jnp.log(width) - jax.nn.softplus(free) - jax.nn.softplus(-free)).sum(),
    )
    return Parameter(
        name,
        lambda guess: low + width / 2,
        lambda prior, state: jnp.full_like(state[name], -np.log(width)),
        lambda random, prior, like: random.uniform(low, high, like.sigma2.shape),
        logit,
        above=low,
        below=high,
        sentence=f"The parameter {name} is {{value}}.",
        sluggish=True,
    )
