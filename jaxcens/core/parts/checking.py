"""Refuse, before any compiling, a model that the data or the method cannot support."""

from jaxcens.base.doubts import doubt
from jaxcens.base.errors import InputError
from jaxcens.base.rows import rows_labelled
from jaxcens.base.settings import Settings
from jaxcens.core.model.part import Model, Role, model_of
from jaxcens.io.data.checks import check_bounded, check_rows
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.plausibility import doubts_of_data
from jaxcens.io.data.prior_scale import doubts_of_prior


def check_method(model: Model, method: str) -> None:
    for part in model:
        if method != "exact" and not part.in_paper:
            raise InputError(
                f"The paper's algorithm is not defined with {part.title}; use method='exact'"
                f"{part.instead and ', or '}{part.instead}."
            )


def check_model(data: Observations, settings: Settings) -> None:
    model = model_of(settings, data)
    with rows_labelled(data.labels):
        check_rows(data, settings.order)
        for part in model.of(Role.PROCESS | Role.NOISE):
            if not data.noisy:
                asked = "{}={!r}".format(*part.chosen_by) if part.chosen_by else part.title
                raise InputError(f"{asked} needs measurement noise; pass noise=True (--noise) too.")
        check_method(model, settings.method)
        check_bounded(data.without_curves(), settings)
        for part in model:
            part.check(data, settings)


def check_and_warn(data: Observations, settings: Settings) -> None:
    """A doubt about the data often explains a refusal, so it comes first."""
    with rows_labelled(data.labels):
        for found in doubts_of_data(data):
            doubt(*found)
    check_model(data, settings)
    for found in doubts_of_prior(data.without_curves(), settings.prior):
        doubt(*found)
