"""Whether the rows that share a code hold limits, where the code's column does not say."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxcens.io.data.censoring import PILE

Mask = Bool[np.ndarray, " row"]


class Ranked(NamedTuple):
    """A column of values, where an empty cell is the lowest."""

    values: Float[np.ndarray, " row"]
    series: Int[np.ndarray, " row"]
    ranks: Float[np.ndarray, " row"]  # within the series, from 0 to 1

    @classmethod
    def of(cls, numbers: Float[np.ndarray, " row"], keys: pd.DataFrame) -> "Ranked":
        values = pd.Series(np.where(np.isnan(numbers), -np.inf, numbers))
        labels: list[Any] = [pd.factorize(column)[0] for _, column in keys.items()]
        each = values.groupby(labels or np.zeros(len(values)))
        ranks = (each.rank() - 0.5) / each.transform("size")
        return cls(values.to_numpy(), each.ngroup().to_numpy(), ranks.to_numpy())

    def share_lower(self, rows: Mask) -> float:
        """The chance that one of these rows is below another row of its own series."""
        others = pd.Series(self.ranks).mask(rows).groupby(self.series).transform("mean")
        gaps = (others - self.ranks)[rows].dropna()
        return 0.5 + (gaps.mean() if len(gaps) else 0)

    def are_tied(self, rows: Mask) -> bool:
        """Limits are few, and measurements are many."""
        return _tie_share(self.values[rows]) > max(0.15, 3 * _tie_share(self.values[~rows]))

    def are_low_limits(self, rows: Mask) -> bool:
        return self.are_tied(rows) and self.share_lower(rows) > 0.9

    def bear_out(self, yes: Mask) -> bool:
        """Whether the rows with a yes, or else those with a no, look censored."""
        if self.are_tied(yes) or ((~yes).sum() >= PILE and self.are_low_limits(~yes)):
            return True
        if yes.mean() <= 0.5:
            return abs(self.share_lower(yes) - 0.5) > 0.25
        # Most rows lie below the few high ones that a flag of quality marks as bad.
        return (~yes).mean() > 0.15 and self.share_lower(yes) > 0.9


def _tie_share(values: Float[np.ndarray, " row"]) -> float:
    """The chance that two of them are equal."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1) / max(len(values) * (len(values) - 1), 1))
