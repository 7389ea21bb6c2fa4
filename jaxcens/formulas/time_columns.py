"""Dates that a table spreads over several columns."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_text
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.formulas.expressions import find_column
from jaxcens.text.dates import month_number, read_times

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
_RANGES = {"dayofyear": (1, 366), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
_RANGES |= {"year": (1000, 3000), "hour": (0, 24), "minute": (0, 59), "second": (0, 59)}


def time_parts(time: Any, columns: Collection[Any]) -> tuple[str, ...]:
    """The columns that "Year,Month,Day", or a list of them, names. Empty for any other time."""
    if isinstance(time, str) and time not in columns and re.fullmatch(r"[^(]*,.*", time):
        return tuple(find_column(name.strip(), columns) for name in time.split(","))
    names = {str(name).casefold() for name in columns}
    if isinstance(time, list | tuple) and time and all(str(t).casefold() in names for t in time):
        return tuple(find_column(name, columns) for name in time)
    return ()


def joined_time(table: pd.DataFrame, names: Sequence[str], dates: str | None = None) -> pd.Series:
    first = table[names[0]]
    if len(names) == 1:
        return first
    if (
        len(names) == 2
        and (clock := table[names[1]].dropna().astype("str")).str.contains(":").any()
    ):
        text = read_times(first, dates).strftime("%Y-%m-%d") + " " + as_text(table[names[1]])
        if len(clock) < len(table):
            message = f"There is no {names[1]} in {{rows}}; fill it in, or give the date alone."
            refuse_rows(table[names[1]].isna().to_numpy(), message)
        return pd.Series(read_times(text), table.index)
    parts = {part: _whole(table[name], part) for part, name in _named_parts(names).items()}
    month = 3 * parts["quarter"] - 2 if "quarter" in parts else 1
    calendar = {"year": parts["year"], "month": parts.get("month", month)}
    start = pd.to_datetime(pd.DataFrame(calendar | {"day": parts.get("day", 1)}), errors="coerce")
    days = pd.to_timedelta(parts.get("dayofyear", 1) - 1, unit="D")
    blank = pd.DataFrame(parts).isna().any(axis=1)
    refuse_rows(
        (~blank & ((start + days).dt.year != parts["year"])).to_numpy(),
        f"{listed(names)} give no date in {{rows}}; correct the cells.",
    )
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return (start + days + pd.to_timedelta(seconds, unit="s")).dt.as_unit("us")


def _named_parts(names: Sequence[str]) -> dict[str, str]:
    """By their names where each says what it is, and else in the order year, month, day."""

    def part(name: str) -> str | None:
        tried = sorted(_PARTS, key="dayofyear".__ne__)
        return next((p for p in tried if re.search(_PARTS[p], str(name).casefold())), None)

    said = [part(name) for name in names]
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
