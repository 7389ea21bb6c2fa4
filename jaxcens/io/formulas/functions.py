"""The functions that make predictors: `trend`, `season`, the smooths and the cubic splines."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcens.base.arguments import require_choice, require_number, require_whole
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError
from jaxcens.base.periods import A_YEAR
from jaxcens.io.formulas import gp, smooths
from jaxcens.io.formulas.parsing import CYCLES, DAYS
from jaxcens.io.tables.expressions import NAMESPACE
from jaxcens.io.text.dates import as_numbers, as_times, calendar_years, is_dated

Shift = Callable[[np.ndarray], np.ndarray]


def season(
    time: Any, harmonics: Any = 1, period: Any = "year", *, unit: str | None = None
) -> dict[str, np.ndarray]:
    """Sines and cosines with 1 … `harmonics` cycles a period."""
    if isinstance(harmonics, str):
        harmonics, period = 1, harmonics
    if not isinstance(period, str):
        phase = as_numbers(as_times(time)) / require_number("The season's period", period)
    else:
        require_choice("The season's period", period, tuple(CYCLES))
        if CYCLES[period] == "year":
            phase = calendar_years(time, unit)
        elif is_dated(times := as_times(time)):
            phase = as_numbers(times) / DAYS[CYCLES[period]]
        elif unit:
            phase = calendar_years(times, unit) * A_YEAR["days"] / DAYS[CYCLES[period]]
        else:
            raise InputError(f"period={period!r} needs dates; give the period as a number.")
    angle = 2 * np.pi * (phase % 1)
    cycles = range(1, require_whole("The number of harmonics", harmonics, 1) + 1)
    return {f"{wave.__name__}{k}": wave(k * angle) for k in cycles for wave in (np.sin, np.cos)}


def _spanning_intercept(spline: Any) -> Any:
    """formulaic does not know that a cubic spline's columns sum to one, and so keeps them all."""
    from formulaic import FactorValues

    def basis(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        columns = dict(spline(x, *arguments, _state=_state, **options))
        free = _state["constraints"] is None
        return FactorValues(
            columns, kind="numerical", spans_intercept=free, drop_field=1, format="{name}[{field}]"
        )

    return basis


def _taking_all(transform: Any) -> Any:
    """formulaic would apply a transform to each column of a season that came first."""
    return functools.wraps(transform)(lambda *each, **options: transform(each, **options))


def context(shift: Shift | None = None, unit: str | None = None) -> dict[str, Any]:
    """What a formula may call. `shift` moves the years that `trend` and the smooths see.

    `unit` is that of times that are numbers.
    """
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    def trend(time: Any, _state: Any = None) -> np.ndarray:
        """Years since the start of the first year."""
        found = calendar_years(time, unit)
        origin = _state.setdefault("origin", np.floor(np.nanmin(found)))
        return (found if shift is None else shift(found)) - origin

    def numbers(function: str, x: Any) -> np.ndarray:
        if np.asarray(x).dtype.kind != "M":
            return as_floats(f"The argument of {function}()", x)
        return calendar_years(x) if shift is None else shift(calendar_years(x))

    def smooth(x: Any, knots: Any = None, _state: Any = None) -> dict[str, np.ndarray]:
        return smooths.basis(numbers("smooth", x), knots, _state)

    def variable(x: Any) -> gp.Variable:
        if isinstance(x, dict) and "sin1" in x:
            return gp.Variable(np.arctan2(x["sin1"], x["cos1"]), cyclic=True)
        if isinstance(x, dict) or np.ndim(x) != 1:
            raise InputError(
                "gp() takes columns, expressions and season(); name length= and size=."
            )
        return gp.Variable(numbers("gp", x))

    def process(each: Any, length: Any = None, size: Any = None, _state: Any = None) -> Any:
        return gp.basis([*map(variable, each)], length, size, _state)

    stateful = {name: _spanning_intercept(TRANSFORMS[name]) for name in ("cr", "cc")}
    stateful |= {"trend": trend, "smooth": smooth, "gp": process}
    offset = functools.partial(as_floats, "The argument of offset()")
    plain = {"season": functools.partial(season, unit=unit), "offset": offset}
    found = NAMESPACE | plain | {k: stateful_transform(f) for k, f in stateful.items()}
    return found | {"gp": _taking_all(found["gp"])}
