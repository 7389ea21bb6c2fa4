"""All that a sweep reads: arrays, which are arguments of the compiled program, and its plan."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import Packed, Scalar
from jaxcens.io.data.observations import Observations

Value = TypeVar("Value")


class Layout(NamedTuple):
    """Indices of the rows that some step treats apart. Spare places point at padding."""

    slots: Int[Array, "colour slot"]  # latent rows, ascending; those of a colour are independent
    first: Int[Array, "group lag"]  # the rows of each group's stationary start
    last: Int[Array, "group back"]  # each group's last rows, latest first
    segments: Int[Array, "segment step"] | None = None  # for scans side by side
    # Where the errors need the filter the others count steps, and this lists the latent rows.
    noisy: Int[Array, " slot"] | None = None
    watched: Int[Array, " watched"] | None = None  # rows whose errors beneath noise are kept
    weights: Float[Array, "2 row"] | None = None  # of a sum of those errors, which is kept too

    @property
    def latent_rows(self) -> Int[Array, "*series slot"]:
        flat = self.slots.reshape(*self.slots.shape[:-2], -1)
        return flat if self.noisy is None else self.noisy


class Tuning(NamedTuple):
    """How much of each optional move a sweep makes. Each leaves the posterior invariant.

    These are arguments of the program, so one serves any of them.
    """

    impute: Bool[Array, ""]  # false only where no row is latent
    reflections: Int[Array, ""]  # passes along runs of latent rows
    walk: Bool[Array, ""]  # a lattice move of ρ, for where its regression proposal is poor
    relaxation: Scalar  # in [0, 1): how far that proposal moves to the other side of its mean
    beneath: Any = True  # move the latent values given the noise too
    rescale: Any = True  # where the plan has that move

    def unconditional(self) -> "Tuning":
        """Every move, compiled in, so that a GPU need not ask the host which way to go."""
        always, passes = cast("Any", True), cast("Any", 4)
        return Tuning(always, passes, always, self.relaxation)


def when(condition: Any, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
    """`lax.cond` for one of a `Tuning`'s switches."""
    if isinstance(condition, bool):
        return then() if condition else otherwise()
    return jax.lax.cond(condition, then, otherwise)


class Problem(NamedTuple):
    series: Packed
    prior: Hyperparameters
    layout: Layout
    tuning: Tuning  # the same for all chains of a batch, so that a move left out costs nothing


class Plan(NamedTuple):
    """Which steps a sweep takes. A different plan is a different compiled program."""

    method: str = "exact"
    m: int = 1  # draws averaged for each latent value
    integrate_missing: bool = False  # for mostly missing series
    condensed: bool = False  # sweep over the latent rows alone; it needs slots in time order
    fixed: tuple[str, ...] = ()  # the parameters that keep their starting values
    carry: bool = False  # for smooths across long latent runs, and for mostly censored groups
    one_sided: bool = False  # no row is censored on both sides
    rescale: bool = False  # with a filter, where some series is so censored that it repays its cost
    tries: int = 3  # proposals for the errors' parameters, where they need the filter
    parallel: bool = False  # filter in logarithmic depth
    holes: bool = True  # some row may be missing


def run_length(rows: Bool[np.ndarray, " row"]) -> float:
    """The mean over all rows of the length of the run of these rows that it is in."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False))
    return float(((edges[1::2] - edges[::2]) ** 2.0).sum() / len(rows))


def is_bunched(data: Observations) -> bool:
    """Whether censored rows fill one end of the record, where they and a trend pin each other."""
    censored, end = data.y.left | data.y.right, max(len(data) // 5, 1)
    return bool(max(censored[:end].mean(), censored[-end:].mean()) > 0.8)


def much_is_censored(datasets: Sequence[Observations]) -> bool:
    """Whether rescaling repays two more passes of a filter."""
    censored = [(data.y.left | data.y.right).mean() for data in datasets]
    return bool(np.mean(censored) > 0.4 or max(censored) > 0.6) or any(map(is_bunched, datasets))
