"""`fit`: one data set, from arrays."""

import dataclasses
import sys
from typing import Any

from jaxcens.base.doubts import Ignore, ignoring
from jaxcens.base.errors import ConvergenceWarning, warn
from jaxcens.base.prior import Prior
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.checks import check_and_warn
from jaxcens.data.description import describe_data
from jaxcens.data.observations import Observations
from jaxcens.fitting.sampling import sample_one
from jaxcens.formulas.encoding import Encoding
from jaxcens.results.arviz_io import Result, native
from jaxcens.results.fitted import Fitted
from jaxcens.results.health import concerns
from jaxcens.results.stored_format import to_groups


def fit(
    y: Any,
    X: Any = None,
    *,
    intercept: bool = True,
    order: int = 1,
    method: str = "exact",
    m: int = 5,
    prior: Prior | None = None,
    time: Any = None,
    freq: Any = None,
    repeats: str = "refuse",
    group: Any = None,
    pooled: bool = False,
    innovations: str = "normal",
    nu: float | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int = 1,
    seed: int = 0,
    dtype: Any = "float64",
    store: tuple[str, ...] = STORABLE,
    ignore: Ignore = None,
    progress: bool = True,
) -> Result:
    """Sample the posterior of a censored regression with autocorrelated errors.

    Args:
        y: a `Censored`, or anything that `censor` reads.
        X: the predictors, without the intercept. A DataFrame's columns name them.
        intercept: add a constant, whose coefficient is the mean of the latent series at X = 0.
        order: p of the AR(p) errors. On uneven times it is 0, or 1 for continuous-time AR(1).
        method: "exact", or "gda-msm" for the paper's biased algorithm.
        m: how many draws "gda-msm" averages for each censored value.
        prior: a `Prior`. The default is flat on β, 1 / σ², and uniform on stationary ρ.
        time: dates or numbers, in any order, or "index". Without it, rows are consecutive steps.
        freq: the grid of the times, such as "month" or 0.5, or "uneven". By default it is found.
        repeats: "refuse" raises on rows that share a time. "mean" averages them, which is biased
            if any is censored.
        group: a label a row, for several series that share the parameters.
        pooled: give each group its own partially pooled intercept.
        innovations: "normal", or "t" for heavy tails.
        nu: fixed degrees of freedom for "t". By default they are estimated.
        chains, draws, thin: each chain keeps `draws` draws, one every `thin` sweeps.
        warmup: sweeps to discard first. The default is 100, or 500 for series that mix slowly.
        seed: with a chain's index, it fixes the chain's random stream.
        dtype: "float64", or "float32" for a GPU.
        store: which of "imputed" and "log_likelihood" to keep beside the parameters.
        ignore: checks to overrule, by the names that their warnings give.
        progress: say what was understood of the data, and show a bar on long runs.

    Returns:
        The installed ArviZ's own object: `InferenceData` in 0.23, `xarray.DataTree` in 1.x.

    Raises:
        InputError: a `ValueError` that names the cause and the remedy.
    """
    settings = Settings(
        order=order,
        method=method,
        m=m,
        prior=Prior() if prior is None else prior,
        innovations=innovations,
        nu=nu,
        pooled=pooled,
        chains=chains,
        draws=draws,
        warmup=warmup,
        thin=thin,
        seed=seed,
        dtype=dtype,
        store=store,
    )
    with ignoring(ignore):
        data = arrange(
            y, X, intercept=intercept, time=time, freq=freq, group=group, repeats=repeats
        )
        check_and_warn(data, settings)
    return native(to_groups(fit_observations(data, settings, progress)))


def announce(lines: list[str]) -> None:
    print("\n".join(lines), file=sys.stderr, flush=True)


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
