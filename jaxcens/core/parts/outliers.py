"""Student-t noise: each row's is normal, with its variance divided by a gamma weight."""

from jaxcens.core.model.description import Component
from jaxcens.core.model.kalman import StateSpace
from jaxcens.core.model.variables import Series, State
from jaxcens.core.parts.student import tail_parameter

# Sds of the ordinary errors, past which a row's noise makes it an outlier. It is not 3, since one
# gross outlier lowers the scale of Student-t noise well under the sd of the other rows.
FAR = 4.0


def _add(_: Series, state: State, model: StateSpace) -> StateSpace:
    if state.noise_nu is None or state.weight is None:
        return model
    return model._replace(noise=model.noise / state.weight)


NOISE_NU = tail_parameter(
    "noise_nu",
    start=lambda first: 5.0 if first.settings.outliers else None,
    sentence="The noise's degrees of freedom are {value}; below about 5 there are outliers.",
)
COMPONENT = Component((NOISE_NU,), _add)
