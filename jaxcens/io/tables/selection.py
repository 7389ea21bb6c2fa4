"""Pick the rows of a long table, or split them into series."""

import difflib
import functools
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.base.arrays import level_order
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import SHOWN, InputError, as_argument, listed
from jaxcens.base.input_options import Where
from jaxcens.base.rows import refuse_rows
from jaxcens.io.tables.names import find_column, has_column, unquoted
from jaxcens.io.text.dates import as_times, is_dated, looks_like_date, read_times, zone_of
from jaxcens.io.text.numerals import tidy, to_number
from jaxcens.io.text.units import read_unit

_SIGN = re.compile(r"[<>!=]=|[<>=]")
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    column: Any
    sign: str
    values: list[Any]  # any of them will do

    def __str__(self) -> str:
        return f"{self.column} {self.sign} {' or '.join(map(repr, self.values))}"


def row_noun(table: pd.DataFrame) -> str | None:
    """The word by which messages name the rows, unless a column has it."""
    noun = "line" if table.index.name == "line" else "row"
    return None if has_column(noun, table) else noun


def names_in(where: Where) -> list[str]:
    """All that its conditions may call a column, since a name may itself hold a sign."""
    texts = where if isinstance(where, Mapping | list | tuple) else [where]
    ended = [f"{text}=" for text in texts]
    return [unquoted(text[: s.start()].strip()) for text in ended for s in _SIGN.finditer(text)]


def with_row_numbers(table: pd.DataFrame, where: Where) -> pd.DataFrame:
    """So that a condition can name a row as a message does: line!=22."""
    noun = row_noun(table)
    wanted = table.index.nlevels == 1 and noun in names_in(where)
    return table.assign(**{str(noun): table.index}) if wanted else table


def conditions_of(where: Where, table: pd.DataFrame) -> list[Condition]:
    """Equalities on one column are alternatives; all else must hold together."""
    if isinstance(where, Mapping):
        found = [one for key, value in where.items() for one in _from_item(key, value, table)]
    elif isinstance(where, str | list | tuple) and all(isinstance(text, str) for text in where):
        found = [_from_text(text, table) for text in ([where] if isinstance(where, str) else where)]
    elif where is None:
        found = []
    else:
        raise InputError(f"where is {where!r}; give {{'site': 'A'}} or 'date >= 2019-01-01'.")
    equal: dict[Any, list[Any]] = {}
    for condition in found:
        if condition.sign == "=":
            equal.setdefault(condition.column, []).extend(condition.values)
    merged = [Condition(column, "=", values) for column, values in equal.items()]
    return merged + [condition for condition in found if condition.sign != "="]


def _from_text(text: str, table: pd.DataFrame) -> Condition:
    signs = list(_SIGN.finditer(text))
    if not signs:
        raise InputError(f"{text!r} has no = sign; write COLUMN=VALUE, or use !=, <, <=, > or >=.")
    # A column's name may hold a sign, as in "clay <2um".
    named = (s for s in signs if has_column(unquoted(text[: s.start()].strip()), table))
    sign = next(named, signs[0])
    value = re.sub(r"""^(['"])(.*)\1$""", r"\2", text[sign.end() :].strip())
    column = find_column(unquoted(text[: sign.start()].strip()), table.columns)
    return Condition(column, sign[0].replace("==", "="), [value])


def _from_item(key: Any, wanted: Any, table: pd.DataFrame) -> list[Condition]:
    values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    sign = re.search(r"[<>!]=? *$", str(key))
    if key not in table and sign:
        name = find_column(key[: sign.start()].strip(), table.columns)
        return [Condition(name, sign[0].strip(), [value]) for value in values]
    name = find_column(key, table.columns)

    def condition(value: Any) -> Condition:
        signed = isinstance(value, str) and re.match(r"(?:[<>]=?|!=)(?=.)", value)
        if signed and not _labels(table[name]).eq(value.strip().casefold()).any():
            return Condition(name, signed[0], [value[signed.end() :].strip()])
        return Condition(name, "=", [value])

    return [condition(value) for value in values] or [Condition(name, "=", [])]


def _labels(column: pd.Series) -> pd.Series:
    return column.astype("str").where(column.notna(), "").str.strip().str.casefold()


def is_empty(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iufMb":
        return column.isna().to_numpy()
    blanks = [cell for cell in column.dropna().unique() if not str(cell).strip()]
    return (column.isna() | column.isin(blanks)).to_numpy()


def holds(condition: Condition, table: pd.DataFrame, dates: str | None) -> np.ndarray:
    column, sign = table[condition.column], condition.sign
    rows = np.zeros(len(table), bool)
    for value in condition.values:
        rows |= _compared(column, "=" if sign == "!=" else sign, value, dates)
    return ~rows if sign == "!=" else rows


def _compared(column: pd.Series, sign: str, value: Any, dates: str | None) -> np.ndarray:
    if sign == "=" and (pd.isna(value) or not str(value).strip()):
        return is_empty(column)
    text = tidy(str(value))
    if column.dtype.kind in "iuf" and not _is_date_for(text, column):
        number = to_number(text, "") if isinstance(value, str) else value
        if not isinstance(number, int | float | np.number):
            raise InputError(f"{column.name} holds numbers, unlike {value!r}; give a plain number.")
        compare = _ORDER.get(sign, operator.eq)
        return compare(column, number).fillna(False).to_numpy(bool)
    sample = column.dropna().head(20).astype("str").str.removesuffix(".0")
    if sign == "=" and column.dtype.kind not in "Miuf":
        same = _labels(column).map(tidy).eq(text.casefold())
        unit = read_unit(text)
        if "/" in unit.dimension:  # its spellings, and case may be a prefix
            alike = column.isin([c for c in column.dropna().unique() if read_unit(str(c)) == unit])
            same = alike if unit.known else same & alike
        if same.any() or not sample.map(looks_like_date).all():
            return same.to_numpy()
    if not sample.map(looks_like_date).any():
        raise InputError(
            f"{column.name} holds text, such as {listed(sample.unique(), 3)}, which has no order; "
            "use = or !=, or a column of plain numbers or dates."
        )
    zone = zone_of(read_times(column, dates))
    times = as_times(column, dates)
    start, end = (as_times(edge, zone=zone)[0] for edge in period_of(text, dates))
    if not is_dated(times):
        raise InputError(f"{column.name} holds numbers, unlike {value!r}; give a plain number.")
    if sign == "=":
        return (start <= times) & (times < end)
    return {"<": times < start, ">=": times >= start, "<=": times < end, ">": times >= end}[sign]


def _is_date_for(text: str, numbers: pd.Series) -> bool:
    """Whether a column of numbers, such as 20190110, is being compared with a date or a year."""
    if re.fullmatch(r"\d{4}|\d{6}", text) and numbers.min() > 50 * int(text):
        return bool(numbers.dropna().head(20).map("{:.0f}".format).map(looks_like_date).all())
    return looks_like_date(text) and to_number(text, ".") is None


def period_of(text: str, dates: str | None) -> tuple[pd.Index, pd.Index]:
    """A year, month or day stands for all of it, so that <= 2019 keeps that December."""
    year = re.fullmatch(r"\d{4}", text)
    if not (year or looks_like_date(text)):
        raise InputError(f"{text!r} is not a date; write it as 2019, 2019-06 or 2019-06-30.")
    start = read_times([f"{text}-01-01" if year else text], dates)
    parts = len(re.findall(r"\d+|[^\W\d]+", text)) + (len(text) - 4) // 2 * text.isdigit()
    unit = "months" if parts == 2 else "microseconds" if ":" in text or parts > 4 else "days"
    length = {"years": 1} if year else {unit: 3 if "q" in text.casefold() else 1}
    return start, start + pd.DateOffset(**length)


def _values_of(column: pd.Series) -> str:
    return listed((repr(v) if "," in str(v) else v for v in column.dropna().unique()), 12)


def _is_misspelt(condition: Condition, column: pd.Series) -> bool:
    """Or else it is one that a routine keeps for the files that need it."""
    parts = [part.strip().casefold() for part in re.split("[,;|]", str(condition.values[0]))]
    labels = _labels(column).unique()[:1000].tolist() if column.dtype.kind not in "iufM" else []
    return any(difflib.get_close_matches(part, labels, 1, 0.8) for part in parts)


def _require_each(condition: Condition, table: pd.DataFrame, dates: str | None) -> None:
    """One misspelt choice among several would lose its rows unseen."""
    column = table[condition.column].drop_duplicates()
    for value in condition.values:
        if str(value).strip() and not _compared(column, "=", value, dates).any():
            raise InputError(
                f"No row has {condition._replace(values=[value])}; correct it or leave it out. Its "
                f"values are {_values_of(column)}."
            )


def pick_rows(table: pd.DataFrame, conditions: list[Condition], dates: str | None) -> np.ndarray:
    """Which rows meet each condition, by condition."""
    passes, kept = [], np.ones(len(table), bool)
    for condition in conditions:
        passes.append(holds(condition, table, dates))
        if not (kept & passes[-1]).any():
            values = _values_of(table[condition.column][kept])
            raise InputError(f"No row has {condition}; its values are {values}.")
        if condition.sign == "=" and condition.values[1:]:
            _require_each(condition, table, dates)
        if condition.sign == "!=" and passes[-1].all():
            values = _values_of(table[condition.column])
            message = f"{condition} leaves no row out; its values are {values}"
            give = doubt if _is_misspelt(condition, table[condition.column]) else note
            give("selection", f"{message}. Give each condition apart, and check its spelling.")
        kept = kept & passes[-1]
    return np.array(passes, bool).reshape(len(conditions), len(table))


def by_columns(by: str | list[str] | None, table: pd.DataFrame) -> list[Any]:
    names = [by] if isinstance(by, str) else by or []
    return [find_column(name, table.columns) for name in names]


def split_rows(keys: pd.DataFrame) -> dict[str, np.ndarray]:
    """The positions of each series' rows, by its label."""
    message = f"There is no {listed(keys)} in {{rows}}; fill it in or remove the row."
    refuse_rows(keys.isna().any(axis=1).to_numpy(), message)
    first, *others = (column.astype("str") for _, column in keys.items())
    joined = functools.reduce(lambda a, b: a + " / " + b, others, first)
    labels = pd.Index(joined.iloc[level_order(*(column for _, column in keys.items()))].unique())
    codes = labels.get_indexer(joined)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(labels, rows, strict=True))


def without_rows(whole: pd.DataFrame, labels: pd.Index, limit: Any) -> str:
    """For non-detects that lack a limit. Leaving out more than a few would bias the fit."""
    is_column = isinstance(limit, str) and limit in whole
    cell = f"The empty cell is in the column {limit!r}. " if is_column else ""
    if len(labels) > SHOWN:
        return f"{cell}Leaving out so many censored rows would bias the fit."
    noun, these = row_noun(whole), "that row" if len(labels) == 1 else "those rows"
    if noun is None or not whole.index.is_unique or whole.index.dtype.kind not in "iu":
        return f"{cell}If the limit is lost, remove {these} from the table."
    where = as_argument("where", [f"{noun}!={label}" for label in labels])
    return f"{cell}If the limit is lost, leave out {these} with {where}."
