"""Values that have no logarithm or root, and what each kind of them may be."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxcens.base.errors import InputError
from jaxcens.base.rows import name_rows
from jaxcens.io.text.vocabulary import as_options

Values = Float[np.ndarray, "*series row"]
Mask = Bool[np.ndarray, "*series row"]
_MOST_CODES = 3
AS_FLOOR = "If they are non-detects, censor them at their detection limit with floor= (--floor). "


class OutsideDomain(InputError):
    """The values may be real, and then need a model on their own scale."""

    rows: Mask
    as_code: str  # the sentence that offers them as missing


def is_code(number: float) -> bool:
    """Such as -9, -88 and 9999, which files write for a missing value."""
    digits = f"{number:.7g}".replace(".", "")
    return bool(re.fullmatch(r"-9+|-([78])\1+|9{4,}", digits)) and abs(number) > 1


def as_missing(codes: Any) -> str:
    words = dict.fromkeys((f"{code + 0:.7g}" for code in codes), "missing")
    return f"If {' or '.join(words)} stands for a missing value, pass {as_options(words)}."


def refuse_outside(result: str, outside: Mask, values: Values, measured: Mask, cells: Any) -> None:
    """`values` are on the file's scale, and `cells` are as it wrote them, in their own units."""
    if not outside.any():
        return
    if cells is not None:
        written = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        values = np.where(measured & ~np.isnan(written), written, values)
    rows = name_rows(outside, values if values.ndim == 1 else None)
    found, others = np.unique(values[outside]), values[measured & ~outside]
    few = len(found) <= _MOST_CODES and sum(v < 0 and not is_code(v) for v in found) < 2
    coded = [v for v in found if is_code(v) or (few and v == round(v))]
    # Zero is offered as a code only alone, since beside another code it means something else.
    coded = [v for v in coded if v or len(found) == 1]
    rest = [v for v in found if v not in coded or not v]
    if not (outside & measured).any():
        # These are non-detects, and leaving them out would bias the fit.
        plain = cells is not None and np.array_equal(written[outside], values[outside])
        option = "limit= (--limit)" if plain else "floor= (--floor)"
        raise InputError(
            f"A limit of zero or less, which has no {result}, is stated in {rows}.",
            f"These are non-detects: correct it, or give their true limit as {option}.",
        )
    # Readings that stray below zero are few, or small beside the others.
    reach = 1.5 if 5 * (values[outside] < 0).sum() < len(others) else 0.1
    near_zero = bool(rest) and len(others) > 0 and -min(rest) <= reach * np.median(others)
    # Some laboratories write a non-detect as minus its limit.
    near_zero |= 1 < sum(v < 0 for v in rest) <= outside.sum() / 5
    as_code = f"{as_missing(coded)} " if coded else ""
    as_floor = AS_FLOOR if near_zero else ""
    error = OutsideDomain(
        f"The response has no {result} in {rows}.",
        f"{as_floor}{as_code}If the values are real, fit the response untransformed.",
        check="scale" if result == "logarithm" else "",
    )
    error.rows, error.as_code = outside & measured, as_code
    raise error
