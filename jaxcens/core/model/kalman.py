"""Kalman's filter, smoother and simulation smoother, for errors in state-space form.

    state_t = T_t state_(t-1) + disturbances,    error_t = Z_t state_t + noise

Variances are in units of σ². Everything here broadcasts over trailing axes, so particles or
columns may come last.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcens.core.model.band import Columns, push, shift
from jaxcens.core.model.variables import Packed, Rows, Scalar, State, is_observed
from jaxcens.core.numerics import parallel_scans
from jaxcens.core.numerics.linear import gaussian, times
from jaxcens.core.numerics.special import fast_log
from jaxcens.core.tunings.kernels import as_one_kernel, scan_rows

ByRow = Float[Array, "row *shape"]
ByState = Float[Array, "state *shape"]
Covariance = Float[Array, "state state *shape"]


class Block(NamedTuple):
    """A part of the state: the latest values of one autoregression."""

    coefficients: Float[Array, "*row lag"]
    variance: Float[Array, "*row"]  # of the disturbance
    loading: Float[Array, "*row seen"] | None = None  # its entries of Z; by default a single 1
    # A loading on earlier values needs them before the group begins. So on a group's first row
    # the whole block is drawn anew, with this covariance, which is zero on the other rows.
    start: Float[Array, "*row lag lag"] | None = None


class StateSpace(NamedTuple):
    """The matrices of all rows, or of one. Z adds up what the blocks load."""

    blocks: tuple[Block, ...]
    noise: Float[Array, "*row"]  # its variance, which is infinite where a row is not observed
    replicate: Bool[Array, "*row"] | None  # the state stays where it is

    @property
    def observed(self) -> Bool[Array, "*row"]:
        return self.noise < jnp.inf

    @property
    def normals(self) -> int:
        """How many a row needs: for each block, for each value of a start, and for the noise."""
        starts = (block.start.shape[-1] for block in self.blocks if block.start is not None)
        return len(self.blocks) + sum(starts) + 1

    def disturbances(self, normals: Float[Array, "part row"]) -> tuple[list[ByRow], Rows]:
        """Each block's, and the noise."""
        each, used = zip(_variances(self), normals, strict=False), len(self.blocks)
        shocks = [jnp.sqrt(variance) * z for variance, z in each]
        for place, block in enumerate(self.blocks):
            if block.start is not None:
                first, used = used, used + block.start.shape[-1]
                own = normals[first:used].T
                shocks[place] = _drawn_anew(block.start, own).at[:, 0].add(shocks[place])
        return shocks, jnp.sqrt(jnp.where(self.observed, self.noise, 0)) * normals[-1]


def _drawn_anew(start: Float[Array, "row lag lag"], normals: Float[Array, "row lag"]) -> ByRow:
    """S x is N(0, S) where x is N(0, S⁻¹). Every group starts as the first one does."""
    unit = jnp.eye(normals.shape[1], dtype=normals.dtype)
    inverse_root = jax.vmap(gaussian, (0, None, None), 1)(unit, start[0], 0 * unit[0])
    return times(start, times(inverse_root, normals[:, None])[:, None])


def state_space(series: Packed, state: State) -> StateSpace:
    """Each part adds its matrices. u is the first block."""
    real, replicate = series.age >= 0, None
    if series.steps is not None:
        replicate = real & (series.steps.of_row + 1 == shift(series.steps.of_row + 1, 1))
    unseen = jnp.where(is_observed(series), 0, jnp.inf).astype(series.lower.dtype)
    space = StateSpace((), unseen, replicate)
    for part in series.model:
        space = part.matrices(series, state, space)
    return space


def weighted(series: Packed, state: State, row: StateSpace, weight: Array) -> StateSpace:
    """The matrices of a state with no Student-t weights, given these."""
    for part in series.model:
        row = part.matrices(series, state._replace(weight=weight), row) if part.tails else row
    return row


def _along(values: ByState, x: ByState) -> ByState:
    """Shaped to multiply x along its first axis."""
    return values.reshape(len(values), *[1] * (x.ndim - values.ndim), *values.shape[1:])


def _edges(row: StateSpace) -> list[int]:
    return [0, *itertools.accumulate(len(block.coefficients) for block in row.blocks)]


def _split(row: StateSpace, x: ByState) -> Iterator[tuple[Block, ByState]]:
    return zip(row.blocks, jnp.split(x, _edges(row)[1:-1]), strict=True)


def _by_block(row: StateSpace, move: Callable[[ByState, ByState], ByState], x: ByState) -> ByState:
    def one(block: Block, part: ByState) -> ByState:
        moved = move(_along(block.coefficients, x), part)
        return moved if block.start is None else jnp.where(block.start[0, 0] > 0, 0, moved)

    moved = jnp.concatenate([*itertools.starmap(one, _split(row, x))])
    return moved if row.replicate is None else jnp.where(row.replicate, x, moved)


def transition(row: StateSpace, x: ByState) -> ByState:
    """T x."""
    return _by_block(row, lambda coefficients, x: push(x, (coefficients * x).sum(0)), x)


def _transposed(row: StateSpace, x: ByState) -> ByState:
    """T' x."""
    return _by_block(row, lambda c, x: c * x[0] + jnp.concatenate([x[1:], 0 * x[:1]]), x)


def _loaded(block: Block, x: ByState) -> Array:
    if block.loading is None:
        return x[0]
    return (_along(block.loading, x) * x[: len(block.loading)]).sum(0)


def signal(row: StateSpace, x: ByState) -> Array:
    """Z x."""
    each = zip(row.blocks, _edges(row), strict=False)
    return functools.reduce(jnp.add, (_loaded(block, x[first:]) for block, first in each))


def _placed(row: StateSpace, amounts: Iterable[Any], like: ByState) -> ByState:
    """Zeros, but for an amount at each block's latest value, or for several from there on."""
    units = np.eye(len(like), dtype=like.dtype).reshape(len(like), *[1] * (like.ndim - 1), -1)
    units = np.moveaxis(units, -1, 1)

    def one(first: int, amount: Any) -> ByState:
        each = amount if jnp.ndim(amount) == like.ndim else [amount]
        return functools.reduce(jnp.add, map(jnp.multiply, units[first:], each))

    return functools.reduce(jnp.add, map(one, _edges(row)[:-1], amounts))


def _seen(row: StateSpace, amount: Any, like: ByState) -> ByState:
    """Z' times an amount."""
    each = (amount if b.loading is None else b.loading * amount for b in row.blocks)
    return _placed(row, each, like)


def _variances(space: StateSpace) -> list[Array]:
    moves = 1 if space.replicate is None else ~space.replicate
    return [block.variance * moves for block in space.blocks]


def zero_state(space: StateSpace, *shape: int, axes: int = 1) -> ByState:
    """Any start will do, since a group's first rows do not look past it."""
    size = sum(block.coefficients.shape[1] for block in space.blocks)
    return jnp.zeros((size,) * axes + shape, space.noise.dtype)


def predicted_covariance(row: StateSpace, filtered: Covariance) -> Covariance:
    """T P T' + Q."""
    moved = transition(row, transition(row, filtered).swapaxes(0, 1))
    units = np.eye(len(moved), dtype=moved.dtype)
    spare = (..., *[None] * (moved.ndim - 2))
    for block, first, variance in zip(row.blocks, _edges(row), _variances(row), strict=False):
        moved += np.outer(units[first], units[first])[spare] * variance
        if block.start is not None:
            around = first, len(units) - first - len(block.start)
            moved += (jnp.pad(block.start, around) if any(around) else block.start)[spare]
    return moved


def measured(row: StateSpace, predicted: Covariance) -> tuple[Covariance, tuple[ByState, Array]]:
    """The filtered covariance; then the gain's factors, P Z' and the innovation's precision."""
    cross = signal(row, predicted)
    precision = 1 / (signal(row, cross) + row.noise)
    return predicted - cross[:, None] * cross * precision, (cross, precision)


def _one_row_alone(row: StateSpace, zero: Covariance) -> tuple[Covariance, Covariance, Covariance]:
    """What `parallel_scans.riccati` needs."""
    covariance, (cross, precision) = measured(row, predicted_covariance(row, zero))
    moved = transition(row, parallel_scans.identity(zero[None])[0])
    seen = signal(row, moved)
    return moved - cross[:, None] * seen * precision, covariance, seen[:, None] * seen * precision


def simulate(
    space: StateSpace, normals: Float[Array, "part row"], start: ByState | None = None
) -> ByRow:
    """The errors, from standard normals."""

    def step(state: ByState, given: tuple[StateSpace, list[Array]]) -> tuple[ByState, Array]:
        state = transition(given[0], state) + _placed(*given, state)
        return state, signal(given[0], state)

    shocks, noise = space.disturbances(normals)
    if start is None:
        return scan_rows(step, lambda: zero_state(space), (space, shocks)) + noise
    return jax.lax.scan(step, start, (space, shocks))[1] + noise


def _filtered_mean(
    row: StateSpace, before: ByState, gain: ByState, value: Array, shocks: Any = None
) -> tuple[ByState, Array]:
    """And the innovation. `shocks` are disturbances that are known."""
    mean = transition(row, before)
    mean = mean if shocks is None else mean + _placed(row, shocks, mean)
    innovation = value - signal(row, mean)
    return mean + _along(gain, mean) * innovation, innovation


def likelihood_sums(space: StateSpace, errors: Rows, parallel: bool) -> tuple[Scalar, Scalar]:
    """y' Σ⁻¹ y and log |Σ| for the observed errors y, whose covariance is Σ."""

    def step(before: tuple[ByState, Covariance, Scalar], given: tuple[StateSpace, Array]) -> Any:
        (mean, covariance, squares), (row, value) = before, given
        covariance, (cross, precision) = measured(row, predicted_covariance(row, covariance))
        mean, innovation = _filtered_mean(row, mean, cross * precision, value)
        return (mean, covariance, squares + precision * innovation**2), precision

    def in_one_pass(rows: tuple[StateSpace, Rows]) -> tuple[Scalar, Rows]:
        start = zero_state(space), zero_state(space, axes=2), jnp.zeros((), errors.dtype)
        (*_, squares), precision = jax.lax.scan(step, start, rows)
        return squares, precision

    # One pass is the sweep's inner loop, but its running sum needs the digits of float64.
    if errors.dtype != jnp.float64 or parallel:
        found = Filter.of(space, parallel)
        return (found.whiten(errors) ** 2).sum(), -fast_log(_or_one(found.precision)).sum()
    squares, precision = as_one_kernel(in_one_pass, (space, errors))
    fours = jnp.split(_or_one(precision), math.gcd(len(errors), 4))  # which saves logarithms
    return squares, -fast_log(functools.reduce(jnp.multiply, fours)).sum()


def _or_one(precision: Rows) -> Rows:
    """Far out in a proposal's tails, rounding can make one negative. Its 0 refuses the proposal."""
    return jnp.where(precision > 0, precision, precision == 0)


class Filter(NamedTuple):
    """The part of the filter that no value enters. Given it, each pass is a linear recursion."""

    parallel: bool  # take the rows in logarithmic depth, which suits a GPU
    space: StateSpace
    cross: Float[Array, "row state"]  # the predicted state's covariance with the signal
    precision: ByRow  # of each innovation; zero where the row is not observed

    @classmethod
    def of(cls, space: StateSpace, parallel: bool = False) -> "Filter":
        def step(filtered: Covariance, row: StateSpace) -> tuple[Covariance, Any]:
            return measured(row, predicted_covariance(row, filtered))

        start = functools.partial(zero_state, space, axes=2)
        if parallel and len(start()) <= parallel_scans.MOST_STATES:
            before = parallel_scans.riccati(*jax.vmap(_one_row_alone, (0, None))(space, start()))
            return cls(True, space, *jax.vmap(step)(before, space)[1])
        return cls(False, space, *scan_rows(step, start, space))

    def _scan(self, step: Any, shape: tuple[int, ...], *rows: Any, reverse: bool = False) -> Any:
        """`step` gets the carry, the row's transition, its P Z' and precision, and `rows`."""
        unused: Any = None  # a kernel would copy them
        blocks = tuple(block._replace(variance=unused) for block in self.space.blocks)
        moves = StateSpace(blocks, unused, self.space.replicate)
        return (parallel_scans.affine if self.parallel else scan_rows)(
            lambda carry, given: step(carry, *given),
            lambda: jnp.zeros(shape, self.cross.dtype),
            (moves, self.cross, self.precision, *rows),
            reverse,
        )

    def innovations(
        self, values: ByRow, shocks: list[Rows] | None = None, scale: Rows | None = None
    ) -> ByRow:
        """Each value less its prediction from the rows before; a row may hold several columns."""

        def step(filtered: ByState, row: Any, cross: Any, precision: Any, *given: Any) -> Any:
            value, shocks, scale = given
            mean, innovation = _filtered_mean(row, filtered, cross * precision, value, shocks)
            return mean, innovation if scale is None else scale * innovation

        return self._scan(step, (self.cross.shape[1], *values.shape[1:]), values, shocks, scale)

    def whiten(self, columns: Columns) -> Columns:
        """Independent N(0, σ²) under the model, as Q u is without noise."""
        return self.innovations(columns.T, scale=jnp.sqrt(self.precision)).T

    def _smooth(self, innovations: ByRow, output: Callable[[Array, Array, ByState], Any]) -> Any:
        """De Jong's (1989) backward pass, for the values y that have these innovations.

        `output` chooses from Σ⁻¹ y, the smoothed signal less the predicted one, and the score,
        which times a disturbance's variance is that disturbance, smoothed.
        """

        def step(later: ByState, row: Any, cross: Any, precision: Any, innovation: Any) -> Any:
            solved = precision * (innovation - (cross * later).sum(0))
            score = later + _seen(row, solved, later)
            return _transposed(row, score), output(solved, (cross * score).sum(0), score)

        return self._scan(step, self.cross.shape[1:], innovations, reverse=True)

    def draw_blocks(self, errors: ByRow, normals: Float[Array, "part row"]) -> list[ByRow]:
        """Each block's part of the signal, given the errors (Durbin and Koopman 2002).

        The errors less simulated ones are smoothed, and the simulated signal is added back. Feeding
        its disturbances to the filter does both at once. `normals` are N(0, σ²), as for `simulate`.
        The later blocks are rebuilt from their smoothed disturbances, and the first is the rest.
        """
        shocks, noise = self.space.disturbances(normals)
        values = errors - noise
        innovations = self.innovations(values, shocks)
        sizes = [block.coefficients.shape[1] for block in self.space.blocks]
        firsts = [*itertools.accumulate(sizes)][:-1]
        change, *scores = self._smooth(innovations, lambda _, c, s: (c, *(s[i] for i in firsts)))

        def step(before: ByState, row: Any, _: Any, __: Any, shocks: Any) -> tuple[ByState, Any]:
            row = row._replace(blocks=row.blocks[1:])
            state = transition(row, before) + _placed(row, shocks, before)
            return state, [*itertools.starmap(_loaded, _split(row, state))]

        each = zip(shocks[1:], _variances(self.space)[1:], scores, strict=True)
        smoothed = [shock + variance * score for shock, variance, score in each]
        later = self._scan(step, (sum(sizes[1:]),), smoothed) if smoothed else []
        return [values - innovations + change - sum(later), *later]

    def draw_signal(self, errors: ByRow, normals: Float[Array, "part row"]) -> ByRow:
        """The sum of that draw's blocks, which is the errors without their noise."""
        shocks, noise = self.space.disturbances(normals)
        values = errors - noise
        innovations = self.innovations(values, shocks)
        return values - innovations + self._smooth(innovations, lambda _, change, __: change)

    def _information(self, output: Callable[[Array, ByState], Any]) -> Any:
        """`output` chooses from the diagonal of Σ⁻¹, and how later rows weigh this row's gain."""

        def step(flat: Array, row: Any, cross: Any, precision: Any) -> tuple[Array, Any]:
            later, gain = flat.reshape(len(cross), *cross.shape), cross * precision
            through = (later * gain).sum(1)
            own = precision + (gain * through).sum(0)
            seen = _seen(row, 1, cross)
            information = later + seen[:, None] * (own * seen - through) - through[:, None] * seen
            earlier = _transposed(row, _transposed(row, information).swapaxes(0, 1))
            return earlier.reshape(flat.shape), output(own, through)

        return self._scan(step, (self.cross.shape[1] ** 2,), reverse=True)

    def _solved(self, errors: ByRow) -> ByRow:
        """Σ⁻¹ y."""
        return self._smooth(self.innovations(errors), lambda solved, *_: solved)

    def given_the_others(self, errors: ByRow) -> tuple[ByRow, ByRow]:
        """The mean and variance of each observed row's error, given all the other rows."""
        variance = 1 / jnp.where(self.space.observed, self._information(lambda own, _: own), 1)
        return errors - self._solved(errors) * variance, variance

    def one_by_one(self, errors: Rows, change: Callable[..., Array], *rows: Rows) -> Rows:
        """Change each row in turn, given all the others as they then stand. Returns the changes.

        `change` gets the step to the row's mean, its variance, and its entries of `rows`. A filter
        of the changes so far tells how they have moved that mean, so the whole pass is O(T).
        """
        own, through = self._information(lambda *both: both)
        variance = 1 / jnp.where(self.space.observed, own, 1)

        def ask(
            before: ByState, row: Any, gain: Any, solved: Any, through: Any, variance: Any
        ) -> Any:
            """The step to the row's mean, and the filter's state if the row stays as it is."""
            ahead = transition(row, before)
            expected = signal(row, ahead)
            return expected - (
                solved + (through * ahead).sum(0)
            ) * variance, ahead - gain * expected

        def step(before: ByState, row: Any, cross: Any, precision: Any, own: Any, rest: Any) -> Any:
            to_mean, after = ask(before, row, cross * precision, *own)
            found = change(to_mean, own[-1], *rest)
            return after + cross * precision * found, found

        own = self._solved(errors), through, variance
        if not self.parallel:
            return self._scan(step, self.cross.shape[1:], own, rows)
        gain = self.cross * self.precision[:, None]
        return parallel_scans.in_turn(
            ask, (self.space, gain, *own), gain, change, (variance, *rows)
        )
