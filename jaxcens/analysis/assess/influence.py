"""Rows that move the estimates, outliers, and rows that heavy tails play down."""

import numpy as np
import pandas as pd

from jaxcens.analysis.assess.residuals import row_table
from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.results.arviz_io import AnyResult, fitted, smoothed_weights
from jaxcens.base.arguments import require_number
from jaxcens.base.errors import InputError
from jaxcens.base.progress import doing


@doing("Influence")
def influence(idata: AnyResult) -> pd.DataFrame:
    """For each observed row, how far each posterior mean would move without it, in posterior sds.

    `influence` is the length of that move, and `pareto_k` says whether the importance weights
    can be trusted: above 0.7 the row matters, and the move is probably understated. An estimated
    limit is left out, since weights cannot show it moving past the measured value that bounds it.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        A row for each observed row, with a column for each parameter.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> len(jc.influence(fit).nlargest(3, "influence"))
        3
    """
    fit = with_stored(fitted(idata))
    assert fit.log_likelihood is not None
    fit.require_draws("Influence")
    names, draws = fit.scalars()
    shared = [
        i for i, name in enumerate(names) if fit.model.parameter_of(name).shared and name != "limit"
    ]
    flat = draws[shared].reshape(len(shared), -1).T
    scores = (flat - flat.mean(0)) / flat.std(0)
    weights, pareto_k = smoothed_weights(fit.log_likelihood.reshape(fit.size, -1).T)
    # Mahalanobis length, so that correlated coefficients do not count twice.
    length = np.linalg.norm(weights @ np.linalg.qr(scores)[0], axis=1) * np.sqrt(fit.size)
    moves = {names[i]: move for i, move in zip(shared, (weights @ scores).T, strict=True)}
    rows = np.flatnonzero(~fit.data.y.missing)
    return row_table(fit.data, rows, {"influence": length, "pareto_k": pareto_k, **moves})


def downweighted(idata: AnyResult, below: float = 0.5) -> pd.DataFrame:
    """The rows whose Student-t weight has a posterior mean under `below`, lowest first.

    An ordinary row has a weight near 1. With Student-t innovations the weight belongs to the
    innovation, so the row after a lone outlier may have a low one too.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        below: The weight under which a row is listed.

    Returns:
        Those rows, with their times, values and weights.

    Examples:
        >>> import jaxcens as jc
        >>> table = jc.load_example()
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", table, time="date", innovations="t")
        >>> "weight" in jc.downweighted(fit, below=0.9)
        True
    """
    fit, below = fitted(idata), require_number("below", below)
    if not fit.model.tails:
        raise InputError(
            "Normal innovations have no weights; fit with innovations='t', or with outliers=True."
        )
    mean = (fit if "weight" in fit.rows else with_stored(fit)).rows["weight"].mean((0, 1))
    rows = np.flatnonzero((mean < below) & ~fit.data.y.missing)
    return row_table(fit.data, rows, {"weight": mean[rows]}).sort_values("weight")


def outliers(idata: AnyResult) -> pd.DataFrame:
    """Each observed row's `chance` of being an outlier, after a fit with `outliers=True`.

    That is the chance that its noise is over four sds of the ordinary errors.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.

    Returns:
        A row for each observed row.

    Examples:
        >>> import jaxcens as jc
        >>> options = {"time": "date", "outliers": True}
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), **options)
        >>> print(jc.outliers(fit)["chance"].max() < 0.5)
        True
    """
    fit = fitted(idata)
    if fit.outlier is None:
        raise InputError("This result has no outliers' chances; fit with outliers=True.")
    rows = np.flatnonzero(~fit.data.y.missing)
    return row_table(fit.data, rows, {"chance": fit.outlier[rows]})
