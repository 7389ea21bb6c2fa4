"""For functions that take either `fit`'s arguments or a result."""

import os
from collections.abc import Mapping
from typing import Any, TypeGuard

import xarray as xr

from jaxcens.analysis.fitting.one_series import checked_data
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import Arrangement
from jaxcens.base.settings import Settings
from jaxcens.io.data.noise import with_noise
from jaxcens.io.data.observations import Observations


def is_result(value: Any) -> TypeGuard[AnyResult]:
    return isinstance(value, Fitted | Batch | xr.DataTree | Mapping | str | os.PathLike)


def data_and_settings(y: Any, X: Any, options: Mapping[str, Any]) -> tuple[Observations, Settings]:
    """From `fit`'s arguments, or from a result in place of y, whose settings `options` change."""
    of_data = {name: value for name, value in options.items() if name in Arrangement.declared()}
    others = {name: value for name, value in options.items() if name not in (*of_data, "ignore")}
    if not is_result(y):
        settings = Settings.of(others)
        return checked_data(y, X, Arrangement(**of_data), settings, options.get("ignore")), settings
    noise = of_data.pop("noise", None)
    if given := [*of_data, *["X"] * (X is not None)]:
        raise InputError(f"A result holds its own data; leave out {listed(given)}.")
    fit = fitted(y)
    data = fit.data if noise is None else with_noise(fit.data, noise)
    return data, fit.settings.changed(**{"warmup": None} | others)
