"""Read the options that choose periods: months of the year, and windows of recent years."""

import contextlib
import math
import re
from collections.abc import Iterable
from typing import Any

from jaxcens.base.arguments import require_choice, require_number
from jaxcens.base.errors import InputError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)


A_YEAR = {"years": 1, "quarters": 4, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
A_YEAR |= {"hours": 8766, "minutes": 525_960, "seconds": 31_557_600}


def _is_list(value: Any) -> bool:
    scalar = isinstance(value, str) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not scalar


def _items(value: Any) -> list[Any]:
    """One value or several. Text may hold several, parted by commas."""
    given = list(value) if _is_list(value) else [value]
    return [part for one in given for part in (one.split(",") if isinstance(one, str) else [one])]


def _month(text: str) -> int | None:
    for number, name in enumerate(_MONTHS, 1):
        if re.fullmatch(rf"0?{number}(\.0)?", text) or (len(text) > 2 and name.startswith(text)):
            return number
    return None


def months_of(name: str, value: Any) -> tuple[int, ...]:
    """Numbers from 1 to 12, in order. A range such as 11-2 runs across New Year."""
    found: set[int] = set()
    for item in _items(value) or [""]:
        ends = [_month(end.strip()) for end in str(item).casefold().split("-")]
        first, last = ends[0], ends[-1]
        if first is None or last is None or len(ends) > 2:
            raise InputError(
                f"{name} is {value!r}; give months from 1 to 12, as in [6, 7, 8] or 'dec-feb'."
            )
        found |= {(first - 1 + later) % 12 + 1 for later in range((last - first) % 12 + 1)}
    return tuple(sorted(found))


def windows(name: str, value: Any) -> float | tuple[float, ...]:
    """Lengths in years, where the whole record is infinite. A list stays a list."""

    def years(item: Any) -> float:
        if item is None or str(item).strip() in ("all", "inf"):
            return math.inf
        with contextlib.suppress(ValueError):
            item = float(item) if isinstance(item, str) else item
        length = require_number(name, item)
        return int(length) if length.is_integer() else length

    found = tuple(dict.fromkeys(map(years, _items(value))))
    if not found:
        raise InputError(f"{name} is empty; give a number of years, or several as in [5, 10].")
    return found if _is_list(value) or found[1:] else found[0]


def window_name(years: Any) -> str:
    """A user's own column may be called window too, and hold any label."""
    if not isinstance(years, int | float):
        return str(years)
    return "all years" if years == math.inf else f"last {years:g} years"


def time_unit(name: str, value: Any) -> str:
    """In the plural."""
    unit = f"{value.lower().removesuffix('s')}s" if isinstance(value, str) else value
    require_choice(name, unit if isinstance(unit, str) and unit in A_YEAR else value, A_YEAR)
    return unit


Period = tuple[int, int]


def two_periods(name: str, value: Any) -> tuple[Period, Period] | None:
    """Each is a year, its first and last years, or text such as 2000-2004. True names none."""
    if value is None or isinstance(value, bool) or str(value) == "all":
        return None
    each = [
        re.split(r"\s*(?:[-–:]|to)\s*", i.strip()) if isinstance(i, str) else _items(i)
        for i in _items(value)
    ]
    if len(each) == 2 and all(
        len(ends) in (1, 2) and all(re.fullmatch(r"\d{4}", str(end)) for end in ends)
        for ends in each
    ):
        before, after = ((int(ends[0]), int(ends[-1])) for ends in each)
        if before[0] <= before[1] < after[0] <= after[1]:
            return before, after
    raise InputError(
        f"{name} is {value!r}; give two periods, the earlier first and with no year in both, as in "
        "[(2000, 2004), (2014, 2018)] (--change 2000-2004,2014-2018)."
    )
