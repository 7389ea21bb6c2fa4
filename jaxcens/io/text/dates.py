"""Dates as people write them."""

import contextlib
import datetime
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxcens.base.arrays import as_pandas
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import DATE_ORDERS, FileOptions
from jaxcens.base.periods import A_YEAR
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.text.numerals import bare
from jaxcens.io.text.vocabulary import is_blank
from jaxcens.io.text.zones import Zone, at_one_time_of_day

_LONGEST = 60  # characters

# In English, German, French, Spanish, Italian and Dutch. Three letters or more of a name will do.
_MONTHS = (
    "january januar janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_CLOCK = re.compile(
    r"[t ,]+(\d{1,2}):(\d\d)(:\d\d(?:\.\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)$"
_ISO = r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?|"
_TWO_YEARS = re.compile(r"\d\d(\d\d)[-/](\d\d)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is at most ten years ahead."""
    latest = datetime.date.today().year + 10
    return int(digits) if len(digits) == 4 else latest - (latest - int(digits)) % 100


def month_number(name: str) -> int | None:
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return found[0] if len(found) == 1 and len(name) >= 3 else None


def _calendar_date(text: str, order: str) -> tuple[int, int, int] | None:
    if found := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})", text):
        return int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1
    if found := re.fullmatch(r"([12]\d{3})m?([01]\d)([0-3]\d)?", text):
        return int(found[1]), int(found[2]), int(found[3] or 1)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", "", text)
    digits, names = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    if len(names) > 1 or any(len(part) not in (1, 2, 4) for part in digits):
        return None
    month = month_number(names[0]) if names else None
    if (names and month is None) or len(digits) + len(names) not in (2, 3):
        return None
    year = digits.pop(0 if len(digits[0]) == 4 else -1)
    if month is not None:
        # Jan-21 is how spreadsheets write a month; 21-Jan and Jan 21 are days with no year.
        if not digits and len(year) < 4 and not re.fullmatch(r"[a-z]+\.?-\d\d", text):
            return None
        return (_year(year), month, int(digits[0]) if digits else 1) if len(year) > 1 else None
    if len(digits) == 1:
        return (int(year), int(digits[0]), 1) if len(year) == 4 and "." not in text else None
    if order == "day-first" and not re.match(r"\d{4}", text):
        digits.reverse()
    return (_year(year), int(digits[0]), int(digits[1])) if len(year) > 1 else None


def _as_iso(text: str, order: str) -> str | None:
    if len(text) > _LONGEST or not text.isprintable():
        return None
    text = unicodedata.normalize("NFKD", text.casefold())
    text = _WEEKDAY.sub("", "".join(c for c in text if not unicodedata.combining(c)))
    clock = "00:00"
    if found := re.fullmatch(r"(\d{8})(\d\d)(\d\d)?(\d\d)?", text):
        text = f"{found[1]} {found[2]}:{found[3] or '00'}:{found[4] or '00'}"
    if found := _CLOCK.search(text):
        if found[4] and int(found[1]) > 12 and found[4] == "am":
            return None
        hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
        zone = "Z" if (found[5] or "").isalpha() else found[5] or ""
        text, clock = text[: found.start()], f"{hour:02}:{found[2]}{found[3] or ''}{zone}"
    date = _calendar_date(text, order) if re.fullmatch(r"[\w ./,-]*\d[\w ./,-]*", text) else None
    return None if date is None else f"{date[0]:04}-{date[1]:02}-{date[2]:02}T{clock}"


def looks_like_date(text: str) -> bool:
    return _as_iso(text.removeprefix("'"), "day-first") is not None


def dates_among(names: Sequence[str]) -> dict[int, str]:
    """By place, the names of columns that are dates, or years. It is empty if they are few."""
    found, seen = {}, set()
    for place, name in enumerate(names):
        # R puts an X before a date, and a reader numbers a name that comes again.
        again = re.sub(r"[._]\d{1,3}$", "", name)
        text = re.sub(r"^X(?=\d)", "", again if again in seen else name)
        seen.add(name)
        if re.fullmatch(r"(?:1[89]|20)\d\d(?:[01]\d[0-3]\d)?", text) or (
            not re.fullmatch(r"\d+", text) and looks_like_date(text)
        ):
            found[place] = text
    return found if len(found) >= 3 else {}


def all_iso(cells: pd.Series) -> pd.DatetimeIndex | None:
    """The commonest form, which pandas reads as it stands."""
    with contextlib.suppress(AttributeError, TypeError, ValueError):  # not all are text, or dates
        fits = (part.str.fullmatch(f"(?:{_ISO})", na=False).all() for part in (cells.head(), cells))
        if all(fits) and (cells != "").any():
            return pd.DatetimeIndex(np.asarray(cells, object).astype("datetime64[us]"))
    return None


def _each_as_iso(texts: list[str], order: str) -> Iterator[str | None]:
    """Days and times of day repeat far more than their pairs do."""
    part = functools.cache(lambda text: _as_iso(text, order))
    for text in texts:
        day, _, clock = text.rpartition(" ")
        apart = ":" in clock and ":" not in day and len(text) <= _LONGEST
        if apart and (date := part(f"{day} 00:00")) and (time := part(f"2000-01-01 {clock}")):
            yield date[:10] + time[10:]
        else:
            yield _as_iso(text, order)


def _read(texts: list[str], order: str) -> pd.DatetimeIndex:
    """Times with offsets are put in the zone of the latest one."""
    iso = pd.Index([text or "" for text in _each_as_iso(texts, order)], dtype="str")
    utc, local = (
        pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True).as_unit("us")
        for stamps in (iso, iso.str.replace(_OFFSET, "", regex=True))
    )
    zoned, clock = iso.str.contains(_OFFSET) & utc.notna(), local.tz_localize(None)
    if not zoned.any():
        return clock.where(utc.notna())
    latest = np.flatnonzero(zoned)[utc[zoned].argmax()]
    zone = datetime.timezone(local[latest] - utc[latest])
    return clock.tz_localize(zone) if at_one_time_of_day(clock) else utc.tz_convert(zone)


def parse_dates(cells: Any, dates: str | None = None) -> pd.DatetimeIndex:
    """Text to dates, with NaT for blanks. A choice between day and month is never guessed."""
    dates = FileOptions(dates=dates).dates
    given = pd.Series(np.asarray(cells, dtype=object))
    if (found := all_iso(given)) is not None:
        return found
    codes, uniques = pd.factorize(given.fillna(""))
    texts = [bare(str(item)) for item in uniques.tolist()]
    filled = np.array([text[:1].isdigit() or not is_blank(text) for text in texts])
    spans = [_TWO_YEARS.fullmatch(text) for text in itertools.compress(texts, filled)]
    if len(spans) > 2 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        raise InputError(f"Times such as {texts[0]} span two years; give the first year alone.")
    open_order = any(re.match(r"\d\d?[-/ ]\d\d?[-/ ]\d", text) for text in texts)
    orders = [dates] if dates else DATE_ORDERS if open_order else DATE_ORDERS[:1]
    readings = sorted((_read(texts, order) for order in orders), key=lambda r: r.isna().sum())
    refuse_rows(
        (readings[0].isna() & filled)[codes],
        "The time cannot be read in {rows}; write every date the same way, such as 2021-02-25.",
        cells,
    )
    if len(readings) == 2 and not readings[1][filled].isna().any():
        differ = ((readings[0] != readings[1]) & filled)[codes]
        if differ.any():
            raise InputError(
                f"The dates read equally well day first and month first, as in "
                f"{name_rows(differ, cells)}; say which with read_table's dates='day-first' or "
                "'month-first' (--dates). That holds for every file that is read with it."
            )
    return readings[0][codes]


def _are_compact_dates(numbers: np.ndarray) -> bool:
    """Whether these are dates such as 20210225 or 202102, whose differences are not gaps."""
    if not len(numbers) or (numbers % 1).any():
        return False
    digits = len(f"{numbers.min():.0f}")
    if digits not in (6, 8, 10, 12, 14):
        return False
    # Year, month, day, hour and minute, for as many as there are digits.
    ranges = [(1800, 2200), (1, 12), (1, 31), (0, 23), (0, 59)][: digits // 2 - 1]
    for place, (least, most) in enumerate(ranges):
        part = numbers // 10 ** (digits - 4 - 2 * place) % (100 if place else np.inf)
        if part.min() < least or part.max() > most:
            return False
    return True


def _warn_of_coded_dates(numbers: np.ndarray) -> None:
    if len(numbers) < 6 or not 1800 <= numbers.min() <= numbers.max() < 10**6:
        return
    numbers = np.unique(numbers)
    hundredths = (numbers % 1 * 100).round(6)
    if numbers[-1] < 2200 and np.ptp(numbers) > 0.5 and np.isin(hundredths, range(1, 13)).all():
        message = f"Times such as {numbers[0]:.2f} were read as decimal years, not years and months"
    elif _are_compact_dates(numbers + 20_000_000) and (
        not _are_compact_dates(numbers) or len(numbers) < 3 * np.ptp(numbers // 100)
    ):
        message = f"Times such as {numbers[0]:.0f} were not read as a year, month and day"
    else:
        return
    doubt("file", f"{message}; if that is what they are, write them as 2021-02 or 2021-02-25.")


def read_times(values: Any, dates: str | None = None) -> pd.Index:
    """Dates, in their zone if they state one, or numbers as floats. Blanks become NaT or NaN."""
    values = as_pandas(values)
    if np.ndim(values) != 1:
        raise InputError(f"time has shape {np.shape(values)}; give one date or number a row.")
    index = pd.Index(values if hasattr(values, "isna") else np.asarray(values)).infer_objects()
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.astype(object).tolist())
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.TimedeltaIndex):
        return index / pd.Timedelta(days=1)
    numbers = pd.to_numeric(index, errors="coerce").to_numpy(float, na_value=np.nan)
    if (np.isnan(numbers) != index.isna()).any():
        return parse_dates(index, dates)
    _warn_of_coded_dates(numbers[~np.isnan(numbers)])
    if _are_compact_dates(numbers[~np.isnan(numbers)]):
        return parse_dates(["" if np.isnan(n) else f"{n:.0f}" for n in numbers])
    return pd.Index(numbers)


def zone_of(times: pd.Index) -> Zone | None:
    return Zone.of(times) if isinstance(times, pd.DatetimeIndex) else None


def as_times(values: Any, dates: str | None = None, zone: Zone | None = None) -> np.ndarray:
    """Dates as datetime64, on the clock of `zone` or of their own; numbers as floats."""
    dtype = getattr(values, "dtype", None)
    if zone is None and isinstance(dtype, np.dtype) and dtype == "M8[us]" and values.ndim == 1:
        return np.array(values)  # read already
    return without_zone(read_times(values, dates), zone)


def without_zone(times: pd.Index, zone: Zone | None = None) -> np.ndarray:
    """`as_times` of what `read_times` gave."""
    if not isinstance(times, pd.DatetimeIndex):
        return times.to_numpy(float, copy=True)
    zone = zone or Zone.of(times)
    return zone.remove(times) if zone else times.tz_localize(None).to_numpy("datetime64[us]")


def calendar_years(values: Any, unit: str | None = None) -> np.ndarray:
    """Dates as years with a fraction. Numbers in a `unit` become years since their zero."""
    times = as_times(values)
    if unit and not is_dated(times):
        return times / A_YEAR[unit]
    if not is_dated(times):
        refuse_rows(
            (times < 1000) | (times > 3000),
            "trend() and season() need dates or calendar years, unlike {rows}; say what the "
            "times count with time_unit= (--time-unit), use the column itself as a predictor, or "
            "give season() its period in the column's unit.",
            times,
        )
        return times
    year = times.astype("datetime64[Y]")
    start, end = year.astype(times.dtype), (year + np.timedelta64(1, "Y")).astype(times.dtype)
    return 1970 + year.astype(float) + (times - start) / (end - start)


def is_dated(times: np.ndarray) -> bool:
    return times.dtype.kind == "M"


def as_numbers(times: np.ndarray) -> np.ndarray:
    """Dates as days, which is the unit of τ; numbers as they are."""
    return (times - np.datetime64(0, "us")) / np.timedelta64(1, "D") if is_dated(times) else times


def show_time(time: Any) -> str:
    if isinstance(time, np.datetime64):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return f"{time:.10g}"


def month_of(times: np.ndarray) -> Int[np.ndarray, " row"]:
    """From 0, for January."""
    return times.astype("datetime64[M]").astype(int) % 12
