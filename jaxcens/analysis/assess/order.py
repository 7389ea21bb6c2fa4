"""`select_order`: fit each order of autocorrelation, and score them."""

import itertools

import numpy as np
import pandas as pd
import scipy.special

from jaxcens.analysis.assess.criteria import compare
from jaxcens.analysis.assess.evidence import evidence, require_evidence
from jaxcens.analysis.fitting.result_or_data import data_and_settings, is_result
from jaxcens.analysis.fitting.sampling import sample_one, with_stored
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.results.health import concerns
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import ConvergenceWarning, InputError, warn
from jaxcens.base.progress import Progress, announce
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.model.parameters import Role
from jaxcens.core.parts import model_of
from jaxcens.core.parts.checking import check_model
from jaxcens.core.tunings.compiling import run_once
from jaxcens.io.data.description import describe_data
from jaxcens.io.data.noise import has_replicates, with_noise, without_assumed_noise
from jaxcens.io.data.types import Predictors, Response
from jaxcens.run import machine


def select_order(
    y: Response | AnyResult,
    X: Predictors | None = None,
    *,
    max_order: int | None = None,
    max_ma: int | None = None,
    progress: bool = True,
    **options: object,
) -> pd.DataFrame:
    """A row for each order from 0 to `max_order`, with the columns of `compare`.

    It adds the log Bayes factor against the first row, its Monte Carlo error, and each row's
    posterior probability when all are equally likely beforehand.

    Args:
        y: The response, as for `fit`; or a result, for its data and model.
        X: The predictors, without the intercept. A DataFrame's columns name them.
        max_order: By default 3, or 1 on uneven times.
        max_ma: Try each order with each moving average up to this one.
        progress: Whether to say what was read, and to show a bar on long runs.
        **options: Any option of `fit` but `order`.

    Returns:
        The table, indexed by order; or with `max_ma`, by order and ma.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> print(jc.select_order(sim.y, max_order=1)["probability"].idxmax())
        1
    """
    if "order" in options:
        raise InputError("select_order tries several orders; give max_order in place of order.")
    if "ma" in options and max_ma is not None:
        raise InputError("ma holds q still, and max_ma searches it; give one of them.")
    data, settings = data_and_settings(y, X, options)
    if max_ma is not None:  # noise is itself a moving average
        data = without_assumed_noise(data)
    usual = 1 if data.uneven else 3
    most = usual if max_order is None else require_whole("max_order", max_order, 0 if max_ma else 1)
    averages = [settings.ma] if max_ma is None else range(require_whole("max_ma", max_ma, 0) + 1)
    pairs = list(itertools.product(range(most + 1), averages))
    each = [settings.changed(order=order, ma=ma, store=STORABLE) for order, ma in pairs]
    check_model(data, each[-1])
    each = [one.changed(prior=one.prior.up_to(one.order, one.ma)) for one in each]
    # At order 0 σ² holds an estimated noise too, unless replicates tell them apart.
    apart = has_replicates(data) or len(model_of(settings, data).of(Role.NOISE | Role.PROCESS)) > 1
    plain = with_noise(data, False) if data.estimates_noise and not apart else data
    if progress:
        announce(describe_data(data))
    given = fitted(y) if is_result(y) and not options else None
    given = given if given and given.data.noisy == data.noisy else None

    def fit_one(one: Settings) -> Fitted:
        if given is not None and (given.settings.order, given.settings.ma) == (one.order, one.ma):
            return with_stored(given)
        return sample_one(data if one.order else plain, one)

    # Side by side, which compiles them so. The highest orders take longest, and go first.
    with (
        Progress("Fitting each order", wanted=progress),
        run_once(len(data) < 256 and model_of(each[-1], data).banded),
    ):
        fits = dict(enumerate(machine.in_threads(fit_one, each[::-1])[::-1]))
    for (order, ma), fit in zip(pairs, fits.values(), strict=True):
        model = f"order {order} and ma {ma}" if ma else f"order {order}"
        for message in concerns(fit):
            warn(f"With {model}: {message}", ConvergenceWarning)
    index = pd.MultiIndex.from_tuples(pairs, names=["order", "ma"])
    table = compare(fits, seed=settings.seed).sort_index()
    table.index = index.droplevel("ma") if max_ma is None else index
    try:
        require_evidence(fits[0])
    except InputError as error:
        warn(f"The Bayes factors are left out. {error}")
        return table
    found = machine.overlapped(lambda fit: evidence(fit, settings.seed), [*fits.values()])
    log, se = np.array(found).T
    return table.assign(
        log_bayes_factor=log - log[0],
        log_bayes_factor_mcse=np.append(0, np.hypot(se[1:], se[0])),
        probability=scipy.special.softmax(log),
    )
