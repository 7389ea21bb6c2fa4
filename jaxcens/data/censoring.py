"""Turn values, flags and limits into intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.base.arguments import per_row, require_choice, warn_of_indexes
from jaxcens.base.errors import InputError, name_rows, refuse_rows, warn
from jaxcens.data.censored import Censored
from jaxcens.text.cells import Cells, read_cells, read_flags
from jaxcens.text.vocabulary import user_words

ESTIMATE = "estimate"


def censor(
    values: Any,
    flag: Any = None,
    limit: Any = None,
    side: str = "left",
    *,
    quantitation_limit: Any = None,
    words: Mapping[Any, str] | None = None,
) -> Censored:
    """Describe a censored response.

    Args:
        values: numbers, where NaN is missing, or cells such as "<0.05", "ND" and "0.1-0.3".
        flag: which rows are censored: booleans or 0/1, on `side`, or words and signs that give
            their own side.
        limit: a number, or one a row. With a flag it is the limit of the flagged rows; without,
            values at or past it are censored. "estimate" makes it a parameter of the model.
        side: "left" for a detection limit or a floor, "right" for a ceiling.
        quantitation_limit: rows flagged as an interval lie between `limit` and this.
        words: your own words or codes, each mapped to "left", "right", "interval", "missing" or
            "measured".
    """
    require_choice("side", side, ("left", "right"))
    if np.ndim(values) not in (1, 2):
        raise InputError(f"The response has shape {np.shape(values)}; give one value a row.")
    warn_of_indexes(values=values, flag=flag, limit=limit)
    own = user_words(words)
    cells = read_cells(values, own)
    shape = cells.number.shape
    estimate = isinstance(limit, str) and limit == ESTIMATE
    limits = per_row("limit", np.nan if limit is None or estimate else limit, shape)
    kind = cells.kind.copy() if flag is None else _with_flags(cells, flag, side, own)
    if flag is None:
        past = cells.number <= limits if side == "left" else cells.number >= limits
        kind[past & (kind == "measured")] = side

    left, right, interval = kind == "left", kind == "right", kind == "interval"
    in_cell = np.isin(cells.kind, ("left", "right", "interval")) & ~np.isnan(cells.number)
    # One limit cannot serve both sides, so the other side's rows keep their own number.
    other = (right if side == "left" else left) & (left.any() and right.any())
    keeps_own = (
        in_cell | np.isnan(limits) | other & (~np.isnan(cells.number) | (np.ndim(limit) == 0))
    )
    bound = np.where(keeps_own, cells.number, limits)
    beyond = np.where(left, cells.number > bound, cells.number < bound)
    beyond &= ~np.isclose(cells.number, bound, 0.01, 0)
    if flag is not None and (overruled := (left | right) & beyond).any():
        warn(
            f"The limit was used for the flagged {name_rows(overruled, values)}, whose own number "
            "says less; if that number is the row's limit, leave out limit or give one a row."
        )
    unknown = (left | right) & ~in_cell & ~other & estimate
    bound[unknown] = 0  # Censored puts the most extreme measured value here
    if estimate and not unknown.any():
        warn("No row is censored at an unknown limit, so there is no limit to estimate.")
    refuse_rows(
        (left | right) & ~np.isfinite(bound),
        "There is no limit for the censored {rows}; give it as a number or a column (limit=, "
        "--limit), or estimate it with limit='estimate' (--limit estimate).",
        values,
    )
    tops = per_row(
        "quantitation_limit", np.nan if quantitation_limit is None else quantitation_limit, shape
    )
    top = np.where(np.isnan(cells.top), tops, cells.top)
    refuse_rows(
        interval & (np.isnan(top) | np.isnan(bound) | np.isnan(limits) & ~in_cell),
        "An interval needs two ends in {rows}; give limit= and quantitation_limit= (--limit, "
        "--quantitation-limit), or map the word to 'left'.",
        values,
    )
    measured = kind == "measured"
    sided = "right" if right.any() and not left.any() else side
    return Censored(
        np.select([measured, right | interval], [cells.number, bound], -np.inf),
        np.select([measured, left, interval], [cells.number, bound, top], np.inf),
        floor=limits if sided == "left" else np.nan,
        ceiling=limits if sided == "right" else np.nan,
        unknown_limit=unknown,
    )


def _with_flags(cells: Cells, flag: Any, side: str, own: Mapping[str, str]) -> np.ndarray:
    if np.shape(flag) != cells.kind.shape:
        raise InputError(
            f"flag has shape {np.shape(flag)} but the response has shape {cells.kind.shape}; "
            "give one flag a row."
        )
    flags = read_flags(flag, side, own)
    flagged, marked = ~np.isin(flags, ("", "measured")), ~np.isin(cells.kind, ("", "measured"))
    refuse_rows(
        flagged & marked & (flags != cells.kind),
        "The flag contradicts the cell in {rows}; correct one of them, or check `side`.",
        flag,
    )
    return np.where(flagged, flags, cells.kind)


def between(low: np.ndarray, high: np.ndarray) -> Censored:
    """From columns of low and high values, where an empty cell is an open end."""
    return Censored(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))


def as_censored(y: Any) -> Censored:
    return y if isinstance(y, Censored) else censor(y)
