"""Flows, and like amounts: their codes for a missing value, and their agreement between tables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import how_to_ignore, is_ignored
from jaxcens.base.errors import InputError
from jaxcens.base.rows import refuse_rows, rows_labelled
from jaxcens.io.text.cells import RECALCULATE, UNCALCULATED, distinct, read_cell
from jaxcens.io.text.dates import as_numbers
from jaxcens.io.text.numerals import NUMBER, choose_mark, decimal_marks, to_number
from jaxcens.io.text.vocabulary import as_options

_FEWEST_SHARED = 5  # days, to compare two tables
_CODE = re.compile(r"-(\d)\1+(\.\1+)?")  # such as -99, -888 or -999.9


def without_codes(column: pd.Series, words: Mapping[str, str]) -> pd.Series:
    """With the numbers that the user calls missing made empty. A 99 may be a real flow."""
    numbers = [to_number(w, ".") for w in words if words[w] == "missing" and NUMBER.fullmatch(w)]
    codes = [code for code in numbers if code is not None and not 0 <= code < 999]
    return column.mask(np.isin(floats(column), codes)) if codes else column


def as_flows(name: Any, column: pd.Series, words: Mapping[str, str]) -> pd.Series:
    """As numbers. A gauge's word, such as Ice, is refused unless the user calls it missing."""
    if column.dtype.kind in "iuf":
        return column
    codes, cells = distinct(column)
    texts = list(map(str, cells))
    decimal = choose_mark(decimal_marks(texts))
    read = [read_cell(text, decimal, words) for text in texts]
    odd = np.array([cell.kind not in ("", "measured", "missing") for cell in read])
    missing = as_options(dict.fromkeys(np.array(texts)[odd][:8], "missing"))
    remedy = f"correct the cells, or if those days have no flow on record, pass {missing}"
    remedy = RECALCULATE if UNCALCULATED in texts else remedy
    with rows_labelled(column.index):
        refuse_rows(odd[codes], f"{name} is not a number in {{rows}}; {remedy}.", column)
    numbers = [cell.number if cell.kind == "measured" else np.nan for cell in read]
    return pd.Series(np.array(numbers)[codes], column.index)


def refuse_codes(name: Any, column: pd.Series, positive: bool, remedy: str = "") -> None:
    """A number below zero is no flow, and one like -9999 is no measurement of anything."""
    values = floats(column)
    odd = list(np.unique(values[values < 0])) if positive else _codes(values)
    if not odd:
        return
    code = f"{odd[0]:.12g}"
    remedy = remedy or (
        f"if {code} stands for a missing value, pass words={{{code}: 'missing'}} "
        f"(--word={code}=missing), and otherwise correct or empty those cells"
    )
    with rows_labelled(column.index):
        what = "below zero" if positive else "a code"
        refuse_rows(np.isin(values, odd), f"{name} is {what} in {{rows}}; {remedy}.", column)


def _codes(values: Float[np.ndarray, " row"]) -> list[float]:
    """Numbers that look like codes, and lie far below the rest: -222 may be a redox potential."""
    alike = [v for v in np.unique(values[values <= -99]) if _CODE.fullmatch(f"{v:.12g}")]
    rest = values[np.isfinite(values) & ~np.isin(values, alike)]
    return [v for v in alike if len(rest) > 1 and v < 3 * min(rest.min(), 0)]


def by_day(local: np.ndarray, values: Float[np.ndarray, " row"]) -> pd.Series:
    return pd.Series(values).groupby(np.floor(as_numbers(local))).mean()


def require_one_unit(name: Any, sampled: pd.Series, given: pd.Series) -> Float[np.ndarray, " day"]:
    """Refuse a steady ratio between two `by_day`. Returns the log ratios on the days they share."""
    ratios = np.log(given[given > 0] / sampled[sampled > 0]).dropna().to_numpy()
    if len(ratios) < _FEWEST_SHARED or is_ignored("flows"):
        return ratios[:0]
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if abs(middle) > max(np.log(1.3), 2 * (high - low)):
        raise InputError(
            f"The table and the samples disagree on the {len(ratios):,} days that they share: the "
            f"table's {name} is about {np.exp(middle):.4g} times the samples'.",
            f"Give both in one "
            f"unit and from one gauge, or if that is meant, pass {how_to_ignore('flows')}.",
            check="flows",
        )
    return ratios
