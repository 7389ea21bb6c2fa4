"""Arguments that several functions of a result share."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxcens.data.arrange import arrange
from jaxcens.data.errors import InputError, listed
from jaxcens.data.observations import Observations
from jaxcens.data.settings import Settings
from jaxcens.inference.arviz_io import fitted
from jaxcens.inference.fitted import Fitted

_DATA_OPTIONS = ("intercept", "time", "freq", "repeats", "group")


def is_result(value: Any) -> bool:
    return isinstance(value, Fitted | xr.DataTree | Mapping | str | os.PathLike)


def data_and_settings(y: Any, X: Any, options: Mapping[str, Any]) -> tuple[Observations, Settings]:
    """From `fit`'s arguments, or from a result in place of y, whose settings `options` change."""
    of_data = {name: value for name, value in options.items() if name in _DATA_OPTIONS}
    others = {name: value for name, value in options.items() if name not in of_data}
    if not is_result(y):
        settings = Settings.of(others)
        return arrange(y, X, **of_data), settings
    if given := [*of_data, *["X"] * (X is not None)]:
        raise InputError(f"A result holds its own data; leave out {listed(given)}.")
    fit = fitted(y)
    return fit.data, Settings.of(vars(fit.settings) | {"warmup": None} | others)


def row_table(data: Observations, rows: np.ndarray, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Values for some fitted rows, beside what tells the user which of their rows these are."""
    about: dict[str, Any] = {"source_row": data.source[rows]}
    if data.group_names:
        about["group"] = np.array(data.group_names)[data.group[rows]]
    if data.time is not None:
        about["time"] = data.time[rows]
    about["censored"] = ~(data.y.measured | data.y.missing)[rows]
    return pd.DataFrame({**about, **columns}, pd.Index(rows, name="row"))
