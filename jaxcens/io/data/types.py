"""The types of the public functions' arguments."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxcens.io.data.censored import Censored

Array: TypeAlias = np.ndarray | pd.Series | pd.Index
Numbers: TypeAlias = float | Sequence[float] | Array  # one for all the rows, or one for each
Cells: TypeAlias = Sequence[float | str | None] | Array  # as a file has them, such as "<0.05"
Flags: TypeAlias = Sequence[bool | str | None] | Array
Response: TypeAlias = Censored | Cells
Predictors: TypeAlias = (
    Array | pd.DataFrame | Sequence[float] | Sequence[Sequence[float]] | Mapping[str, Numbers]
)
Time: TypeAlias = str | float | datetime.date | np.datetime64
Times: TypeAlias = Sequence[Time] | Array
Label: TypeAlias = str | int
Labels: TypeAlias = Sequence[Label] | Array
Noise: TypeAlias = bool | Numbers  # whether to estimate its sd; or its known sds
Frequency: TypeAlias = str | float | datetime.timedelta
# The last two are a file's path.
Files: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Table: TypeAlias = pd.DataFrame | Mapping[str, Cells | Times] | Files
