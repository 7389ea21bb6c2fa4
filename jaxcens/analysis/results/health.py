"""Say when draws should not be trusted, and what to do about it."""

import dataclasses

import numpy as np

from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.convergence import MAX_RHAT, MIN_ESS
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.errors import listed
from jaxcens.core.model.parameters import Role
from jaxcens.run.packing import pick
from jaxcens.run.runner import SUPERCHAINS

_JUDGED_DRAWS = 2**17  # of each parameter; more would only sharpen a verdict that is already plain


def mixing(fit: Fitted) -> str | None:
    """Of very many chains, the first stand for all: they are exchangeable."""
    chains, length = fit.accepted.shape
    judged = min(chains, SUPERCHAINS * max(2, _JUDGED_DRAWS // (SUPERCHAINS * length)))
    some = dataclasses.replace(fit, draws=pick(fit.draws, slice(judged)))
    names, draws = some.scalars()
    for name, columns in fit.data.smooths.items():
        # A curve shows slow mixing that its many coefficients hide, so judge it at some rows.
        X = fit.data.X[~fit.data.y.missing][:, columns]
        X = X[X.any(1)] if X.any() else X  # times a zero, it has no draws to judge
        values = np.asarray(some.draws.beta)[..., columns] @ X[:: -(-len(X) // 12)].T
        names = names + [name] * values.shape[2]
        draws = np.vstack([draws, np.moveaxis(values, 2, 0)])
    found = convergence.diagnose(draws, nested=False)
    ess = found["ess_bulk"] * chains / judged
    rhat = np.fmin(found["r_hat"], np.inf)  # what cannot be judged counts as poor
    if judged >= 2 * SUPERCHAINS and not (rhat <= MAX_RHAT).all():
        rhat = np.fmin(rhat, convergence.nested_rhat(draws))  # it suits many short chains
    poor = (ess < MIN_ESS) | (rhat > MAX_RHAT)
    if not poor.any():
        return None
    slow = dict.fromkeys(np.array(names)[poor])
    return (
        f"The chains have not mixed well for {listed(slow)}: R-hat up to "
        f"{np.nanmax(rhat):.3f} and ESS down to {ess.min():.0f}, where at most {MAX_RHAT} and at "
        f"least {MIN_ESS} are wanted. Raise draws, or thin and warmup."
    )


def _persistence(fit: Fitted) -> str | None:
    sample = fit.thinned(200)
    if sample.tau is not None:
        near = sample.tau > np.nansum(fit.data.gaps)
    elif sample.rho.size:
        companion = np.tile(np.eye(sample.rho.shape[1], k=-1), (len(sample.rho), 1, 1))
        companion[:, 0] = sample.rho
        near = np.abs(np.linalg.eigvals(companion)).max(1) > 0.99
    else:
        return None
    if not fit.stationary:  # a level that walks has already been allowed for
        return None
    if fit.data.estimates_noise:  # where it is most of the errors, ρ may be anything
        near &= fit.model.of(Role.NOISE).variance(sample) < fit.model.variance(sample) / 2
    return (
        "The errors are near a unit root, so the data say little about the intercept, and a trend "
        "may be only drift. If the level wanders, pass random_walk=True (--random-walk). Or add "
        "any terms that are missing, or give the intercept a proper prior."
        if near.mean() > 0.1
        else None
    )


def concerns(fit: Fitted) -> list[str]:
    return [message for message in (mixing(fit), _persistence(fit)) if message]
