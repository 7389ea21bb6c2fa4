"""Parameter values that the user gives, checked against each other and against the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.analysis.results.fitted import is_stationary
from jaxcens.base.arguments import require_known, require_number
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.settings import Settings
from jaxcens.core.model.description import Parameter
from jaxcens.core.model.part import BY_NAME, PARTS, Role, model_of, parts_with
from jaxcens.core.model.process import bandwidth
from jaxcens.core.model.variables import State
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.noise import require_noise_for_replicates
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.spacing import UNEVEN


def _vector(name: str, values: Any) -> np.ndarray:
    vector = np.atleast_1d(as_floats(name, values))
    if values is None or vector.ndim > 1 or not np.isfinite(vector).all():
        raise InputError(f"{name} is {values!r}; give a list of finite numbers.")
    return vector


def added_parameters() -> list[str]:
    """Those of the parts that bring their own options, and so are in no signature."""
    return [parameter.name for part in PARTS if part.options for parameter in part.parameters]


def stated_among(arguments: Mapping[str, Any], *left_out: str) -> dict[str, Any]:
    """Those of a function's arguments that are parameters, with its `**parameters`."""
    known = [*(name for name in BY_NAME if name in arguments), *added_parameters()]
    require_known("argument", arguments["parameters"], known)
    arguments = {**arguments, **arguments["parameters"]}
    return {name: arguments[name] for name in BY_NAME if name in arguments and name not in left_out}


def _checked(parameter: Parameter, value: Any) -> Any:
    if parameter.axis and (value is not None or parameter.name in ("beta", "rho")):
        return _vector(parameter.name, () if value is None and parameter.name == "rho" else value)
    optional = value is None and parameter.name != "sigma2"
    return None if optional else require_number(parameter.name, value, parameter.above)


def given_state(given: Mapping[str, Any]) -> State:
    values = {name: _checked(BY_NAME[name], value) for name, value in given.items()}
    if not is_stationary(values["rho"]):
        raise InputError(
            f"rho is {values['rho'].tolist()}, which is not stationary; give coefficients whose "
            "polynomial 1 - ρ₁z - … has all its roots outside the unit circle."
        )
    if not np.size(values.get("theta", ())) or values["theta"] is None:
        values["theta"] = None
    elif not is_stationary(-values["theta"]):
        raise InputError(
            f"theta is {values['theta'].tolist()}, which is not invertible; give coefficients "
            "whose polynomial 1 + θ₁z + … has all its roots outside the unit circle."
        )
    if values["tau"] is not None and len(values["rho"]):
        raise InputError("Both rho and tau are given; give rho on a grid, or tau on uneven times.")
    return State(**values)


def stated_noise(state: State, noise_sd: Any) -> tuple[State, Any]:
    """One sd is a parameter, and one a row is data. Returns the state and the option `noise`."""
    if np.ndim(noise_sd):
        return state._replace(noise_sd=None), noise_sd
    sd: Any = _checked(BY_NAME["noise_sd"], noise_sd or None)
    return state._replace(noise_sd=sd), sd is not None


def arranged_for(
    y: Any, X: Any, state: State, noise_sd: Any, **options: Any
) -> tuple[Observations, Settings, State]:
    """`arrange`, for the model that `state` belongs to."""
    if state.tau is not None:
        if options["time"] is None or options["freq"] not in (None, UNEVEN):
            raise InputError("tau belongs to uneven times; give time=, and leave out freq.")
        options["freq"] = UNEVEN
    state, noise = stated_noise(state, noise_sd)
    data = arrange(y, X, noise=noise, **options)
    require_noise_for_replicates(data, bandwidth(state), "give noise_sd")
    if data.uneven and len(state.rho):
        raise InputError("The times are uneven; give tau in place of rho, or a grid with freq=.")
    if len(state.beta) != len(data.names):
        raise InputError(
            f"beta has {len(state.beta)} entries; give one for each of {listed(data.names, 20)}."
        )
    return data, settings_for(data, state, Settings(order=bandwidth(state))), state


def options_for(stated: Mapping[str, Any]) -> dict[str, Any]:
    """Those that choose the parts whose parameters these are."""
    return {k: v for part in parts_with(stated) for k, v in part.options_for(stated).items()}


def _check_sides(data: Observations, state: State) -> None:
    """Each side's first parameter has an entry for each of its columns."""
    for part in (part for part in PARTS if part.side and part.parameters):
        name, side = part.parameters[0].name, data.sides.get(part.side)
        if side is None and name in state:
            raise InputError(f"{name} needs its predictors; give them as {part.side}=.")
        if side is not None and np.size(state.get(name, ())) != len(side.names):
            raise InputError(f"{name} needs one entry for each of {listed(side.names, 20)}.")


def settings_for(data: Observations, state: State, settings: Settings) -> Settings:
    """With the parts that `state` has."""
    for part in parts_with(state).of(Role.PROCESS | Role.NOISE):
        names = [parameter.name for parameter in part.parameters if parameter.name not in state]
        if lacking := names + ["noise_sd"] * (not data.noisy):
            raise InputError(f"A model with {part.title} needs {listed(lacking)} too; give that.")
    if (state.power is None) == (data.box_cox.power is None):
        raise InputError("power belongs to a response from y.boxcox(); give both, or neither.")
    _check_sides(data, state)
    settings = settings.changed(**options_for(state))
    for part in model_of(settings, data):
        part.check_company(data, settings)
    return settings
