"""Dates as people write them."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.data.errors import InputError, name_rows, refuse_rows, require_choice
from jaxcens.data.numerals import tidy
from jaxcens.data.words import is_blank

DATE_ORDERS = ("day-first", "month-first")

# How the months begin in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"[t ,]+(\d{1,2}):(\d\d)(:\d\d(?:\.\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _calendar_date(text: str, order: str) -> tuple[int, int, int] | None:
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})", text):
        return int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1
    if found := re.fullmatch(r"(\d{4})m?(\d\d)(\d\d)?", text):
        return int(found[1]), int(found[2]), int(found[3] or 1)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", "", text)
    digits, names = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    if len(names) > 1 or any(len(part) not in (1, 2, 4) for part in digits):
        return None
    month = next((i for i, s in enumerate(_MONTHS, 1) if names and re.match(s, names[0])), None)
    if (names and month is None) or len(digits) + len(names) not in (2, 3):
        return None
    year = digits.pop(0 if len(digits[0]) == 4 else -1)
    if month is not None:
        return (_year(year), month, int(digits[0]) if digits else 1) if len(year) > 1 else None
    if len(digits) == 1:
        return (int(year), int(digits[0]), 1) if len(year) == 4 and "." not in text else None
    if order == "day-first" and not re.match(r"\d{4}", text):
        digits.reverse()
    return (_year(year), int(digits[0]), int(digits[1])) if len(year) > 1 else None


def _as_iso(text: str, order: str) -> str | None:
    text = unicodedata.normalize("NFKD", text.casefold())
    text = _WEEKDAY.sub("", "".join(c for c in text if not unicodedata.combining(c)))
    clock = "00:00"
    if found := _CLOCK.search(text):
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        zone = "Z" if (found[5] or "").isalpha() else found[5] or ""
        text, clock = text[: found.start()], f"{hour:02}:{found[2]}{found[3] or ''}{zone}"
    date = _calendar_date(text, order) if re.fullmatch(r"[\w ./,-]*\d[\w ./,-]*", text) else None
    return None if date is None else f"{date[0]:04}-{date[1]:02}-{date[2]:02}T{clock}"


def looks_like_date(text: str) -> bool:
    return _as_iso(text, "day-first") is not None


def _without_zone(utc: pd.DatetimeIndex, local: pd.DatetimeIndex) -> np.ndarray:
    """UTC, except that samples taken at one local time of day stay whole days apart."""
    daily = (local - local.normalize()).dropna().nunique() == 1
    return (local if daily else utc).to_numpy("datetime64[us]")


def _read(texts: list[str], order: str) -> np.ndarray:
    iso = pd.Index([_as_iso(text, order) for text in texts], dtype="str")
    utc, local = (
        pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
        for stamps in (iso, iso.str.replace(r"(?<=:\d\d)(?:Z|[+-][\d:]+)$", "", regex=True))
    )
    return _without_zone(utc, local)


def parse_dates(cells: Any, dates: str | None = None) -> np.ndarray:
    """Text to dates, with NaT for blanks. A choice between day and month is never guessed."""
    if dates is not None:
        require_choice("dates", dates, DATE_ORDERS)
    codes, uniques = pd.factorize(pd.Series(np.asarray(cells, dtype=object)).fillna(""))
    texts = [tidy(str(item)) for item in uniques]
    filled = np.array([not is_blank(text) for text in texts])
    open_order = any(re.match(r"\d\d?[-/ ]\d\d?[-/ ]\d", text) for text in texts)
    orders = [dates] if dates else DATE_ORDERS if open_order else DATE_ORDERS[:1]
    readings = sorted((_read(texts, order) for order in orders), key=lambda r: np.isnat(r).sum())
    refuse_rows(
        (np.isnat(readings[0]) & filled)[codes],
        "The time cannot be read in {rows}; write every date the same way, such as 2021-02-25.",
        cells,
    )
    if len(readings) == 2 and not np.isnat(readings[1][filled]).any():
        differ = ((readings[0] != readings[1]) & filled)[codes]
        if differ.any():
            raise InputError(
                f"The dates read equally well day first and month first, as in "
                f"{name_rows(differ, cells)}; say which with dates='day-first' or "
                "dates='month-first' (--dates)."
            )
    return readings[0][codes]


def _are_compact_dates(numbers: np.ndarray) -> bool:
    """Whether these are dates such as 20210225 or 202102, whose differences are not gaps."""
    if not len(numbers) or (numbers % 1).any():
        return False
    day = numbers % 100 if numbers.min() > 1e7 else np.ones_like(numbers)
    months = numbers // 100 if numbers.min() > 1e7 else numbers
    valid = (months // 100 >= 1800) & (months // 100 <= 2200) & (day >= 1) & (day <= 31)
    return bool((valid & (months % 100 >= 1) & (months % 100 <= 12)).all())


def as_times(values: Any, dates: str | None = None) -> np.ndarray:
    """Dates as datetime64, or numbers as floats. Blanks become NaT or NaN."""
    if np.ndim(values) != 1:
        raise InputError(f"time has shape {np.shape(values)}; give one date or number a row.")
    index = pd.Index(values if hasattr(values, "isna") else np.asarray(values)).infer_objects()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        utc = index if index.tz is None else index.tz_convert(None)
        return _without_zone(utc, index.tz_localize(None))
    if isinstance(index, pd.TimedeltaIndex):
        return (index / pd.Timedelta(days=1)).to_numpy(float)
    numbers = pd.to_numeric(index, errors="coerce").to_numpy(float, na_value=np.nan)
    if (np.isnan(numbers) != index.isna()).any():
        return parse_dates(index, dates)
    if _are_compact_dates(numbers[~np.isnan(numbers)]):
        return parse_dates(["" if np.isnan(n) else f"{n:.0f}" for n in numbers])
    return numbers


def is_dated(times: np.ndarray) -> bool:
    return times.dtype.kind == "M"


def as_numbers(times: np.ndarray) -> np.ndarray:
    """Dates as days, which is the unit of τ; numbers as they are."""
    return (times - np.datetime64(0, "us")) / np.timedelta64(1, "D") if is_dated(times) else times


def show_time(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return f"{time:.10g}"
