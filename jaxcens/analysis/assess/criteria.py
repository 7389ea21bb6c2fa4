"""Information criteria, and the comparison of fits by them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.sampling import with_stored
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult, Loo, fitted, psis_loo
from jaxcens.analysis.results.fitted import Fitted, to_own_units
from jaxcens.base.arguments import require_choice, require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.progress import doing
from jaxcens.core.model.parameters import Role
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.transform import reverses, undo
from jaxcens.run import machine

RANKINGS = ("elpd_loo", "waic", "dic")
DRAWS = 2000
_REMEMBERED = 16


class Scores(NamedTuple):
    shares: pd.DataFrame  # each observed row's, of each criterion
    pareto_k: float  # the largest


_scored: dict[Any, Scores] = {}  # comparing a fit again should cost nothing


def _shares(fit: Fitted, draws: int, seed: int) -> pd.DataFrame:
    """Each observed row's share of the criteria that come from the likelihood."""
    likelihood, mean = Likelihood(fit.data, fit.settings, seed), fit.mean()
    at_mean = likelihood.at(mean)
    particles, draws = likelihood.sizes(mean, draws)
    mean_log, log_mean, variance = likelihood.moments(fit.thinned(draws), particles)
    seen, gain = ~fit.data.y.missing, to_own_units(fit.data.y)
    at_mean, mean_log, log_mean = (each[seen] + gain for each in (at_mean, mean_log, log_mean))
    variance = variance[seen]
    shares = {
        "waic": 2 * (variance - log_mean),
        "dic": 2 * at_mean - 4 * mean_log,
        "p_waic": variance,
        "p_dic": 2 * (at_mean - mean_log),
        "waic_paper_penalty": 2 * log_mean - 4 * mean_log,
        "log_likelihood": at_mean,
    }
    return pd.DataFrame(shares)


def _augmented(fit: Fitted) -> Fitted:
    w = fit.augmented()
    data = dataclasses.replace(fit.data, y=Censored(w, w))
    return dataclasses.replace(fit, data=data, draws=fit.model.of(~Role.BOUNDS).own(fit.draws))


def _scores(fits: list[Fitted], draws: int, seed: int) -> list[Scores]:
    draws, seed = require_whole("draws", draws, 2), require_whole("seed", seed, 0)
    for fit in fits:
        fit.require_draws("Each criterion")
    keys = [(fit.fingerprint(), draws, seed) for fit in fits]
    found = _scored.copy()
    new = {key: fit for key, fit in zip(keys, fits, strict=True) if key not in found}
    loos: list[Loo] = []  # found in this thread, since that changes the warnings' filters
    each = machine.overlapped(
        lambda fit: _shares(fit, draws, seed),
        list(new.values()),
        meanwhile=lambda: loos.extend(map(psis_loo, new.values())),
    )
    for key, shares, loo in zip(new, each, loos, strict=True):
        shares.insert(0, "elpd_loo", loo.elpd)
        found[key] = _scored[key] = Scores(shares, float(np.nanmax(loo.pareto_k)))
    for old in list(_scored)[:-_REMEMBERED]:
        _scored.pop(old, None)
    return [found[key] for key in keys]


@doing("Criteria")
def criteria(idata: AnyResult, *, draws: int = DRAWS, seed: int = 0) -> pd.Series:
    """How well a fit predicts. Higher `elpd_loo`, and lower `waic` and `dic`, are better.

    `dic`, `waic` and `waic_paper_penalty` use the observed-data likelihood at up to `draws`
    posterior draws. Densities are of the response before any transform. `elpd_loo` is PSIS
    leave-one-out, which is doubtful for rows whose Pareto k is above 0.7. `paper_dic` and
    `paper_waic` are the paper's: they take one augmented series as if it had been measured, so
    they are random and cannot rank models.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        draws: How many posterior draws the likelihood is averaged over, at most.
        seed: The same seed gives the same answer.

    Returns:
        The criteria by name, with their penalties and the largest Pareto k.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> print(jc.criteria(fit)["p_waic"] > 0)
        True
    """
    fit = with_stored(fitted(idata))
    ((shares, pareto_k),) = _scores([fit], draws, seed)
    paper = _shares(_augmented(fit), draws, seed).sum()
    others = {
        "max_pareto_k": pareto_k,
        "paper_dic": paper["dic"],
        "paper_waic": paper["waic_paper_penalty"],
    }
    return pd.Series({**shares.sum(), **others}, name="criteria")


def _same_intervals(first: Censored, second: Censored) -> bool:
    """In the file's units. An open end matches another, or where its transform stops, as 0 does."""
    if len(first) != len(second):
        return False
    ends, is_open = [], []
    for y in (first, second):
        both = np.stack([y.lower, y.upper])[:: -1 if reverses(y.transform) else 1]
        ends.append(undo(y.transform, both))
        is_open.append(np.isinf(both))
    size = np.abs(ends[0][~is_open[0]]).max(initial=0)
    same = np.isclose(ends[0], ends[1], 1e-10, 1e-14 * size) | (is_open[0] & is_open[1])
    return bool(same.all() and (first.measured == second.measured).all())


def require_same_data(fits: Mapping[Any, Fitted]) -> None:
    (first, wanted), *others = ((k, fit.data.y[~fit.data.y.missing]) for k, fit in fits.items())
    for name, found in others:
        if not _same_intervals(found, wanted):
            lags = any(fits[one].data.lagged is not None for one in (name, first))
            hint = (
                " A lag leaves out the rows that it cannot reach; empty their responses for both."
            )
            raise InputError(
                f"{name!r} and {first!r} were fitted to different data, so they cannot be "
                "compared; fit both to the same rows, in the same order, with the same limits. "
                "Put any transform in the formula, or apply it after censor."
                f"{hint if lags else ''}"
            )


@doing("Comparing")
def compare(
    fits: Mapping[Any, AnyResult], *, by: str = "elpd_loo", draws: int = DRAWS, seed: int = 0
) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict, whatever each one's transform.

    Args:
        fits: Results for the same data, by name.
        by: The criterion to rank by: "elpd_loo", "waic" or "dic".
        draws: How many posterior draws the likelihood is averaged over, at most.
        seed: The same seed gives the same answer.

    Returns:
        A row for each fit, best first. Each criterion has its difference from the first row's, and
        the standard error of that difference.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.compare({"independent": jc.fit(sim.y, order=0), "AR(1)": jc.fit(sim.y)}).index[0]
        'AR(1)'
    """
    require_choice("by", by, RANKINGS)
    if not isinstance(fits, Mapping) or not fits or "posterior" in fits:
        raise InputError("Give the results by name, as in compare({'AR(1)': a, 'AR(2)': b}).")
    found = {name: fitted(idata) for name, idata in fits.items()}
    require_same_data(found)
    stored = [with_stored(fit) for fit in found.values()]
    scores = dict(zip(found, _scores(stored, draws, seed), strict=True))
    names = sorted(scores, key=lambda name: scores[name].shares[by].sum(), reverse=by == "elpd_loo")
    table = []
    for name in names:
        (shares, pareto_k), row = scores[name], {}
        for criterion in RANKINGS:
            difference = shares[criterion] - scores[names[0]].shares[criterion]
            row[criterion] = shares[criterion].sum()
            row[f"{criterion}_diff"] = difference.sum()
            row[f"{criterion}_diff_se"] = difference.std() * np.sqrt(len(difference))
        table.append(row | {"p_waic": shares["p_waic"].sum(), "max_pareto_k": pareto_k})
    return pd.DataFrame(table, pd.Index(names, name="model"))
