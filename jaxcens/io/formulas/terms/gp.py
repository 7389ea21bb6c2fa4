"""`gp(x, …)`: a Gaussian process, as columns whose coefficients are independent normal.

Its kernel is a product of Matérn 5/2 kernels with fixed lengths. The columns are products of their
leading eigenfunctions, which die away beyond the data, so the curve reverts to the other terms.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcens.base.arguments import require_number, require_whole
from jaxcens.base.doubts import note
from jaxcens.base.errors import InputError
from jaxcens.io.formulas.terms.term import Term

Values = Float[np.ndarray, " row"]
Columns = Float[np.ndarray, "row column"]
_MOST_COLUMNS = 24, 48, 72  # for one, two and three variables
_ROWS_A_COLUMN = 3
_FAINTEST = 1e-4  # a column's variance, over the first one's
_KNOTS, _HARMONICS = 97, 12


class Variable(NamedTuple):
    values: Values
    cyclic: bool = False  # they are then angles


def matern(distance: np.ndarray) -> np.ndarray:
    r = np.sqrt(5) * np.abs(distance)
    return (1 + r + r**2 / 3) * np.exp(-r)


class _Line(NamedTuple):
    """Nyström's method, on even knots across the fitted range."""

    knots: Float[np.ndarray, " knot"]
    length: float
    sums: Float[np.ndarray, "side power knot column"]  # over the knots from each to that end
    variances: Float[np.ndarray, " column"]

    @classmethod
    def of(cls, x: Values, length: Any) -> "_Line":
        if not np.ptp(x):
            raise InputError("A variable of gp() is constant; take it out.")
        length = x.std() if length is None else require_number("The length of gp()", length)
        knots = np.linspace(x.min(), x.max(), _KNOTS)
        sizes, axes = np.linalg.eigh(matern((knots[:, None] - knots) / length))
        kept = np.flatnonzero(sizes > 1e-9 * sizes[-1])[::-1]
        # No eigenfunction is zero at an end, so that fixes its sign on any machine.
        weights = axes[:, kept] * np.sign(axes[0, kept]) / np.sqrt(sizes[kept])
        D = np.sqrt(5) / length * np.abs(knots[:, None] - knots)
        terms = np.exp(-D) * [1 + D + D**2 / 3, 1 + 2 * D / 3, D**0 / 3]
        sums = np.array([np.tril(terms), np.triu(terms)]) @ weights
        return cls(knots, length, sums, sizes[kept] / _KNOTS)

    def at(self, x: Values, count: int) -> Columns:
        """The kernel at the knots, times each eigenvector.

        The knots on one side of x add up to a quadratic times an exponential, in its distance from
        the nearest of them. So a row costs two of those, and not a kernel for each knot.
        """
        found, scale = np.zeros((len(x), count)), np.sqrt(5) / self.length
        below = np.searchsorted(self.knots, x, "right") - 1
        for sums, nearest in zip(self.sums, (below, below + 1), strict=True):
            knot = np.clip(nearest, 0, _KNOTS - 1)
            a, b, c = sums[:, knot, :count]
            r = scale * np.abs(x - self.knots[knot])[:, None]
            found += (knot == nearest)[:, None] * np.exp(-r) * (a + r * (b + r * c))
        return found

    def nearest(self, x: Values) -> Values:
        return np.clip(x, self.knots[0], self.knots[-1])


class _Circle(NamedTuple):
    """A constant, and then a sine and a cosine for each harmonic, with Matérn's spectrum."""

    variances: Float[np.ndarray, " column"]

    @classmethod
    def of(cls, _: Values, share: Any) -> "_Circle":
        length = 1 if share is None else 2 * np.pi * require_number("The length of gp()", share)
        spectrum = (5 + (length * (np.arange(1, 2 * _HARMONICS + 2) // 2)) ** 2) ** -3.0
        return cls(spectrum / spectrum.sum())

    def at(self, angle: Values, count: int) -> Columns:
        place = np.arange(count)
        waves = np.cos((place + 1) // 2 * angle[:, None] - place % 2 * np.pi / 2)
        return waves * np.sqrt(self.variances[:count] * np.minimum(place + 1, 2))

    def nearest(self, angle: Values) -> Values:
        return angle


def _learnt(variables: Sequence[Variable], length: Any, size: Any) -> dict[str, Any]:
    lengths = list(length) if isinstance(length, list | tuple) else [length] * len(variables)
    if len(lengths) != len(variables):
        raise InputError("gp() needs a length for each variable, or one for all; correct length=.")
    each = zip(variables, lengths, strict=True)
    axes = [(_Circle if one.cyclic else _Line).of(one.values, own) for one, own in each]
    variances = functools.reduce(np.multiply.outer, (axis.variances for axis in axes))
    # Rounded, so that ties fall the same way on any machine.
    faintness = np.round(np.log(variances.max() / variances).ravel(), 6)
    usual = np.clip(len(variables[0].values) // _ROWS_A_COLUMN, 4, _MOST_COLUMNS[len(axes) - 1])
    usual = min(usual, (faintness < -np.log(_FAINTEST)).sum())
    count = usual if size is None else require_whole("The size of gp()", size, 1)
    chosen = np.argsort(faintness, kind="stable")[:count]
    return {"axes": axes, "chosen": np.unravel_index(chosen, variances.shape)}


class GaussianProcess(Term):
    name = "gp"
    basis = penalised = True
    sizes = ()

    def _variable(self, x: Any) -> Variable:
        if isinstance(x, dict) and "sin1" in x:
            return Variable(np.arctan2(x["sin1"], x["cos1"]), cyclic=True)
        if isinstance(x, dict) or np.ndim(x) != 1:
            raise InputError(
                "gp() takes columns, expressions and season(); name length= and size=."
            )
        return Variable(self.numbers(x))

    def _curves(self, x: Float[np.ndarray, "variable row"]) -> Columns:
        each = zip(x, self.state["axes"], self.state["chosen"], strict=True)
        factors = (axis.at(own, kept.max() + 1).T[kept] for own, axis, kept in each)
        return functools.reduce(np.multiply, factors).T

    def columns(self, *given: Any, length: Any = None, size: Any = None) -> dict[str, Values]:
        """The last holds the variance that is lost beyond the data."""
        variables = [self._variable(x) for x in given]
        if not 1 <= len(variables) <= len(_MOST_COLUMNS):
            raise InputError("gp() takes one to three variables; for more, add several gp() terms.")
        x = np.array([one.values for one in variables])
        if not np.isfinite(x).all():
            return {"curve 1": x.sum(0)}  # for the caller to name the rows
        if not self.state:
            self.state |= _learnt(variables, length, size)
        each = zip(x, self.state["axes"], strict=True)
        nearest = np.array([axis.nearest(own) for own, axis in each])
        curves, lost, beyond = self._curves(x), np.zeros(x.shape[1]), (nearest != x).any(0)
        if beyond.any():
            squares = self._curves(nearest[:, beyond]) ** 2 - curves[beyond] ** 2
            lost[beyond] = np.sqrt(np.maximum(squares.sum(1), 0))
        return {f"curve {j}": column for j, column in enumerate([*curves.T, lost], 1)}

    def doubt(self, text: str, alone: Term) -> None:
        each = zip(self.state["axes"], alone.state["axes"], self.state["chosen"], strict=True)
        for axis, own, chosen in each:
            if isinstance(axis, _Line) and own.length < axis.length / 2.5:
                note(
                    "shape",
                    f"{text} takes its lengths from all the series, and one of its variables has "
                    f"{own.length / axis.length:.2g} of that spread here, so the curve may be "
                    "lost; fit this series alone, or bring the variable to one scale in all of "
                    "them.",
                )
            elif isinstance(axis, _Line) and np.ptp(axis.knots) > 2 * axis.length * (
                chosen.max() + 1
            ):
                note(
                    "shape",
                    f"A variable of {text} spans {np.ptp(axis.knots) / axis.length:.0f} lengths, "
                    f"which {len(chosen)} columns cannot follow.",
                    "raise its size= or length=, or take the logarithm of a skewed variable.",
                )
