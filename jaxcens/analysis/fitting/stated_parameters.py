"""Parameter values that the user gives, checked against each other and against the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.analysis.results.fitted import is_stationary
from jaxcens.base.arguments import require_known, require_number
from jaxcens.base.arrays import as_floats
from jaxcens.base.errors import InputError, listed
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Parameter, Role
from jaxcens.core.model.process import bandwidth
from jaxcens.core.model.variables import State
from jaxcens.core.parts import EVERY_PART, every_part, model_of
from jaxcens.core.parts.part import Model
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.noise import require_noise_for_replicates
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.spacing import UNEVEN


def _vector(name: str, values: Any) -> np.ndarray:
    vector = np.atleast_1d(as_floats(name, values))
    if values is None or vector.ndim > 1 or not np.isfinite(vector).all():
        raise InputError(f"{name} is {values!r}; give a list of finite numbers.")
    return vector


def stated_among(arguments: Mapping[str, Any], model: Model, *left_out: str) -> dict[str, Any]:
    """Those of a function's arguments that are parameters, with its `**parameters`."""
    ours, each = EVERY_PART.parameters, model.parameters.items()
    known = [name for name, p in each if name in arguments or p.switch or p is not ours.get(name)]
    require_known("argument", arguments["parameters"], known)
    given = {**arguments, **arguments["parameters"]}
    return {name: given.get(name) for name in known if name not in left_out}


def _checked(parameter: Parameter, value: Any) -> Any:
    if parameter.axis and (value is not None or parameter.name in ("beta", "rho")):
        return _vector(parameter.name, () if value is None and parameter.name == "rho" else value)
    optional = value is None and parameter.name != "sigma2"
    return (
        None
        if optional
        else require_number(parameter.name, value, parameter.above, parameter.below)
    )


def given_state(given: Mapping[str, Any], model: Model) -> State:
    values = {name: _checked(model.parameters[name], value) for name, value in given.items()}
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
    sd: Any = _checked(EVERY_PART.parameters["noise_sd"], noise_sd or None)
    return state._replace(noise_sd=sd), sd is not None


def arranged_for(
    y: Any, X: Any, state: State, noise_sd: Any, parts: Any, seasonal: int, **options: Any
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
    settings = Settings(order=bandwidth(state), parts=parts, seasonal=seasonal)
    settings = settings_for(data, state, settings)
    return data, settings, _with_start(data, state) if settings.lagged else state


def _with_start(data: Observations, state: State) -> State:
    """Before the record, a lagged response is at its long-run mean."""
    if not is_stationary(state.phi):
        raise InputError(f"phi is {state.phi.tolist()}; give coefficients that are stationary.")
    level = (data.filled_X @ state.beta + data.offset).mean() / (1 - state.phi.sum())
    return state._replace(lag_start=np.full((len(data.starts), len(state.phi)), level))


def options_for(stated: Mapping[str, Any], own: Any = ()) -> dict[str, Any]:
    """Those that choose the parts whose parameters these are, unless they are the user's `own`."""
    options: dict[str, Any] = {}
    if "theta" in stated:
        options["ma"] = int(np.size(stated["theta"]))
    if "nu" in stated:
        options["innovations"] = "t"
    switches = {"noise_nu": "outliers", "slow_sd": "slow", "slow_tau": "slow", "group_sd": "pooled"}
    switches |= {name: p.switch for name, p in every_part(own).parameters.items() if p.switch}
    period = stated.get("seasonal") or 1  # which the part refuses
    sizes = {"seasonal": period, "lagged": int(np.size(stated.get("phi", ())))}
    chosen = (option for name, option in switches.items() if name in stated)
    return options | {option: sizes.get(option, True) for option in chosen}


def _check_predictors(data: Observations, state: State) -> None:
    """A part's first parameter has an entry for each of that part's own predictors."""
    for part in (part for part in EVERY_PART if part.predictors and part.parameters):
        name, columns = part.parameters[0].name, data.sides.get(part.predictors)
        if columns is None and name in state:
            raise InputError(f"{name} needs its predictors; give them as {part.predictors}=.")
        if columns is not None and np.size(state.get(name, ())) != len(columns.names):
            raise InputError(f"{name} needs one entry for each of {listed(columns.names, 20)}.")


def settings_for(data: Observations, state: State, settings: Settings) -> Settings:
    """With the parts that `state` has."""
    stated = {"seasonal": settings.seasonal, **state}
    settings = settings.changed(**options_for(stated, settings.parts))
    model = model_of(settings, data)
    if settings.seasonal and "seasonal_rho" not in state:
        raise InputError("seasonal is only the period; give seasonal_rho too.")
    for part in (*model.of(Role.PROCESS | Role.NOISE), *settings.parts):
        lacking = [p.name for p in part.parameters if p.name not in (*state, "noise_sd")]
        if part.parameters and (settings.slow or settings.outliers) and not data.noisy:
            lacking.append("noise_sd")
        if lacking:
            raise InputError(f"A model with {part.title} needs {listed(lacking)} too; give that.")
    if (state.power is None) == (data.box_cox.power is None):
        raise InputError("power belongs to a response from y.boxcox(); give both, or neither.")
    for name, parameter in EVERY_PART.parameters.items():
        if parameter.switch and name in state and name not in model.parameters:
            raise InputError(f"This model has no {name}; leave it out, or add what it describes.")
    _check_predictors(data, state)
    for part in model:
        part.check_company(data, settings)
    return settings
