"""What a record with no clear trend could have shown, from the width of its own posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.special

from jaxcens.monitoring.record import Record

COLUMNS = "smallest_trend", "years_needed"
_SDS = scipy.special.ndtri([0.975, 0.8]).sum()  # for a 95% interval that leaves out 0, 4 times in 5
_USUAL = 5.0  # percent a year


def power_of(
    row: Mapping[str, Any], errors: Mapping[str, Any], samples: Record, linear: bool, detect: Any
) -> dict[str, float]:
    """With samples at the same pace, a trend's sd falls as the years to the power 3/2."""
    if not row["lower"] <= 0 <= row["upper"]:
        return {}
    smallest, visits = _SDS * errors["sd"] / errors["per_slope"], np.unique(samples.years)
    found = {"smallest_trend": smallest if linear else 100 * np.expm1(smallest)}
    if linear and detect is None:
        return found
    wanted = abs(detect if linear else np.log1p((detect or _USUAL) / 100))
    years = np.ptp(visits) * len(visits) / (len(visits) - 1)
    return found | {"years_needed": years * (smallest / wanted) ** (2 / 3)}
