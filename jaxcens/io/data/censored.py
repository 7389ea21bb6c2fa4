"""Every observation is an interval."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcens.base.arguments import require_number
from jaxcens.base.arrays import as_floats, index_of, per_row, warn_of_indexes
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows
from jaxcens.io.data.domain import Mask, Values, refuse_outside
from jaxcens.io.data.transform import Step, Transform, forward, has_power, undo
from jaxcens.io.text.vocabulary import KINDS

# What each of a Censored's arrays holds on a row with no observation.
BLANK = {
    "lower": -np.inf,
    "upper": np.inf,
    "floor": np.nan,
    "ceiling": np.nan,
    "unknown_limit": False,
}


class Censored:
    """A response that is known to lie between `lower` and `upper`, row by row.

    Equal bounds mean a measured row, one infinite bound a censored row, and two finite bounds an
    interval. Two infinite bounds, or two NaNs, mean a missing row. The attribute `index` is that of
    the pandas Series that it came from, and `notes` say how words were read.

    Args:
        lower: Each row's lower bound, which may be -inf.
        upper: Each row's upper bound, which may be inf.
        floor: The instrument's lower limit, where it is known. Predictive checks use it.
        ceiling: The same for its upper limit.
        unknown_limit: Marks the rows that are censored at one limit that is to be estimated. Their
            finite bound is the most extreme measured value.
        transform: The transforms that have been applied.

    Examples:
        >>> import numpy as np
        >>> import jaxcens as jc
        >>> jc.Censored([0.4, -np.inf, 1], [0.4, 0.1, 2]).interval.tolist()
        [False, False, True]
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        floor: ArrayLike = np.nan,
        ceiling: ArrayLike = np.nan,
        unknown_limit: ArrayLike = False,
        transform: Transform = (),
    ) -> None:
        low, high = as_floats("lower", lower), as_floats("upper", upper)
        if low.shape != high.shape or low.ndim not in (1, 2):
            raise InputError(
                f"lower has shape {low.shape} and upper has shape {high.shape}; "
                "give one of each for every row."
            )
        refuse_rows(
            np.isnan(low) != np.isnan(high),
            "One bound is NaN in {rows}; write -inf or inf for an open end, "
            "or NaN in both for a missing value.",
        )
        refuse_rows(low > high, "lower is above upper in {rows}; swap or correct the bounds.")
        message = "The value is infinite in {rows}; give its limit, or NaN if it is missing."
        refuse_rows((low == np.inf) | (high == -np.inf), message)
        self.lower: Values = np.where(np.isnan(low), -np.inf, low)
        self.upper: Values = np.where(np.isnan(high), np.inf, high)
        self.floor: Values = per_row("floor", floor, low.shape)
        self.ceiling: Values = per_row("ceiling", ceiling, low.shape)
        self.unknown_limit: Mask = per_row("unknown_limit", unknown_limit, low.shape) != 0
        self.transform = transform
        warn_of_indexes(lower=lower, upper=upper)
        self.index: Any = index_of(lower, upper)
        self.notes: tuple[str, ...] = ()
        # Empty where words or bounds state the side; "flag" or "limit" where that leaves it to
        # `side=`; "detection" for a flag of yes and no whose name gives it.
        self.side_from = ""
        if self.unknown_limit.any():
            self._bound_unknown_limit()

    def _bound_unknown_limit(self) -> None:
        left, right = self.unknown_limit & self.left, self.unknown_limit & self.right
        if left.any() and right.any():
            raise InputError("Limits are unknown on both sides; give the limit of one side.")
        if (self.unknown_limit.any(-1) & ~self.measured.any(-1)).any():
            raise InputError("A limit cannot be estimated with no measured value; give the limit.")
        least = np.where(self.measured, self.lower, np.inf).min(-1, keepdims=True)
        most = np.where(self.measured, self.lower, -np.inf).max(-1, keepdims=True)
        self.lower = np.where(right, most, self.lower)
        self.upper = np.where(left, least, self.upper)
        self.unknown_limit = left | right

    @property
    def measured(self) -> Mask:
        return self.lower == self.upper

    @property
    def left(self) -> Mask:
        return np.isinf(self.lower) & np.isfinite(self.upper)

    @property
    def right(self) -> Mask:
        return np.isfinite(self.lower) & np.isinf(self.upper)

    @property
    def interval(self) -> Mask:
        return np.isfinite(self.lower) & np.isfinite(self.upper) & ~self.measured

    @property
    def missing(self) -> Mask:
        return np.isinf(self.lower) & np.isinf(self.upper)

    @property
    def recorded(self) -> Values:
        """One number a row: the value, the limit, the middle of the interval, or NaN."""
        low = np.where(np.isinf(self.lower), self.upper, self.lower)
        high = np.where(np.isinf(self.upper), self.lower, self.upper)
        return np.where(self.missing, np.nan, low) / 2 + high / 2

    @property
    def untransformed(self) -> Values:
        """`recorded`, in the file's units."""
        return undo(self.transform, self.recorded)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lower.shape

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in BLANK}

    def log(self) -> "Censored":
        """The natural logarithm. An interval from 0 becomes left-censored."""
        return self.transformed(("log", math.e))

    def boxcox(self, power: float | None = None) -> "Censored":
        """A Box-Cox transform, whose power the fit estimates unless it is given.

        The bounds become logarithms, and the model takes their power.
        """
        known = None if power is None else require_number("power", power, -np.inf)
        return self.log().transformed(("boxcox", known))

    def transformed(self, step: Step, cells: Any = None) -> "Censored":
        """`cells` is the column that the values were read from, for messages."""
        name, constant = step
        if has_power(self.transform):
            raise InputError("boxcox must be the last transform; apply the others before it.")
        lower, upper = forward(step, self.lower), forward(step, self.upper)
        if name in ("log", "power"):
            outside = self.upper <= 0 if name == "log" else self.upper < 0
            result = "logarithm" if name == "log" else "root or power"
            refuse_outside(result, outside, undo(self.transform, self.upper), self.measured, cells)
            lower = np.where((self.lower <= 0) & ~self.measured, -np.inf, lower)
        floor, ceiling = forward(step, self.floor), forward(step, self.ceiling)
        if name == "multiply" and constant < 0:
            lower, upper, floor, ceiling = upper, lower, ceiling, floor
        steps, ends = (*self.transform, step), {"floor": floor, "ceiling": ceiling}
        changed = self.changed(lower=lower, upper=upper, **ends, transform=steps)
        changed.index = self.index
        return changed

    def changed(self, **changes: Any) -> "Censored":
        """With some of its arrays, or its transform, replaced."""
        changed = Censored(**{**self.arrays(), "transform": self.transform, **changes})
        changed.notes, changed.side_from = self.notes, self.side_from
        return changed

    def noted(self, *notes: str) -> "Censored":
        noted = copy.copy(self)
        noted.notes += notes
        return noted

    def take(self, rows: np.ndarray) -> "Censored":
        """The given rows of one series, with a missing value for each -1."""
        arrays = {k: np.where(rows < 0, BLANK[k], v[rows]) for k, v in self.arrays().items()}
        return self.changed(**arrays)

    def without(self, rows: Mask) -> "Censored":
        """With these rows missing."""
        return self.take(np.where(rows, -1, np.arange(len(self))))

    def __getitem__(self, index: Any) -> "Censored":
        part = self.changed(**{k: np.atleast_1d(v[index]) for k, v in self.arrays().items()})
        part.notes = ()
        if self.index is not None and self.lower.ndim == 1:
            part.index = self.index[np.atleast_1d(np.arange(len(self))[index])]
        return part

    def __len__(self) -> int:
        return len(self.lower)

    def __iter__(self) -> Iterator["Censored"]:
        return (self[index] for index in range(len(self)))

    def __neg__(self) -> "Censored":
        return self.transformed(("multiply", -1.0))

    def counts(self) -> dict[str, int]:
        return {kind: int(getattr(self, kind).sum()) for kind in KINDS}

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {kind}" for kind, count in self.counts().items() if count)
        return f"Censored(shape {self.shape}: {counts})"
