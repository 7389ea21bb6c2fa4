"""What a study's estimates are set against, and where a fitted model gives that another meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.analysis.studies.simulation import USUAL_NOISE_NU
from jaxcens.base.settings import ADDED, Settings
from jaxcens.base.sizes import MOST_ORDER
from jaxcens.core.model.parameters import parameter_of
from jaxcens.core.model.part import BY_NAME, PARTS, Model, Role
from jaxcens.io.data.observations import Observations


def stated_values(scenario: Mapping[str, Any]) -> dict[str, Any]:
    values = {"noise_nu": USUAL_NOISE_NU} if scenario.get("outliers") else {}
    values |= {name: value for name, value in scenario.items() if name in BY_NAME}
    if "noise_sd" in values:
        values["noise_sd"] = np.sqrt(np.mean(np.square(values["noise_sd"])))
    return values


def true_value(name: str, values: Mapping[str, Any], data: Observations) -> float:
    """Of an entry such as "rho[2]", or NaN. The lags after the last stated one are 0."""
    parameter, label = parameter_of(name), name.partition("[")[2][:-1]
    if parameter.name not in values:
        return np.nan
    stated = np.atleast_1d(values[parameter.name])
    if parameter.axis and parameter.axis.name.endswith("lag"):
        return stated[int(label) - 1] if int(label) <= len(stated) else 0.0
    labels = parameter.axis.labels(data, Settings()) if parameter.axis else [""]
    return dict(zip(map(str, labels), stated, strict=False)).get(label, np.nan)


def estimable(data: Observations, settings: Settings) -> list[str]:
    """The names that an estimator may use."""
    settings = settings.changed(order=MOST_ORDER, ma=MOST_ORDER)
    model = Model(part for part in PARTS if not part.side or part.side in data.sides)
    return [name for parameter in model.parameters for name in parameter.entries(data, settings)]


def of_another_meaning(scenario: Mapping[str, Any], true: Settings, fitted: Settings) -> set[str]:
    """The parameters of a term of the errors whose fitted form does not include the true one.

    With too low an order, σ² and ρ are those of another predictor. With the wrong tails, a size is
    that of another distribution. To leave a whole term out changes no other term's parameters.
    """
    found, values = set[str](), stated_values(scenario)
    if "tau" not in scenario:
        true = true.changed(order=len(np.trim_zeros(np.atleast_1d(values.get("rho", ())), "b")))
    settled = {"prior"}
    for part in PARTS:
        if part.chosen_by and (part.tails or part.role is not Role.U):
            settled |= {part.chosen_by[0], *(parameter.name for parameter in part.parameters)}
        if part.chosen_by and part.tails:
            nu, (option, value) = values.get(part.tails.name), part.chosen_by
            held = part.tails.fixed(fitted) or nu if getattr(fitted, option) == value else None
            if held != nu:
                found |= {p.name for p in Model(PARTS).of(part.role).parameters if p.units.response}
    for option in {*Settings.of_model(), *ADDED} - settled:  # any other is taken to shape u
        was, now = getattr(true, option), getattr(fitted, option)
        if was != now and not (isinstance(was, int) and isinstance(now, int) and now > was):
            found |= {parameter.name for parameter in Model(PARTS).of(Role.U).parameters}
    return found
