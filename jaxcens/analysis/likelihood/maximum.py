"""`maximum_likelihood` and `maximum_likelihood_many`: point estimates with standard errors."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.many_series import (
    builders_of,
    checked_alike,
    report_failures,
    usable_of,
)
from jaxcens.analysis.fitting.result_or_data import data_and_settings
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult
from jaxcens.base.arguments import require_known
from jaxcens.base.doubts import ignoring
from jaxcens.base.errors import ConvergenceWarning, InputError, Unfitted, by_text, listed, warn
from jaxcens.base.input_options import Arrangement, Feedback
from jaxcens.base.options import documenting
from jaxcens.base.progress import Progress, doing
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import Role
from jaxcens.core.model.variables import State
from jaxcens.core.parts import EVERY_PART, model_of
from jaxcens.core.parts.checking import check_model
from jaxcens.core.parts.part import Model
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.types import Predictors, Response

if TYPE_CHECKING:
    from jaxcens.analysis.likelihood.estimation import Maximum

_SETTINGS = [*(name for name in Settings.of_model() if name not in ("prior", "pooled")), "seed"]
_OPTIONS = [*_SETTINGS, *Arrangement.declared(), "ignore"]
_ERROR_ALONE, _ERROR_IN_A_BATCH = 0.05, 0.12  # in standard errors
_OF_SAMPLING = ("chains", "draws", "warmup", "thin", "store", "dtype")


@dataclasses.dataclass(frozen=True)
class MaximumLikelihood:
    """What `maximum_likelihood` returns.

    Each parameter is an attribute too, such as `beta`, `sigma2`, `rho`, `tau` or `noise_sd`. One
    that the model lacks is None.

    Attributes:
        table: Each estimate, with its standard error from the observed information.
        log_likelihood: Its value at the maximum.
        aic: Akaike's criterion.
        bic: Schwarz's criterion.
        estimates: Those parameters, as a mapping by name.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.maximum_likelihood(sim.y).rho.shape
        (1,)
    """

    table: pd.DataFrame
    log_likelihood: float
    aic: float
    bic: float
    estimates: State

    def __getattr__(self, name: str) -> Any:
        known = vars(self).get("estimates", {})  # which a copy lacks until it is filled
        if name not in {*EVERY_PART.parameters, *known}:
            raise AttributeError(name)
        return known.get(name)

    @property
    def standard_errors(self) -> pd.Series:
        return self.table["se"]

    def __repr__(self) -> str:
        scores = f"log likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return f"{self.table}\n{scores}"


def check_maximisable(model: Model) -> None:
    for part in model.of(Role.MEAN):
        if not part.integrable:
            raise InputError(
                f"There is no maximum likelihood with {part.title}; use the posterior, or "
                f"{part.instead}."
            )


def maximise_each(
    datasets: Sequence[Observations],
    asked: Settings,
    workers: int | None = None,
    tolerated: float = _ERROR_IN_A_BATCH,
) -> list["Maximum"]:
    # It imports optax, which is slow.
    from jaxcens.analysis.likelihood.estimation import maximise

    check_maximisable(model_of(asked, *datasets))
    return maximise(datasets, _of_the_model(asked), tolerated, workers) if datasets else []


def _of_the_model(asked: Settings) -> Settings:
    return Settings.of({name: getattr(asked, name) for name in _SETTINGS})


def _trouble(found: "Maximum") -> str:
    if not found.converged:
        return (
            "The likelihood has no clear maximum, so there are no standard errors; use a simpler "
            "model, or the posterior."
        )
    unsure = np.array(found.names)[np.isnan(found.standard_errors)]
    edge = listed(name for name in unsure if name != "limit")
    return edge and (
        f"The likelihood is highest at the edge of the range of {edge}, which has no standard "
        "error there; a simpler model fits as well."
    )


@documenting(Arrangement, Settings, Feedback, others=_OPTIONS)
@doing("Maximising the likelihood")
def maximum_likelihood(
    y: Response | AnyResult, X: Predictors | None = None, **options: object
) -> MaximumLikelihood:
    """Maximise the observed-data likelihood.

    Args:
        y: The response, as for `fit`; or a result, for its data and model.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        **options: Any of the options below.

    Returns:
        A `MaximumLikelihood`, with the estimates, their standard errors, AIC and BIC.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.maximum_likelihood(sim.y).table.columns.tolist()
        ['estimate', 'se']
    """
    require_known("option", options, _OPTIONS)
    data, asked = data_and_settings(y, X, options)
    check_maximisable(model_of(asked, data))
    settings = _of_the_model(asked)
    check_model(data, settings)
    (found,) = maximise_each([data], settings, tolerated=_ERROR_ALONE)
    trouble, total = _trouble(found), found.log_likelihood
    if trouble:
        warn(trouble, ConvergenceWarning)
    if total is None:
        total = float(Likelihood(data, settings, settings.seed).at(found.state).sum())
    columns = {"estimate": found.estimates, "se": found.standard_errors}
    table = pd.DataFrame(columns, pd.Index(found.names, name="parameter"))
    aic = 2 * len(table) - 2 * total
    bic = float(len(table) * np.log((~data.y.missing).sum()) - 2 * total)
    return MaximumLikelihood(table, total, aic, bic, found.state)


def _table(found: Mapping[Any, "Maximum"], labels: list[Any]) -> pd.DataFrame:
    names = next(iter(found.values())).names
    rows: list[tuple[Any, ...]] = []
    for label in labels:
        if label in found:
            one = found[label]
            each = zip(one.names, one.estimates, one.standard_errors, strict=True)
            rows += [(label, *row, one.converged) for row in each]
        else:
            rows += [(label, name, np.nan, np.nan, False) for name in names]
    table = pd.DataFrame(rows, columns=["series", "parameter", "estimate", "se", "converged"])
    return table.set_index(["series", "parameter"])


@documenting(Arrangement, Settings, Feedback, others=[*_OPTIONS, "progress"])
def maximum_likelihood_many(
    y: Response | Sequence[Response] | Mapping[Any, Response],
    X: Predictors | Sequence[Predictors] | Mapping[Any, Predictors] | None = None,
    **options: object,
) -> pd.DataFrame:
    """Maximise the likelihoods of many series at once. One that fails does not spoil the others.

    Args:
        y: The series, as for `fit_many`.
        X: Their predictors, as for `fit_many`.
        **options: Any of the options below. `fit_many`'s options for sampling are allowed, and have
            no effect.

    Returns:
        A row for each series and parameter, with its `estimate` and `se`. `converged` is False for
        a series whose likelihood has no clear maximum, or that could not be fitted; it then has no
        standard errors, and a warning says why.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=4)
        >>> print(jc.maximum_likelihood_many(sim.y)["converged"].all())
        True
    """
    require_known("option", options, [*_OPTIONS, *_OF_SAMPLING, "pooled", "progress"])
    asked = Settings.among(options)
    feedback, given = Feedback.among(options), Arrangement.among(options)
    with ignoring(feedback.ignore):
        datasets = checked_alike(builders_of(y, X, given), given.freq, asked, feedback.progress)
    failed = {label: one.reason for label, one in datasets.items() if isinstance(one, Unfitted)}
    report_failures(failed, len(datasets))
    usable = usable_of(datasets)
    with Progress("Maximising the likelihood", wanted=feedback.progress):
        found = dict(zip(usable, maximise_each(list(usable.values()), asked), strict=True))
    for words in by_text({label: _trouble(one) for label, one in found.items()}):
        warn(f"Series {words}", ConvergenceWarning)
    return _table(found, list(datasets))
