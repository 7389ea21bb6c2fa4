"""Parameter values that the user gives, checked against each other and against the data."""

from typing import Any

import numpy as np

from jaxcens.base.arguments import as_floats, require_number
from jaxcens.base.errors import InputError, listed
from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.observations import Observations
from jaxcens.data.spacing import UNEVEN
from jaxcens.model.process import bandwidth
from jaxcens.model.variables import State
from jaxcens.results.fitted import is_stationary


def _vector(name: str, values: Any) -> np.ndarray:
    vector = np.atleast_1d(as_floats(name, values))
    if values is None or vector.ndim > 1 or not np.isfinite(vector).all():
        raise InputError(f"{name} is {values!r}; give a list of finite numbers.")
    return vector


def given_state(beta: Any, sigma2: Any, rho: Any, tau: Any, nu: Any) -> State:
    values: dict[str, Any] = {
        "beta": _vector("beta", beta),
        "sigma2": require_number("sigma2", sigma2),
        "rho": _vector("rho", () if rho is None else rho),
        "tau": None if tau is None else require_number("tau", tau),
        "nu": None if nu is None else require_number("nu", nu, 1),
    }
    if not is_stationary(values["rho"]):
        raise InputError(
            f"rho is {values['rho'].tolist()}, which is not stationary; give coefficients whose "
            "polynomial 1 - ρ₁z - … has all its roots outside the unit circle."
        )
    if tau is not None and len(values["rho"]):
        raise InputError("Both rho and tau are given; give rho on a grid, or tau on uneven times.")
    return State(**values)


def arranged_for(
    y: Any, X: Any, state: State, **options: Any
) -> tuple[Observations, Settings, State]:
    """`arrange`, for the model that `state` belongs to."""
    if state.tau is not None:
        if options["time"] is None or options["freq"] not in (None, UNEVEN):
            raise InputError("tau belongs to uneven times; give time=, and leave out freq.")
        options["freq"] = UNEVEN
    data = arrange(y, X, **options)
    if data.uneven and len(state.rho):
        raise InputError("The times are uneven; give tau in place of rho, or a grid with freq=.")
    if len(state.beta) != len(data.names):
        raise InputError(
            f"beta has {len(state.beta)} entries; give one for each of {listed(data.names, 20)}."
        )
    innovations = "normal" if state.nu is None else "t"
    return data, Settings(order=bandwidth(state), innovations=innovations), state
