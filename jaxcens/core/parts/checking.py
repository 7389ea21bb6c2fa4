"""Refuse, before any compiling, a model that the data or the method cannot support."""

from collections.abc import Iterable

from jaxcens.base.doubts import give
from jaxcens.base.errors import InputError, warn, warn_of_idle
from jaxcens.base.prior import Prior
from jaxcens.base.rows import rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.core.parts import model_of
from jaxcens.core.parts.groups import PooledIntercepts, PooledSlopes
from jaxcens.core.parts.limit import UnknownLimit
from jaxcens.core.parts.moving_average import MA
from jaxcens.core.parts.outliers import Outliers
from jaxcens.core.parts.part import Model, Part
from jaxcens.core.parts.power import Power
from jaxcens.core.parts.slow import SlowProcess
from jaxcens.core.parts.smooths import Smooths
from jaxcens.core.parts.student import StudentInnovations
from jaxcens.io.data.checks import check_bounded, check_rows
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.plausibility import doubts_of_data
from jaxcens.io.data.prior_scale import doubts_of_prior

_PRIORS_OF_PARTS: dict[str, tuple[type[Part], ...]] = {
    "slow_tau_median slow_tau_log_sd slow_share_shape": (SlowProcess,),
    "theta_mean theta_sd": (MA,),
    "nu_shape nu_rate": (Outliers, StudentInnovations),
    "power_mean power_sd": (Power,),
    "group_sd_scale": (PooledIntercepts, PooledSlopes, Smooths),
    "limit_range": (UnknownLimit,),
}


def check_method(model: Model, method: str) -> None:
    for part in model:
        if method != "exact" and not part.in_paper:
            remedy = (
                f"use method='exact', or {part.instead}" if part.instead else "use method='exact'"
            )
            raise InputError(f"The paper's algorithm is not defined with {part.title}; {remedy}.")


def check_model(data: Observations, settings: Settings) -> None:
    model = model_of(settings, data)
    with rows_labelled(data.labels):
        for part in model:
            part.check_company(data, settings)
        check_rows(data, settings.order)
        for name in ("outliers", "slow"):
            if getattr(settings, name) and not data.noisy:
                raise InputError(
                    f"{name}=True needs measurement noise; pass noise=True (--noise) too."
                )
        check_method(model, settings.method)
        check_bounded(data.without_curves(), settings)
        for part in model:
            part.check(data, settings)


def warn_of_idle_options(datasets: Iterable[Observations], settings: Settings) -> None:
    """Those that differ from their defaults, and that no series' model uses."""
    datasets, prior, usual = list(datasets), settings.prior, Prior()
    if settings.method == "exact" and settings.m != Settings().m:
        warn_of_idle("m", "it belongs to method='gda-msm'")
    model, idle = model_of(settings, *datasets), dict[str, str]()
    for names, kinds in _PRIORS_OF_PARTS.items():
        if not any(isinstance(part, kinds) for part in model):
            idle |= dict.fromkeys(names.split(), f"the model lacks {kinds[-1].title}")
    if not (settings.order and any(data.uneven for data in datasets)):
        idle |= dict.fromkeys(("tau_median", "tau_log_sd"), "only errors on uneven times have τ")
    if not settings.order:
        idle |= dict.fromkeys(("rho_mean", "rho_sd"), "the order is 0")
    if settings.nu is not None:
        idle |= dict.fromkeys(("nu_shape", "nu_rate"), "nu is fixed")
    if settings.correlated and datasets and not any("slopes" in data.sides for data in datasets):
        warn_of_idle("correlated", "no slope is pooled")
    if prior.beta_sd == usual.beta_sd and prior.beta_covariance is None:
        idle["beta_mean"] = "the prior is flat without beta_sd"
    for name, reason in idle.items():
        if datasets and getattr(prior, name) != getattr(usual, name):
            warn(f"The prior's {name} has no effect, since {reason}; leave it out.")


def check_and_warn(data: Observations, settings: Settings) -> None:
    """A doubt about the data often explains a refusal, so it comes first."""
    with rows_labelled(data.labels):
        for found in doubts_of_data(data, settings.outliers):
            give(found)
    check_model(data, settings)
    for found in doubts_of_prior(data.without_curves(), settings.prior):
        give(found)
