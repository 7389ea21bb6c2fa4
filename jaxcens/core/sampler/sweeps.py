"""A sweep is the parts' moves in order: a pure function from a key and a state to the next."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Key

from jaxcens.core.model.band import Columns
from jaxcens.core.model.variables import Packed, Rows, State
from jaxcens.core.numerics.linear import Matrix, gram
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler.problem import Plan, Problem


class Stage(enum.IntEnum):
    """The order of a sweep. A step number is that of the paper's Algorithm 1."""

    GIVEN = enum.auto()  # a part puts in a plainer problem, which holds given its own unknowns
    WHITEN = enum.auto()  # Q, or a filter in its place, whose parameters may move first
    COLUMNS = enum.auto()  # X* = Q X and Q u: the paper's (12) and (13)
    GRAM = enum.auto()  # their products, with any effects integrated out
    PENALTIES = enum.auto()  # the variances of blocks of β, with β integrated out
    BETA = enum.auto()  # step 4
    EFFECTS = enum.auto()  # those that were integrated out
    WITH_BETA = enum.auto()  # moves that take β and the latent values along
    VARIANCE = enum.auto()  # step 5
    SIGNAL = enum.auto()  # the state-space blocks, and what depends on them
    BENEATH = enum.auto()  # from here on the problem is one of u alone, without the noise
    CORRELATION = enum.auto()  # step 6
    TAILS = enum.auto()  # of the innovations
    WHOLE = enum.auto()  # and takes that out, if it does not hold for the latent values
    LATENT = enum.auto()  # steps 7 to 13
    ABOVE = enum.auto()  # back to the whole problem
    BOUNDS = enum.auto()


@dataclasses.dataclass
class Sweep:
    """What the moves read, and what one leaves for the next. It lives only while tracing."""

    random: Stream
    plan: Plan
    problem: Problem
    accepted: Any = True
    whiten: Callable[[Columns], Columns] = NotImplemented  # makes errors independent N(0, σ²)
    gram: Callable[[Columns], Matrix] = gram  # one that suits what `whiten` gives
    of_change: Callable[[Rows], Rows] = jnp.asarray  # what a change in w does to the errors
    relaxation: float = 0.0  # of β
    columns: Columns = NotImplemented  # X and then the errors, whitened
    products: Matrix = NotImplemented  # of those
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)  # between one part's moves

    @property
    def series(self) -> Packed:
        return self.problem.series


class Move(NamedTuple):
    stage: Stage
    make: Callable[[Sweep, State], State]
    of: str = ""  # a parameter that it changes; it is left out where that one is fixed


class Info(NamedTuple):
    accepted: Bool[Array, ""]  # whether ρ took its regression proposal


def moves(series: Packed, plan: Plan) -> list[Move]:
    found: list[Move] = []
    for part in series.model:
        found = [move for move in found if move.stage not in part.takes_over] + part.moves(plan)
    return sorted((m for m in found if m.of not in plan.fixed), key=lambda move: move.stage)


def sweep(plan: Plan, problem: Problem, key: Key[Array, ""], state: State) -> tuple[State, Info]:
    this = Sweep(stream(plan, problem, key, state), plan, problem)
    for move in moves(problem.series, plan):
        state = move.make(this, state)
    return state, Info(jnp.asarray(this.accepted))


def stream(plan: Plan, problem: Problem, key: Key[Array, ""], state: State) -> Stream:
    words = sum(part.random_words(problem, state) for part in problem.series.model)
    return Stream(key, state.sigma2.dtype, plan.m * problem.layout.slots.size + words)
