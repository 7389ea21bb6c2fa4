"""Tables with a row for each of some fitted rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.io.data.observations import Observations


def row_table(data: Observations, rows: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Values for some fitted rows, beside what tells the user which of their rows these are."""
    about: dict[str, Any] = {"source_row": data.source[rows]}
    if data.group_names:
        about["group"] = np.array(data.group_names)[data.group[rows]]
    if data.time is not None:
        about["time"] = data.time[rows]
    about["censored"] = ~(data.y.measured | data.y.missing)[rows]
    return pd.DataFrame({**about, **columns}, pd.Index(rows, name="row"))
