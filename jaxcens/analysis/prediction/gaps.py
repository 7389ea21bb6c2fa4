"""How long each row of a table lasts, which days it lacks, and how short gaps are filled."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxcens.analysis.prediction.support import Mask

Days = Float[np.ndarray, " row"]
LONGEST_FILLED = 7  # days


def with_absent_rows(days: Days, local: Days) -> tuple[Int[np.ndarray, " row"], Days, Days]:
    """For ordered times and those absent between them: the row before, the days since, the length.

    A row lasts until the next, unless that is much later than its neighbours' steps would have it.
    """
    gaps = np.diff(days) if len(days) > 1 else np.ones(1)
    gaps = np.where(np.abs(gaps - np.round(gaps)) < 0.05 * (gaps > 0.5), np.round(gaps), gaps)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, 3, "reflect"), 7)
    usual = np.median(around, 1)
    gaps, usual = (np.append(part, usual[-1])[: len(days)] for part in (gaps, usual))
    to_midnight = np.minimum(gaps, 1 - local % 1)
    length = np.where(gaps < 1.5 * usual, gaps, np.maximum(usual, to_midnight))
    step = np.maximum(usual, 1)
    absent = ((gaps - length) / step + 0.25).astype(int)
    source = np.repeat(np.arange(len(days)), absent + 1)
    place = np.arange(len(source)) - np.searchsorted(source, source)
    since = np.where(place > 0, length[source] + (place - 1) * step[source], 0)
    return source, since, np.where(place > 0, step[source], length[source])


def in_short_gap(empty: Mask, length: Days) -> Mask:
    """The empty rows that soon have a full one on each side."""
    run = np.cumsum(~empty)
    short = np.bincount(run, length * empty)[run] <= LONGEST_FILLED
    return empty & short & (run > 0) & (run < run[-1])


def filled(column: pd.Series, days: Days, length: Days, amount: bool) -> pd.Series:
    """An amount goes straight across a short gap. A label does if it is the same on both sides."""
    empty = column.isna().to_numpy()
    short = in_short_gap(empty, length)
    if not short.any():
        return column
    if amount:
        values = column.to_numpy(float, na_value=np.nan)
        line = np.interp(days, days[~empty], values[~empty])
        return pd.Series(np.where(short, line, values), column.index)
    same = (column.ffill() == column.bfill()).to_numpy(bool, na_value=False)
    return column.ffill().where(~empty | (short & same))
