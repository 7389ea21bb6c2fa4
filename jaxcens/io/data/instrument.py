"""The limits that an instrument had on each row, which a measured row may not state."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations

ByRow = Float[np.ndarray, " row"]


def _floors(data: Observations, y: Censored) -> ByRow:
    stated = pd.Series(np.where(y.left, y.upper, y.floor))
    # A limit is taken to hold until the next one, within a group if the group has any.
    floor = stated.groupby(data.group).ffill().groupby(data.group).bfill().ffill().bfill()
    # A value measured below that limit had a lower one: the highest in use that allows it.
    used = np.append(-np.inf, np.unique(stated.dropna()))
    allowed = used[np.searchsorted(used, y.lower, "right") - 1]
    contradicted = (y.measured | y.interval) & (y.lower < floor)
    return np.where(contradicted, allowed, floor.fillna(-np.inf))


def instrument_limits(data: Observations) -> tuple[ByRow, ByRow]:
    """Each row's floor and ceiling; infinite where there is none."""
    y = data.y
    mirrored = Censored(-y.upper, -y.lower, floor=-y.ceiling)
    return _floors(data, y), -_floors(data, mirrored)
