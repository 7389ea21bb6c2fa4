"""Notice that a series' values equal a column of limits, or half of it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import doubt
from jaxcens.base.errors import as_argument, counted
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.data.censored import Censored
from jaxcens.io.tables.ownership import may_be_of, spaced

ByRow = Float[np.ndarray, " row"]
_NAME = re.compile(
    r"limit|\blim\b|grenze|\b(?:l?lo[dqr]|[mrli]?[dr]l|[pemr]?ql|[lm]rl|nwg|rpt lev|det lev\w*)\b"
    r"|(?:detection|reporting|censoring) (?:level|threshold|value)"
)
_WRITTEN = {1.0: "", 0.5: "half of ", 0.5**0.5: "1/√2 of ", -1.0: "minus "}  # shares of the limit


def limit_columns(table: pd.DataFrame, response: Any, also: Any = None) -> dict[Any, ByRow]:
    """The columns that may hold the response's limits, as numbers."""
    named = (n for n in table if n != response and (_NAME.search(spaced(n)) or str(n) == also))
    own = (n for n in named if may_be_of(response, n, table))
    numbers = {name: numbers_in(table[name]) for name in own}
    return {name: found for name, found in numbers.items() if _may_be_limits(found)}


def _may_be_limits(numbers: ByRow) -> bool:
    known = numbers[np.isfinite(numbers)]
    return len(known) > 0 and not (np.isin(known, (0, 1)).all() and (known == 0).any())


def numbers_in(column: pd.Series) -> ByRow:
    if column.dtype.kind not in "OSU":
        return floats(column) if column.dtype.kind in "iuf" else np.full(len(column), np.nan)
    codes, cells = pd.factorize(column)
    return np.append(floats(pd.Series([str(c).lstrip("<≤ ") for c in cells])), np.nan)[codes]


def _piled_at(share: float, ratios: ByRow, any_censored: bool) -> np.ndarray | None:
    """The rows at this share of their limit, unless rounding could have put them there."""
    at = np.abs(ratios / share - 1) < (1e-6 if share in (1, 0.5, -1) else 0.012)
    if at.sum() < 2:
        return None
    if share < 0:
        return at if at.sum() >= (ratios < 0).sum() / 2 else None
    others = np.unique(ratios[~at & np.isfinite(ratios)].round(9), return_counts=True)
    near = others[1][np.argsort(np.abs(others[0] - share))[:4]].max(initial=0)
    below, between = (ratios[~at] < share).sum(), ((ratios > share) & (ratios < 1) & ~at).sum()
    if below + between > at.sum() / (2 if share == 1 else 5) and not (
        share == 1 and at.sum() > 9 * near > 0
    ):
        return None
    # Where nothing is marked and nothing lies lower, the non-detects must be somewhere.
    unmarked = not (any_censored or below + between)
    return at if at.sum() >= max(3, 3 * near) or (unmarked and at.sum() > max(near, 1)) else None


def doubt_limits_as_results(
    y: Censored, cells: pd.Series, values: ByRow, limits: Mapping[Any, ByRow], roles: Roles
) -> bool:
    """Whether any column of limits explains some measured values. `values` are the cells'."""
    values, censored = np.where(y.measured, values, np.nan), bool((y.left | y.right).any())
    found = []
    for name, limit in limits.items():
        ratios = values / np.where(limit > 0, limit, np.nan)
        for share in _WRITTEN:
            rows = _piled_at(share, ratios, censored)
            if rows is not None:
                found.append((int(rows.sum()), name, share, rows, ratios[~rows & (ratios > 0)]))
    if not found:
        return False
    count, name, share, rows, others = max(found, key=lambda one: one[0])
    top = share == 1 and len(others) > 2 and (others < 1).all()
    free = roles.flag is None and roles.limit is None and roles.side == "left" and not censored
    option = "ceiling" if top else "limit" if free else "floor"
    doubt(
        "ties",
        f"Some results equal {_WRITTEN[share]}their {name}, and were read as measured: "
        f"{counted(count, 'row')}, in {name_rows(rows, cells)}. A limit that changes then passes "
        f"for a trend.",
        f"To take them as {'past the range' if top else 'non-detects'}, pass "
        f"{as_argument(option, name)}.",
    )
    return True
