"""Dates that a table spreads over several columns."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_text
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, as_argument, listed
from jaxcens.base.periods import A_YEAR
from jaxcens.base.rows import name_rows, refuse_rows, rows_labelled
from jaxcens.io.tables.names import find_column, has_column
from jaxcens.io.tables.ownership import spaced
from jaxcens.io.text.dates import as_times, is_dated, month_number, read_times

_PARTS = {
    "year": r"year|yr|yyyy|jahr|ann[eé]e|a[nñ]o|^y$",
    "dayofyear": r"doy|yday|julian|day.?of.?year",
    "quarter": r"quarter|qtr|^q$",
    "month": r"month|^mon?$|^mm$|monat|mois|^mes$|^m$",
    "day": r"day|^dd$|^dy$|tag|jour|d[ií]a$|^d$",
    "hour": r"hour|^hr$|^hh$|stunde|heure|^h$",
    "minute": r"minute|^min$",
    "second": r"second|^sec$",
}
_CLOCK_NAME = re.compile(r"time|clock|hh_?mm|hour.?min|zeit|hora")
_RANGES = {"dayofyear": (1, 366), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
_RANGES |= {"year": (1000, 3000), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}


def time_parts(time: Any, columns: Collection[Any]) -> tuple[str, ...]:
    """The columns that "Year,Month,Day", or a list of them, names. Empty for any other time."""
    if isinstance(time, str) and time not in columns and re.fullmatch(r"[^(]*,.*", time):
        return tuple(find_column(name.strip(), columns) for name in time.split(","))
    if isinstance(time, list | tuple) and all(has_column(name, columns) for name in time):
        return tuple(find_column(name, columns) for name in time)
    return ()


def joined_time(table: pd.DataFrame, names: Sequence[str], dates: str | None = None) -> pd.Series:
    first = table[names[0]]
    if len(names) == 1:
        return first
    last = table[names[-1]]
    if _is_clock(last, names[:-1]):
        day = read_times(joined_time(table, names[:-1]), dates)
        if isinstance(day, pd.DatetimeIndex):
            message = f"There is no {last.name} in {{rows}}; fill it in, or give the date alone."
            timed = last.notna().to_numpy()
            refuse_rows(~timed & day.notna(), message)
            clock = pd.Series("00:00", table.index, dtype="str")
            with rows_labelled(table.index[timed]):
                clock[timed] = _with_colons(last[timed]).to_numpy()
            ends_day = clock.str.fullmatch(r"24:00(?::00)?").to_numpy(bool)
            day = day.tz_localize(None) + pd.to_timedelta(ends_day.astype(int), unit="D")
            text = day.strftime("%Y-%m-%d") + " " + clock.mask(ends_day, "00:00")
            return pd.Series(read_times(text), table.index)
    parts = {part: _whole(table[name], part) for part, name in _named_parts(names).items()}
    month = 3 * parts["quarter"] - 2 if "quarter" in parts else 1
    calendar = {"year": parts["year"], "month": parts.get("month", month)}
    start = pd.to_datetime(pd.DataFrame(calendar | {"day": parts.get("day", 1)}), errors="coerce")
    days = pd.to_timedelta(parts.get("dayofyear", 1) - 1, unit="D")
    blank = pd.DataFrame(parts).isna().any(axis=1)
    impossible = ~blank & ((start + days).dt.year != parts["year"])
    message = f"{listed(names)} give no date in {{rows}}; correct the cells."
    refuse_rows(impossible.to_numpy(), message)
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return (start + days + pd.to_timedelta(seconds, unit="s")).dt.as_unit("us")


def _part(name: Any) -> str | None:
    tried = sorted(_PARTS, key="dayofyear".__ne__)
    return next((p for p in tried if re.search(_PARTS[p], str(name).casefold())), None)


def _is_clock(column: pd.Series, before: Sequence[str]) -> bool:
    """Whether the last of a time's columns may be the whole time of day."""
    parts, part = set(map(_part, before)), _part(column.name)
    if len(before) > 1 and (not parts & {"day", "dayofyear"} or "hour" in parts or len(before) > 3):
        return False
    if column.dropna().astype("str").str.contains(":").any():
        return True
    named = _CLOCK_NAME.search(str(column.name).casefold()) and part not in ("minute", "second")
    if len(before) == 1:
        return bool(named) or part in (None, "hour")
    large = pd.to_numeric(column, errors="coerce").gt(0).any() and not _are_hours(column)
    return bool((named or part == "hour") and large)


def _are_hours(column: pd.Series) -> bool:
    """In a column called hour, a stray 99 or 1307 is a fault and does not make minutes of 7."""
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    numbers = numbers[numbers > 0]
    usual = numbers.median() if _part(column.name) == "hour" else numbers.max()
    return usual <= 24 and not as_text(column).str.fullmatch(r"00\d\d+").any()


def _with_colons(column: pd.Series) -> pd.Series:
    """1307, 907 and 130700 as 13:07:00, 09:07:00 and 13:07:00. Cells with a colon are kept."""
    text = as_text(column).str.strip()
    bare = ~text.str.contains(":").to_numpy(bool)
    if bare.all() and _are_hours(column):
        if _part(column.name) != "hour":
            raise InputError(
                f"The numbers in {column.name} may be hours, or minutes after midnight; call the "
                "column Hour if they are hours, or write them as 00:07."
            )
        return _whole(column, "hour").map("{:02.0f}:00".format).astype("str")
    if not bare.any():
        return text
    digits = text.str.extract(r"^([0-9]{1,6})(?:\.0| ?(?i:h|hrs?))?$")[0]
    width, number = digits.str.len().astype(float), digits.astype(float)
    short = (width <= 4) & (number > 0)
    # Among times with seconds, 1307 is 00:13:07 if the record runs through the night.
    if digits.str.match("0.", na=False).any() or not number.between(10_000, 49_999).any():
        if (width > 4).any() and short.any():
            message = f"{column.name} has times with seconds, but {name_rows(short, column)}"
            note("file", f"{message} gave hours and minutes; if not, write them as 00:13:07.")
        number = number.mask(short, 100 * number)
    valid = (number <= 240_000) & (number % 10_000 < 6000) & (number % 100 < 60)
    refuse_rows(
        bare & ~valid.to_numpy(bool),
        f"{column.name} is not a time of day in {{rows}}; write it as 13:07 or 1307, or give the "
        "date alone.",
        column,
    )
    padded = number.map("{:06.0f}".format).astype("str")
    return text.mask(bare, padded.str[:2] + ":" + padded.str[2:4] + ":" + padded.str[4:])


def _named_parts(names: Sequence[str]) -> dict[str, str]:
    """By their names where each says what it is, and else in the order year, month, day."""
    said = [_part(name) for name in names]
    usual = ["year", "month", "day", "hour", "minute", "second"][: len(names)]
    if None in said and len(usual) == len(names) and len(names) > 2:
        said = [given or default for given, default in zip(said, usual, strict=True)]
    found = dict(zip(said, names, strict=True))
    if None in found or len(found) < len(names) or "year" not in found:
        raise InputError(
            f"Cannot make a time of {listed(names)}; give a date and a time of day, or columns "
            "called year, month, day, hour, minute and second (or quarter, or doy)."
        )
    if re.search("water|fiscal|financial|hydro", str(found["year"]).casefold()):
        message = f"{found['year']} was taken as the calendar year"
        doubt("columns", f"{message}; if its year starts in another month, give the calendar year.")
    return {str(part): name for part, name in found.items()}


def _whole(column: pd.Series, part: str) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if part in ("month", "quarter") and numbers.isna().any():
        text = as_text(column).str.casefold().str.strip(" .")
        named = text.map(month_number, "ignore") if part == "month" else text.str.lstrip("q")
        numbers = numbers.fillna(pd.to_numeric(named, errors="coerce"))
    least, most = _RANGES[part]
    refuse_rows(
        (column.notna() & ~numbers.isin(np.arange(least, most + 1))).to_numpy(),
        f"{column.name} is taken as the {part}, but is not a whole number from {least} to {most} "
        "in {rows}; correct the cells, or the order of the columns.",
        column,
    )
    return numbers


def times_in(X: pd.DataFrame, column: str, parts: tuple[str, ...]) -> Any:
    if has_column(column, X):
        return X[find_column(column, X)]
    if parts and all(has_column(part, X) for part in parts):
        return joined_time(X, [find_column(part, X) for part in parts])
    dated = isinstance(X.index, pd.DatetimeIndex | pd.PeriodIndex)
    return X.index if X.index.name == column or (dated and column == "index") else None


_SHORT = {"years": "yr", "weeks": "wk", "hours": "hr", "minutes": "min", "seconds": "sec"}


def require_years(column: pd.Series, unit: str | None) -> None:
    """For a trend, times that are numbers must be calendar years, or have a unit."""
    if unit or column.dtype.kind == "M" or is_dated(as_times(column.dropna()[:50])):
        return
    times = as_times(column.dropna())
    if is_dated(times) or not len(times):
        return
    words = {word.removesuffix("s") for word in re.findall("[a-z]+", spaced(column.name))}
    said = [unit for unit in A_YEAR if {unit[:-1], _SHORT.get(unit)} & words]
    low, middle, high = np.quantile(times, [0.1, 0.5, 0.9])  # a slip is named later, by its row
    counts = said and "years" not in said and not 1800 < low <= high < min(low + 150, 2100)
    if not (1000 <= low <= high <= 3000) or counts or (high - low > 300 and middle > 2100):
        remedy = f"say what they count with time_unit= (--time-unit): {', '.join(A_YEAR)}"
        if said:
            remedy = f"if they count {said[0]}, pass {as_argument('time_unit', said[0])}"
        raise InputError(
            f"The times in {column.name} run from {times.min():.10g} to {times.max():.10g}, and "
            f"are not dates or calendar years; {remedy}."
        )
