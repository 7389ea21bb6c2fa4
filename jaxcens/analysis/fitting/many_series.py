"""`fit_many`: many data sets as one batch."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.sampling import sample
from jaxcens.analysis.results.arviz_io import Result, as_result
from jaxcens.analysis.results.fitted import Batch
from jaxcens.analysis.results.health import concerns
from jaxcens.analysis.results.overlooked_noise import warn_of_noise
from jaxcens.base.arrays import as_pandas
from jaxcens.base.doubts import Ignore, about, gathering, ignoring
from jaxcens.base.errors import ConvergenceWarning, InputError, Unfitted, listed, warn
from jaxcens.base.input_options import SIDES, Arrangement, Feedback
from jaxcens.base.options import documenting
from jaxcens.base.progress import announce
from jaxcens.base.settings import Settings
from jaxcens.core.parts.checking import check_and_warn, check_model, warn_of_idle_options
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.description import describe_batch
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.spacing import UNEVEN
from jaxcens.io.data.types import Frequency, Labels, Noise, Numbers, Predictors, Response, Times
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.text.dates import is_dated

Builder = Callable[..., Observations]  # takes `freq` by keyword


@documenting(Arrangement, Settings, Feedback, others=Settings.declared())
def fit_many(
    y: Response | Sequence[Response] | Mapping[Any, Response],
    X: Predictors | Sequence[Predictors] | Mapping[Any, Predictors] | None = None,
    *,
    intercept: bool = True,
    time: Times | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    noise: Noise = False,
    group: Labels | None = None,
    sigma: Predictors | Sequence[Predictors] | Mapping[Any, Predictors] | None = None,
    slopes: Predictors | Sequence[Predictors] | Mapping[Any, Predictors] | None = None,
    offset: Numbers | None = None,
    ignore: Ignore = None,
    progress: bool = True,
    **options: object,
) -> Result:
    """Fit the same model to many series at once. The result has the dimension "series".

    A series that cannot be fitted is reported in a warning, and its draws are NaN. Take one series
    with `idata.sel(series=...)`.

    Args:
        y: The series: an array of shape (series, T), or a list or a dict of series of any lengths.
        X: Predictors to share, of shape (T, k); or one set for each series, as an array, a list or
            a dict. Every option that has a value for each row may also be shared or given for each.
        **options: Any of the options below. Here `store` defaults to ().

    Returns:
        A result as from `fit`, with the extra dimension "series".

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=4)
        >>> jc.fit_many(sim.y)["posterior"].sizes["series"]
        4
    """
    settings = Settings.of({"store": (), **options})
    builders = builders_of(y, X, Arrangement.among(locals()))
    with ignoring(Feedback.among(locals()).ignore):
        return as_result(fit_batch(builders, freq, settings, progress))


def builders_of(y: Any, X: Any, given: Arrangement) -> dict[Any, Builder]:
    """By label, from `fit_many`'s inputs."""
    if isinstance(as_pandas(y), pd.DataFrame):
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
    each = {"X": _for_each("X", X, 2, list(series))}
    for name in ("time", "group", "noise", *SIDES):
        axes = 2 if name in ("sigma", "slopes") else 1
        each[name] = _for_each(name, getattr(given, name), axes, list(series))
    build = functools.partial(arrange, intercept=given.intercept, repeats=given.repeats)
    return {
        label: functools.partial(build, values, **{name: each[name][i] for name in each})
        for i, (label, values) in enumerate(series.items())
    }


def _is_nested(value: Any, axes: int) -> bool:
    """Whether `value` has one more axis than a single series' would."""
    if isinstance(value, list | tuple):
        first = value[0]
        return len(first.shape if isinstance(first, Censored) else np.shape(first)) >= axes
    return len(getattr(value, "shape", ())) > axes


def _for_each(name: str, value: Any, axes: int, labels: list[Any]) -> list[Any]:
    if isinstance(value, Mapping) and set(value) == set(labels):
        return [value[label] for label in labels]
    vectors = isinstance(value, list) and all(isinstance(v, np.ndarray | pd.Series) for v in value)
    if not vectors and not _is_nested(value, axes):
        return [value] * len(labels)
    if len(value) != len(labels):
        raise InputError(
            f"{name} is given for {len(value)} series but y has {len(labels)}; give one for each, "
            "or one to share."
        )
    return list(value)


Checked = dict[Any, Observations | Unfitted]


def checked(
    builders: Mapping[Any, Builder],
    freq: Any,
    settings: Settings,
    check: Callable[[Observations, Settings], None] = check_model,
) -> Checked:
    """Each series' observations, or why it cannot be fitted."""
    found: Checked = {}
    for label, build in builders.items():
        try:
            with about(label):
                found[label] = data = build(freq=freq)
                check(data, settings)
        except InputError as error:
            found[label] = Unfitted.of(error)
    return found


def usable_of(datasets: Checked) -> dict[Any, Observations]:
    return {label: data for label, data in datasets.items() if isinstance(data, Observations)}


def fit_checked(
    datasets: Checked, settings: Settings, progress: bool = False, workers: int | None = None
) -> Batch:
    """Sample those that are usable, and keep the others in their places."""
    usable = usable_of(datasets)
    numbers = [number for number, label in enumerate(datasets) if label in usable]
    fits = sample(list(usable.values()), settings, numbers, progress, workers) if usable else []
    found: dict[Any, Any] = datasets | dict(zip(usable, fits, strict=True))
    return Batch(found)


def checked_alike(
    builders: Mapping[Any, Builder], freq: Any, settings: Settings, progress: bool
) -> Checked:
    """As `checked`, with the warnings given, for series that must all have one model."""
    with gathering():
        datasets = checked(builders, freq, settings, check_and_warn)
        if len({data.uneven for data in usable_of(datasets).values()}) > 1:
            if settings.order:
                warn("Some series are on uneven times, so all get continuous-time errors and τ.")
            if settings.random_walk:
                warn("Some series are on uneven times, so each walk_sd is for one unit of time.")
            datasets = checked(builders, UNEVEN, settings, check_and_warn)
    usable = usable_of(datasets)
    warn_of_idle_options(usable.values(), settings)
    kinds = {
        (d.names, d.time is None or is_dated(d.time), d.noisy, d.estimates_noise)
        + tuple((name, side.names) for name, side in d.sides.items())
        + (d.group_names if settings.pooled or settings.lagged or "slopes" in d.sides else ())
        for d in usable.values()
    }
    if len(kinds) > 1:
        raise InputError(
            "The series differ in their predictors, kind of time or noise, or pooled groups; give "
            "them all the same, or fit them apart."
        )
    if progress and usable:
        announce(describe_batch(usable))
    return datasets


def fit_batch(
    builders: Mapping[Any, Builder],
    freq: Any,
    settings: Settings,
    progress: bool,
    encoding: Encoding | None = None,
) -> Batch:
    batch = fit_checked(checked_alike(builders, freq, settings, progress), settings, progress)
    _report(batch)
    warn_of_noise(batch.fitted)
    encoded = {k: dataclasses.replace(fit, encoding=encoding) for k, fit in batch.fitted.items()}
    return Batch({**batch.series, **encoded})


def report_failures(failed: Mapping[Any, str], count: int) -> None:
    """`failed` holds the reasons, for some of `count` series."""
    reasons = [f"Series {label!r}: {reason}" for label, reason in list(failed.items())[:5]]
    if len(failed) == count:
        raise InputError(f"No series can be fitted. {reasons[0]}")
    if failed:
        some = f"{len(failed)} of {count} series were not fitted ({listed(failed)})."
        warn(" ".join([some, *reasons]))


def _report(batch: Batch) -> None:
    count = len(batch.series)
    report_failures(batch.reasons, count)
    each = {label: concerns(fit) for label, fit in batch.fitted.items()}
    unmixed = {label: messages for label, messages in each.items() if messages}
    if unmixed:
        label, messages = next(iter(unmixed.items()))
        warn(
            f"{len(unmixed)} of {count} series need a look ({listed(unmixed)}). Series "
            f"{label!r}: {' '.join(messages)}",
            ConvergenceWarning,
        )
