"""For functions that take either `fit`'s arguments or a result."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxcens.base.doubts import ignoring
from jaxcens.base.errors import InputError, listed
from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.checks import check_and_warn
from jaxcens.data.observations import Observations
from jaxcens.results.arviz_io import fitted
from jaxcens.results.fitted import Fitted

_DATA_OPTIONS = ("intercept", "time", "freq", "repeats", "group")


def is_result(value: Any) -> bool:
    return isinstance(value, Fitted | xr.DataTree | Mapping | str | os.PathLike)


def data_and_settings(y: Any, X: Any, options: Mapping[str, Any]) -> tuple[Observations, Settings]:
    """From `fit`'s arguments, or from a result in place of y, whose settings `options` change."""
    options = dict(options)
    ignore = options.pop("ignore", None)
    of_data = {name: value for name, value in options.items() if name in _DATA_OPTIONS}
    others = {name: value for name, value in options.items() if name not in of_data}
    if not is_result(y):
        settings = Settings.of(others)
        with ignoring(ignore):
            data = arrange(y, X, **of_data)
            check_and_warn(data, settings)
        return data, settings
    if given := [*of_data, *["X"] * (X is not None)]:
        raise InputError(f"A result holds its own data; leave out {listed(given)}.")
    fit = fitted(y)
    return fit.data, Settings.of(vars(fit.settings) | {"warmup": None} | others)
