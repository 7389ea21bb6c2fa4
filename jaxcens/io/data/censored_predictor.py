"""Keep the intervals of a predictor that is itself censored."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxcens.base.errors import InputError, counted, listed
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.transform import has_power


def require_one(names: Collection[Any]) -> None:
    if len(names) > 1:
        raise InputError(
            f"Only one predictor can be censored, and {listed(names)} are; keep one of them."
        )


def split_censored(X: Any) -> tuple[Any, dict[str, Censored]]:
    """X with limits as values; and by name, any column of it that was a `Censored`."""
    each = X.items() if isinstance(X, Mapping) else ()
    found = {name: column for name, column in each if isinstance(column, Censored)}
    require_one(found)
    return {**X, **{name: x.recorded for name, x in found.items()}} if found else X, found


def with_censored(data: Observations, columns: Mapping[str, Censored]) -> Observations:
    """Their rows are the user's."""
    for name, x in columns.items():
        if x.unknown_limit.any() or has_power(x.transform) or (data.source >= 0).sum() < len(x):
            raise InputError(
                f"The censored predictor {name} needs known limits, a fixed scale, and rows that "
                "are not averaged; leave out limit='estimate', boxcox and repeats='mean'."
            )
        X, place = data.X.copy(), data.names.index(str(name))
        known = (data.source >= 0) & ~np.isnan(X[:, place])
        X[known, place] = x.recorded[data.source[known]]
        bounds = np.where(known[:, None], np.c_[x.lower, x.upper][data.source], np.nan)
        hidden = counted(int((bounds[:, 0] < bounds[:, 1]).sum()), "row")
        data = dataclasses.replace(data, X=X, censored_name=str(name), predictor_bounds=bounds)
        data = data.noted(
            f"The predictor {name} is censored in {hidden}. Those values are drawn from its normal "
            "regression on the other predictors, with AR(1) errors if the rows are a series."
        )
    return data
