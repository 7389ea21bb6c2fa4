"""All that a sweep reads: arrays, which are arguments of the compiled program, and its plan."""

from typing import NamedTuple

from jaxtyping import Array, Int

from jaxcens.model.priors import Hyperparameters
from jaxcens.model.variables import Series


class Layout(NamedTuple):
    """Indices of the rows that some step treats apart. Spare places point at padding."""

    slots: Int[Array, "colour slot"]  # latent rows, ascending; those of a colour are independent
    place: Int[Array, " row"]  # each latent row's index in the flattened slots, or -1
    first: Int[Array, "group lag"]  # the rows of each group's stationary start
    last: Int[Array, "group lag"]  # each group's last rows, latest first


class Problem(NamedTuple):
    series: Series
    prior: Hyperparameters
    layout: Layout


class Plan(NamedTuple):
    """Which steps a sweep takes. A different plan is a different compiled program."""

    method: str = "exact"
    m: int = 5  # draws averaged by gda-msm
    reflections: int = 0  # for long runs of latent rows
    integrate_missing: bool = False  # for mostly missing series
    estimate_nu: bool = False
