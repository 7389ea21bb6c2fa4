"""`fit`: one data set, from arrays."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcens.analysis.fitting.sampling import sample_one
from jaxcens.analysis.results.arviz_io import Result, as_result
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.health import concerns
from jaxcens.analysis.results.overlooked_noise import warn_of_noise
from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.errors import ConvergenceWarning, warn
from jaxcens.base.input_options import Arrangement, Feedback
from jaxcens.base.options import documenting
from jaxcens.base.prior import Prior
from jaxcens.base.progress import announce
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.parts.checking import check_and_warn, warn_of_idle_options
from jaxcens.core.parts.part import Part
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.description import describe_data
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.types import Frequency, Labels, Noise, Numbers, Predictors, Response, Times
from jaxcens.io.formulas.encoding import Encoding


@documenting(Arrangement, Settings, Feedback)
def fit(
    y: Response,
    X: Predictors | None = None,
    *,
    intercept: bool = True,
    order: int = 1,
    ma: int = 0,
    seasonal: int = 0,
    lagged: int = 0,
    method: str = "exact",
    m: int = 5,
    prior: Prior | None = None,
    time: Times | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    noise: Noise = False,
    group: Labels | None = None,
    pooled: bool = False,
    correlated: bool = False,
    slopes: Predictors | None = None,
    sigma: Predictors | None = None,
    offset: Numbers | None = None,
    innovations: str = "normal",
    nu: float | None = None,
    outliers: bool = False,
    slow: bool = False,
    random_walk: bool = False,
    parts: Sequence[Part] = (),
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int = 1,
    seed: int = 0,
    dtype: str | type | np.dtype = "float64",
    store: tuple[str, ...] = STORABLE,
    ignore: Ignore = None,
    progress: bool = True,
    **options: object,
) -> Result:
    """Sample the posterior of a censored regression with autocorrelated errors.

    Args:
        y: A `Censored`, or anything that `censor` reads.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        **options: None. A misspelt argument is refused, with the nearest name.

    Returns:
        The installed ArviZ's own object: `InferenceData` in 0.23, `xarray.DataTree` in 1.x.

    Raises:
        InputError: a `ValueError` that names the cause and the remedy.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.summary(jc.fit(sim.y)).index.tolist()
        ['beta[Intercept]', 'sigma2', 'rho[1]']
    """
    require_known("option", options, inspect.signature(fit).parameters)
    settings, arrangement = Settings.among(locals()), Arrangement.among(locals())
    data = checked_data(y, X, arrangement, settings, ignore)
    found = fit_observations(data, settings, progress)
    with ignoring(Feedback.among(locals()).ignore):
        warn_of_noise({None: found})
    return as_result(found)


def checked_data(
    y: Any, X: Any, arrangement: Arrangement, settings: Settings, ignore: Ignore
) -> Observations:
    with ignoring(Feedback.of({"ignore": ignore}).ignore):
        data = arrange(y, X, **vars(arrangement))
        check_and_warn(data, settings)
    warn_of_idle_options([data], settings)
    return data


def fit_observations(
    data: Observations, settings: Settings, progress: bool, encoding: Encoding | None = None
) -> Fitted:
    """Sample data that have been checked."""
    if progress:
        announce(describe_data(data))
    found = dataclasses.replace(sample_one(data, settings, progress), encoding=encoding)
    for message in concerns(found):
        warn(message, ConvergenceWarning)
    return found
