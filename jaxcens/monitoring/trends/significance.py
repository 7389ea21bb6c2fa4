"""Which of many trends are more than chance, and what a record with none could have shown."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxcens.monitoring.pipeline import SeriesResult

BySeries = Float[np.ndarray, " series"]
_RESOLVED = 0.005  # a smaller chance rests on a handful of draws


class Slopes(NamedTuple):
    """Each series' posterior on the model's scale, as a Student-t with a scale for each side."""

    median: BySeries
    below: BySeries
    above: BySeries
    freedom: BySeries

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]]) -> "Slopes":
        logged = np.array(["percent_a_year" in row for row in rows], bool)
        middles = [row.get("percent_a_year", row.get("change_a_year")) for row in rows]
        ends = np.array([[row["lower"] for row in rows], middles, [row["upper"] for row in rows]])
        ends[:, logged] = np.log1p(np.clip(ends[:, logged] / 100, 1e-15 - 1, 1e300))
        shown = np.array([row["samples"] - row["censored"] / 2 for row in rows])
        freedom = np.clip(shown / 2, 4, 30)  # correlated samples count for less
        below, above = np.diff(ends, axis=0) / special.stdtrit(freedom, 0.975)
        return cls(ends[1], below, above, freedom)

    def scale_toward(self, value: float) -> BySeries:
        return np.where(value < self.median, self.below, self.above) + 1e-300


def q_values(rows: Sequence[Mapping[str, Any]]) -> list[float]:
    """The least false discovery rate at which each row would be named (Benjamini and Hochberg).

    A row's p-value is twice its chance of the other direction. Draws would put a small one at zero,
    which survives any number of tests, so it is at least the tail of the interval's Student-t.
    """
    rise, slopes = np.array([row["p_increase"] for row in rows]), Slopes.of(rows)
    p = 2 * np.minimum(rise, 1 - rise)
    tail = 2 * special.stdtr(slopes.freedom, -np.abs(slopes.median) / slopes.scale_toward(0))
    p = np.maximum(p, np.minimum(tail, _RESOLVED))
    # SciPy has these three lines, but scipy.stats takes 0.4 s to import.
    order = np.argsort(-p)
    rates = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return rates[np.argsort(order)].tolist()


COLUMNS = "smallest_trend", "years_needed"
_SDS = special.ndtri([0.975, 0.8]).sum()  # for a 95% interval that leaves out 0, 4 times in 5
_USUAL = 5.0  # percent a year


def power_of(result: SeriesResult, detect: Any) -> dict[str, float]:
    """With samples at the same pace, a trend's sd falls as the years to the power 3/2."""
    row, errors, linear = result.row, result.answer["errors"], result.series.linear
    assert result.samples is not None
    if not row["lower"] <= 0 <= row["upper"]:
        return {}
    smallest, visits = _SDS * errors["sd"] / errors["per_slope"], np.unique(result.samples.years)
    found = {"smallest_trend": smallest if linear else 100 * np.expm1(smallest)}
    if linear and detect is None:
        return found
    wanted = abs(detect if linear else np.log1p((detect or _USUAL) / 100))
    years = np.ptp(visits) * len(visits) / (len(visits) - 1)
    return found | {"years_needed": years * (smallest / wanted) ** (2 / 3)}
