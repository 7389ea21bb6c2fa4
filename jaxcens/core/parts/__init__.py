"""The parts of the model, a file each. Here the user's keywords become those objects."""

from typing import Any

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.base.sizes import MOST_ORDER
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State
from jaxcens.core.parts.autoregression import AR
from jaxcens.core.parts.censored_predictor import CensoredPredictor
from jaxcens.core.parts.changing_sd import ChangingSd
from jaxcens.core.parts.group_correlation import CorrelatedEffects
from jaxcens.core.parts.groups import PooledIntercepts, PooledSlopes
from jaxcens.core.parts.lagged_response import LaggedErrors, LaggedMean
from jaxcens.core.parts.limit import UnknownLimit
from jaxcens.core.parts.moving_average import MA
from jaxcens.core.parts.noise import MeasurementNoise, NoNoise
from jaxcens.core.parts.outliers import Outliers
from jaxcens.core.parts.part import Model, Part
from jaxcens.core.parts.power import Power
from jaxcens.core.parts.random_walk import RandomWalk
from jaxcens.core.parts.regression import Offset, Regression
from jaxcens.core.parts.seasonal import SeasonalAR
from jaxcens.core.parts.slow import SlowProcess
from jaxcens.core.parts.smooths import Smooths
from jaxcens.core.parts.student import StudentInnovations
from jaxcens.io.data.observations import Observations


def model_of(settings: Settings, *datasets: Observations) -> Model:
    """The parts that these options, or any of these data sets, call for, in a summary's order."""
    prior, own = settings.prior, checked_parts(settings.parts)
    predictors = {name for data in datasets for name in data.sides}
    parts: list[Part] = [Regression()]
    if "offset" in predictors:
        parts.append(Offset())
    parts.append(
        AR(settings.order, prior.tau_median, prior.tau_log_sd, prior.rho_mean, prior.rho_sd)
    )
    if settings.seasonal:
        parts.append(SeasonalAR(settings.seasonal))
    if settings.ma:
        parts.append(MA(settings.ma, prior.theta_mean, prior.theta_sd))
    if any(data.noisy for data in datasets):
        parts.append(MeasurementNoise(shares_prior=not prior.sigma2_scale))
    elif own.of(Role.PROCESS) or settings.random_walk:
        parts.append(NoNoise())
    of_nu = {"nu_shape": prior.nu_shape, "nu_rate": prior.nu_rate}
    if settings.innovations == "t":
        parts.append(StudentInnovations(settings.nu, **of_nu))
    if settings.outliers:
        parts.append(Outliers(**of_nu))
    if settings.slow:
        of_tau = prior.slow_tau_median, prior.slow_tau_log_sd
        parts.append(SlowProcess(*of_tau, prior.slow_share_shape))
    if settings.random_walk:
        parts.append(RandomWalk(any(data.uneven for data in datasets)))
    parts += own  # before a changing sd, which scales the processes that come before it
    if "sigma" in predictors:
        parts.append(ChangingSd())
    if any(data.box_cox.power != 0 for data in datasets):
        parts.append(Power(prior.power_mean, prior.power_sd))
    if settings.pooled:
        parts.append(PooledIntercepts(prior.group_sd_scale))
    if "slopes" in predictors:
        parts.append(PooledSlopes(prior.group_sd_scale))
        if settings.correlated and settings.pooled + len(datasets[0].sides["slopes"].names) > 1:
            parts.append(CorrelatedEffects(settings.pooled))
    if any(data.smooths for data in datasets):
        parts.append(Smooths(prior.group_sd_scale))
    if any(data.censored_name in data.names for data in datasets):
        parts.append(CensoredPredictor(settings.ordered))
    if settings.lagged:  # which carries forward all the terms of the mean before it
        parts += LaggedErrors(settings.lagged), LaggedMean(settings.lagged)
    if any(data.y.unknown_limit.any() for data in datasets):
        parts.append(UnknownLimit(prior.limit_range))
    return Model(parts)


# It is never fitted. It describes the parameters that a user may name before there is a model.
EVERY_PART = Model(
    [
        Regression(),
        AR(MOST_ORDER),
        SeasonalAR(2),
        MA(MOST_ORDER),
        MeasurementNoise(),
        StudentInnovations(),
        Outliers(),
        SlowProcess(),
        RandomWalk(),
        ChangingSd(),
        Power(),
        PooledIntercepts(),
        PooledSlopes(),
        CorrelatedEffects(),
        Smooths(),
        CensoredPredictor(),
        LaggedErrors(MOST_ORDER),
        UnknownLimit(),
    ]
)


# A part that a switch adds may be newer than the user's, so it gives up its names.
_UNSWITCHED = Model(part for part in EVERY_PART if not any(p.switch for p in part.parameters))
_RESERVED = *_UNSWITCHED.units, *dir(State), "proposal"


def every_part(own: Any) -> Model:
    """With the user's own."""
    return Model(EVERY_PART + checked_parts(Settings(parts=own).parts))


def checked_parts(parts: tuple[Part, ...]) -> Model:
    """Refuse any of the user's that would be misread, or would share another's programs."""
    names = list(_RESERVED)
    for part in parts:
        if not isinstance(part, Part):
            raise InputError(f"parts holds {part!r}; give instances of a jaxcens.Process.")
        kind = type(part).__name__
        if "__dataclass_fields__" not in vars(type(part)):
            raise InputError(f"Put @dataclasses.dataclass(frozen=True) above the class {kind}.")
        try:
            hash(part)
        except TypeError:
            raise InputError(
                f"A field of {kind} is a list or an array; give a tuple, which can be compiled in."
            ) from None
        if part.role in Role.U | Role.NOISE | Role.SCALE:
            raise InputError(
                f"The moves of u and the noise would not see {kind}; make it a Process."
            )
        for name in [p.name for p in part.parameters] + [values.name for values in part.rows]:
            if name in names:
                raise InputError(f"{name} of {kind} already names something else; rename it.")
            names.append(name)
    return Model(parts)
