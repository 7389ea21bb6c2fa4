"""For functions that take either `fit`'s arguments or a result."""

import os
from collections.abc import Mapping
from typing import Any, TypeGuard

import xarray as xr

from jaxcens.analysis.fitting.from_table import as_asked
from jaxcens.analysis.fitting.one_series import checked_data
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import ignoring, refusing
from jaxcens.base.errors import InputError, listed
from jaxcens.base.input_options import Arrangement, DailyFlows, Feedback, Roles
from jaxcens.base.settings import Settings, states_errors
from jaxcens.core.parts.checking import check_and_warn, warn_of_idle_options
from jaxcens.io.data.noise import with_noise, without_assumed_noise
from jaxcens.io.data.observations import Observations
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design


def is_result(value: Any) -> TypeGuard[AnyResult]:
    return isinstance(value, Fitted | Batch | xr.DataTree | Mapping | str | os.PathLike)


def table_and_settings(
    formula: str, table: Any, options: Mapping[str, Any]
) -> tuple[Observations, Settings]:
    """From `fit_table`'s arguments, for one series."""
    of_table = [*Roles.declared(), *Feedback.declared(), *DailyFlows.declared()]
    require_known("option", options, [*of_table, *Settings.declared()])
    others = {name: value for name, value in options.items() if name not in of_table}
    roles, settings = as_asked(formula, Roles.among(options), others)
    if roles.by:
        raise InputError("This takes one series; choose it with where=, and leave out by.")
    with ignoring(Feedback.among(options).ignore), refusing():
        design = read_design(
            formula, Source.of(table), roles, settings.ordered, options.get("daily")
        )
        data, settings = design.observe(roles.freq), design.settings(settings)
        check_and_warn(data, settings)
        warn_of_idle_options([data], settings)
    return data, settings


def data_and_settings(y: Any, X: Any, options: Mapping[str, Any]) -> tuple[Observations, Settings]:
    """From `fit`'s arguments, or from a result in place of y, whose settings `options` change."""
    of_data = {name: value for name, value in options.items() if name in Arrangement.declared()}
    others = {name: value for name, value in options.items() if name not in (*of_data, "ignore")}
    if not is_result(y):
        settings = Settings.of(others)
        return checked_data(y, X, Arrangement(**of_data), settings, options.get("ignore")), settings
    noise = of_data.pop("noise", None)
    given = [*of_data] if X is None else [*of_data, "X"]
    if given:
        raise InputError(f"A result holds its own data; leave out {listed(given)}.")
    fit = fitted(y)
    data = fit.data if noise is None else with_noise(fit.data, noise)
    if states_errors(others):
        data = without_assumed_noise(data)
    return data, fit.settings.changed(**{"warmup": None} | others)
