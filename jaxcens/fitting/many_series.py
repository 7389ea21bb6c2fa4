"""`fit_many`: many data sets as one batch."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.doubts import Ignore, doubt, ignoring
from jaxcens.base.errors import ConvergenceWarning, InputError, listed, warn
from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.censored import Censored
from jaxcens.data.checks import check_model, doubts
from jaxcens.data.description import describe_batch
from jaxcens.data.observations import Observations
from jaxcens.data.spacing import UNEVEN
from jaxcens.fitting.one_series import announce
from jaxcens.fitting.sampling import sample
from jaxcens.formulas.encoding import Encoding
from jaxcens.results.arviz_io import Result, native
from jaxcens.results.batches import join_series
from jaxcens.results.fitted import Fits, Fitted
from jaxcens.results.health import concerns
from jaxcens.text.dates import is_dated

Builder = Callable[..., Observations]  # takes `freq` by keyword


def fit_many(
    y: Any,
    X: Any = None,
    *,
    intercept: bool = True,
    time: Any = None,
    freq: Any = None,
    repeats: str = "refuse",
    group: Any = None,
    ignore: Ignore = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Fit the same model to many series at once. The result has the dimension "series".

    A series that cannot be fitted is reported in a warning, and its draws are NaN. Take one series
    with `idata.sel(series=...)`.

    Args:
        y: shape (series, T), or a list or dict of series of any lengths.
        X: shared, with shape (T, k); or shape (series, T, k); or a list or dict like `y`.
        time, group: shared, or one for each series.
        options: as for `fit`, except that `store` defaults to ().
    """
    settings = Settings.of({"store": (), **options})
    if isinstance(y, pd.DataFrame):
        raise InputError(
            "A DataFrame's series could be its rows or its columns; pass dict(y) for columns, or "
            "y.to_numpy() for rows."
        )
    if not len(y) or (not isinstance(y, Mapping) and not _is_nested(y, 1)):
        raise InputError(
            "y must hold several series: shape (series, T), a list or a dict. For one "
            "series use fit."
        )
    series = dict(y) if isinstance(y, Mapping) else dict(enumerate(y))
    others = {"X": (X, 2), "time": (time, 1), "group": (group, 1)}
    each = {
        name: _for_each(name, value, axes, list(series)) for name, (value, axes) in others.items()
    }
    builders = {
        label: functools.partial(
            arrange,
            values,
            intercept=intercept,
            repeats=repeats,
            **{name: each[name][i] for name in each},
        )
        for i, (label, values) in enumerate(series.items())
    }
    with ignoring(ignore):
        return native(join_series(fit_batch(builders, freq, settings, progress)))


def _is_nested(value: Any, axes: int) -> bool:
    """Whether `value` has one more axis than a single series' would."""
    if isinstance(value, list | tuple):
        first = value[0]
        return len(first.shape if isinstance(first, Censored) else np.shape(first)) >= axes
    return len(getattr(value, "shape", ())) > axes


def _for_each(name: str, value: Any, axes: int, labels: list[Any]) -> list[Any]:
    if isinstance(value, Mapping) and set(value) == set(labels):
        return [value[label] for label in labels]
    vectors = isinstance(value, list) and all(
        isinstance(item, np.ndarray | pd.Series) for item in value
    )
    if not vectors and not _is_nested(value, axes):
        return [value] * len(labels)
    if len(value) != len(labels):
        raise InputError(
            f"{name} is given for {len(value)} series but y has {len(labels)}; give one for each, "
            "or one to share."
        )
    return list(value)


def checked(
    builders: Mapping[Any, Builder], freq: Any, settings: Settings
) -> dict[Any, Observations | InputError]:
    """Each series' observations, or why it cannot be fitted."""
    found: dict[Any, Observations | InputError] = {}
    for label, build in builders.items():
        try:
            found[label] = data = build(freq=freq)
            check_model(data, settings)
        except InputError as error:
            found[label] = error
    return found


def fit_checked(
    datasets: Mapping[Any, Observations | InputError],
    settings: Settings,
    progress: bool = False,
    workers: int | None = None,
) -> Fits:
    """Sample those that are usable, and keep the errors of the others in their places."""
    usable = {label: data for label, data in datasets.items() if isinstance(data, Observations)}
    numbers = [number for number, label in enumerate(datasets) if label in usable]
    fits = iter(
        sample(list(usable.values()), settings, numbers, progress, workers) if usable else ()
    )
    return Fits(
        (label, data if isinstance(data, InputError) else next(fits))
        for label, data in datasets.items()
    )


def fit_batch(
    builders: Mapping[Any, Builder],
    freq: Any,
    settings: Settings,
    progress: bool,
    encoding: Encoding | None = None,
) -> Fits:
    datasets = checked(builders, freq, settings)
    if len({data.uneven for data in datasets.values() if isinstance(data, Observations)}) > 1:
        if settings.order:
            warn("Some series are on uneven times, so all get continuous-time errors and τ.")
        datasets = checked(builders, UNEVEN, settings)
    usable = {label: data for label, data in datasets.items() if isinstance(data, Observations)}
    if not usable:
        label, error = next(iter(datasets.items()))
        raise InputError(f"No series can be fitted. Series {label!r}: {error}")
    kinds = {
        (d.names, d.time is None or is_dated(d.time), d.group_names if settings.pooled else ())
        for d in usable.values()
    }
    if len(kinds) > 1:
        raise InputError(
            "The series differ in their predictors, kind of time or pooled groups; give them all "
            "the same, or fit them apart."
        )
    _warn_of_doubts(usable, settings)
    if progress:
        announce(describe_batch(usable))
    fits = fit_checked(datasets, settings, progress)
    _report(fits)
    return Fits(
        (label, dataclasses.replace(fit, encoding=encoding) if isinstance(fit, Fitted) else fit)
        for label, fit in fits.items()
    )


def _warn_of_doubts(datasets: Mapping[Any, Observations], settings: Settings) -> None:
    by_check: dict[str, dict[Any, str]] = {}
    for label, data in datasets.items():
        for check, message in doubts(data, settings):
            by_check.setdefault(check, {}).setdefault(label, message)
    for check, found in by_check.items():
        label, message = next(iter(found.items()))
        others = f"{len(found)} series are alike in this ({listed(found)}). " * (len(found) > 1)
        doubt(check, f"{others}Series {label!r}: {message}")


def _report(fits: Fits) -> None:
    failed = {label: error for label, error in fits.items() if isinstance(error, InputError)}
    if len(failed) == len(fits):
        raise next(iter(failed.values()))
    if failed:
        reasons = " ".join(
            f"Series {label!r}: {error}" for label, error in list(failed.items())[:5]
        )
        warn(f"{len(failed)} of {len(fits)} series were not fitted ({listed(failed)}). {reasons}")
    unmixed = {
        label: found
        for label, f in fits.items()
        if isinstance(f, Fitted) and (found := concerns(f))
    }
    if unmixed:
        label, messages = next(iter(unmixed.items()))
        warn(
            f"{len(unmixed)} of {len(fits)} series need a look ({listed(unmixed)}). Series "
            f"{label!r}: {' '.join(messages)}",
            ConvergenceWarning,
        )
