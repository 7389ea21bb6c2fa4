"""What a study's estimates are set against, and where a fitted model gives that another meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.analysis.studies.simulation import USUAL_NOISE_NU
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Parameter, Role
from jaxcens.core.parts import EVERY_PART, every_part
from jaxcens.io.data.observations import Observations


def stated_values(scenario: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(scenario)
    if scenario.get("outliers"):
        values.setdefault("noise_nu", USUAL_NOISE_NU)
    if "noise_sd" in values:
        values["noise_sd"] = np.sqrt(np.mean(np.square(values["noise_sd"])))
    return values


def true_value(
    parameter: Parameter, entry: str, values: Mapping[str, Any], data: Observations
) -> float:
    """Of an entry such as "rho[2]", or NaN. The lags after the last stated one are 0."""
    label = entry.partition("[")[2][:-1]
    if parameter.name not in values:
        return np.nan
    stated = np.atleast_1d(values[parameter.name])
    if parameter.axis and parameter.axis.name.endswith("lag"):
        return stated[int(label) - 1] if int(label) <= len(stated) else 0.0
    labels = parameter.axis.labels(data) if parameter.axis else [""]
    return dict(zip(map(str, labels), stated, strict=False)).get(label, np.nan)


def estimable(data: Observations, settings: Settings) -> list[str]:
    """The names that an estimator may use."""
    parts = (p for p in every_part(settings.parts) if p.predictors in ("", *data.sides))
    return [name for part in parts for one in part.parameters for name in one.entries(data)]


def of_another_meaning(scenario: Mapping[str, Any], true: Settings, fitted: Settings) -> set[str]:
    """The parameters of a term of the errors whose fitted form does not include the true one.

    With too low an order, σ² and ρ are those of another predictor. With the wrong tails, a size is
    that of another distribution. To leave a whole term out changes no other term's parameters.
    """
    found, values = set[str](), stated_values(scenario)
    rho = np.trim_zeros(np.atleast_1d(values.get("rho", ())), "b")
    order = true.order if "tau" in scenario else len(rho)
    if fitted.order < order or fitted.ma < true.ma or true.seasonal not in (0, fitted.seasonal):
        found.update(EVERY_PART.of(Role.U).parameters)
    nu = (fitted.nu or values.get("nu")) if fitted.innovations == "t" else None
    if nu != values.get("nu"):
        found.add("sigma2")
    if "noise_nu" in values and not fitted.outliers:
        found.add("noise_sd")
    return found
