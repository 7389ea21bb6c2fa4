"""Where each series was sampled, if the table has columns of coordinates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcens.report.overview import Places

_AXES = (
    (r"(?<![a-z])(lon|long|lng)(?![a-z])|longitude", r"(?<![a-z])lat(?![a-z])|latitude"),
    (r"easting|^(utm.?)?east$|^utm.?[ex]$", r"northing|^(utm.?)?north$|^utm.?[ny]$"),
    (r"^x.?coord|^coord.*x$", r"^y.?coord|^coord.*y$"),
)


def places_of(table: pd.DataFrame, rows: Sequence[np.ndarray]) -> Places | None:
    """`rows` are each series' positions in the table. One place alone makes no map."""
    for axes in _AXES:
        names = [next((n for n in table if re.search(a, n.casefold())), None) for a in axes]
        if None in names:
            continue
        both = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
        degrees = axes is _AXES[0]
        # Zeros, and degrees that cannot be, are codes for an unknown place.
        known = (np.abs(both) <= ((360, 90) if degrees else np.inf)).all(1) & both.any(1)
        firsts = (own[known[own]][:1] for own in rows)
        found = np.array([both[one[0]] if len(one) else (np.nan, np.nan) for one in firsts])
        if len(np.unique(found[~np.isnan(found[:, 0])], axis=0)) > 1:
            return Places(found[:, 0], found[:, 1], degrees)
    return None
