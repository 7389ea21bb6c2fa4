"""A known term of the mean, such as the log of a population. Not in the paper."""

from typing import Any

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.core.model.description import SPREAD
from jaxcens.core.model.part import Part, Role
from jaxcens.core.model.variables import Series, State
from jaxcens.io.data.observations import Observations


class Offset(Part):
    title, role, side = "an offset", Role.MEAN, "offset"
    units = {"offset": SPREAD}

    def check_company(self, data: Observations, settings: Settings) -> None:
        if data.box_cox.power != 0:
            raise InputError(
                "An offset is on the fitted scale, which boxcox moves; take the log of the "
                "response, or make the offset a predictor."
            )

    def mean(self, series: Series, state: State, mean: Any) -> Any:
        return mean + series.offset.sum(0)
