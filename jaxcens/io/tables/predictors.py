"""Read a column of predictors as times, numbers or labels, by the uses that are made of it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxcens.base.arrays import as_text
from jaxcens.base.errors import InputError, listed
from jaxcens.base.rows import refuse_rows
from jaxcens.io.tables.names import quoted
from jaxcens.io.text.cells import PLACEHOLDERS, read_cell, warn_of_placeholders
from jaxcens.io.text.dates import as_times, looks_like_date
from jaxcens.io.text.numerals import NUMBER, choose_mark, decimal_marks, to_number
from jaxcens.io.text.vocabulary import CENSORING, meaning
from jaxcens.io.text.zones import Zone

TIME, CATEGORY, COMPARED, PLAIN = "time", "category", "compared", "plain"
SMOOTHED = "smoothed"  # as it stands, so that it may be a date
ONE_TERM = "leave it out, or give it to fit_table (jaxcens fit) as one term such as x or log(x)"


def _share_of_dates(column: pd.Series) -> float:
    """Among its first cells."""
    sample = column.dropna().head(20)
    if column.dtype.kind == "M":
        return 1.0
    if pd.api.types.is_numeric_dtype(column) or sample.empty:
        return 0.0
    return float(sample.astype("str").map(looks_like_date).mean())


def is_dates(column: pd.Series) -> bool:
    return _share_of_dates(column) > 0.5 and bool(column.notna().any())


def _holds_dates(column: pd.Series) -> bool:
    return column.dtype != "category" and _share_of_dates(column) == 1


def is_time(column: pd.Series, uses: set[str]) -> bool:
    return TIME in uses or (uses <= {COMPARED, SMOOTHED} and _holds_dates(column))


def checked_column(
    name: str, column: pd.Series, uses: set[str], own: Mapping[str, str], zone: Zone | None = None
) -> pd.Series:
    """Keep a typo or a censored cell from turning a column of numbers into categories."""
    column = column.infer_objects()
    if is_time(column, uses):
        return pd.Series(as_times(column, zone=zone), column.index)
    if CATEGORY in uses or column.dtype == "category":
        return column
    if not pd.api.types.is_numeric_dtype(column):
        if _holds_dates(column):
            date = quoted(name)
            raise InputError(
                f"{name} holds dates; write trend({date}) for a trend per year, or season({date})."
            )
        column = _numbers_or_labels(name, as_text(column), own)
    if column.dtype.kind in "if":
        codes = [code for code in PLACEHOLDERS if own.get(f"{code:g}") == "missing"]
        column = column.mask(column.isin(codes)) if codes else column
        warn_of_placeholders(name, column.to_numpy(float, na_value=np.nan))
    return column


def _signed(text: pd.Series) -> pd.Series:
    """The cells that are numbers, with any sign of a limit; or none, where most are labels."""
    signed = text.str.fullmatch(rf"[<>≤≥= ]*{NUMBER.pattern}", na=False)
    readable = text.isin([cell for cell in text.dropna().unique() if read_cell(cell, ".", {}).kind])
    return signed & ((signed | readable).sum() > text.count() / 2)


def holds_limits(column: pd.Series, own: Mapping[str, str]) -> bool:
    if column.dtype.kind != "O" or column.dtype == "category":
        return False
    text = as_text(column)
    kinds = (read_cell(cell, ".", own).kind for cell in text.dropna().unique())
    return bool(_signed(text).any()) and any(kind in CENSORING for kind in kinds)


def _numbers_or_labels(name: str, text: pd.Series, own: Mapping[str, str]) -> pd.Series:
    cells = text.dropna().unique()
    decimal = choose_mark(decimal_marks(cells))
    numbers = {cell: to_number(cell.strip(), decimal) for cell in cells}
    odd = [c for c in cells if numbers[c] is None and meaning(c, own) not in ("", "missing")]
    # Text that is all numbers may be codes, unless a word for a missing value made it text.
    if not odd and any(numbers.values()) and None in numbers.values():
        return text.map(numbers).astype(float)
    signed = _signed(text)
    if signed.any():
        refuse_rows(
            text.isin([c for c in odd if read_cell(c, decimal, own).kind in CENSORING]).to_numpy(),
            f"The predictor {name} is censored in {{rows}}. A row to predict needs a plain number. "
            f"For a fit, {ONE_TERM}. Emptying those cells fits the other rows alone.",
            text,
        )
        refuse_rows(
            (text.isin(odd) if odd else signed).to_numpy(),
            f"The predictor {name} is text and not a plain number in {{rows}}; correct the cells, "
            "say that a word means a missing value (words=, --word WORD=missing), name the "
            f"decimal mark, or write C({quoted(name)}) if it holds categories.",
            text,
        )
    return text


def complete_rows(columns: pd.DataFrame) -> np.ndarray:
    complete = columns.notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError(f"No row has all of {listed(columns)}; check these columns.")
    return complete


def require_finite(names: Sequence[str], values: np.ndarray, complete: np.ndarray) -> None:
    """`values` has a column for each name."""
    broken = ~np.isfinite(values) & complete[:, None]
    refuse_rows(
        broken.any(1),
        f"{listed(np.array(names)[broken.any(0)])} is not a finite number in {{rows}}; correct "
        "the cells, empty them, or use another transform.",
    )
