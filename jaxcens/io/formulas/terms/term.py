"""What a function in a formula says of itself."""

import ast
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from jaxcens.base.arrays import as_floats
from jaxcens.io.tables.expressions import TERMS
from jaxcens.io.text.dates import calendar_years

Shift = Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass
class Term:
    """A subclass with a `name` and `columns` can be called in any formula.

    A saved result holds its formula and its fitted rows, from which the term learns again.
    """

    name: ClassVar[str] = ""
    use: ClassVar[str | None] = None  # TIME or CATEGORY, if it reads its arguments as such
    learns: ClassVar[bool] = True  # it has a `state`
    basis: ClassVar[bool] = False  # its coefficients mean little one by one
    sizes: ClassVar[tuple[int, ...]] = (1,)  # the places of the arguments that size a basis
    # Its columns called "curve 1", "curve 2", … have independent normal coefficients, whose sd is
    # estimated. It must be a factor of its own, and takes dates through `numbers`.
    penalised: ClassVar[bool] = False
    has_line: ClassVar[bool] = False  # a straight one, beside its curves; or else time gets one

    state: dict[str, Any] = dataclasses.field(default_factory=dict)  # learnt from the fitted rows
    shift: Shift | None = None  # moves the years that it sees, so that a trend can be found
    unit: str | None = None  # of times that are numbers

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            TERMS[cls.name] = cls

    # From the call's arguments to one array, or a dict of them by name. The first call is on the
    # fitted rows, and fills `state` for any new rows.
    columns: ClassVar[Callable[..., Any]]

    def years(self, times: Any) -> np.ndarray:
        years = calendar_years(times, self.unit)
        return years if self.shift is None else self.shift(years)

    def numbers(self, x: Any) -> np.ndarray:
        """With dates as years."""
        if np.asarray(x).dtype.kind == "M":
            return self.years(x)
        return as_floats(f"The argument of {self.name}()", x)

    def doubt(self, text: str, alone: "Term") -> None:
        """Check what a penalised term learnt, beside what one series `alone` would teach it."""

    @classmethod
    def cycles(cls, call: ast.Call) -> list[str | None]:
        """Those of the calendar that it follows, and None for any other period."""
        return []

    @classmethod
    def function(cls, shift: Shift | None, unit: str | None) -> Any:
        """As formulaic calls it."""
        from formulaic.utils.stateful_transforms import stateful_transform

        def columns(arguments: Any, _state: Any = None, **options: Any) -> Any:
            return cls({} if _state is None else _state, shift, unit).columns(*arguments, **options)

        # Packed, or formulaic would make a call for each column of a first argument with several.
        def packed(*arguments: Any, **options: Any) -> Any:
            return inner(arguments, **options)

        inner = stateful_transform(columns) if cls.learns else columns
        return functools.wraps(inner)(packed)


class Lookback(Term):
    """It needs other rows, so it becomes a column before the other terms are evaluated."""

    sources: tuple[str, ...]  # the columns that it reads

    def __init__(self, call: ast.Call, text: str) -> None:
        """Reads the call, or refuses it."""


def term_of(name: str) -> type[Term]:
    """A plain function, such as log, is the base class."""
    return TERMS.get(name, Term)
