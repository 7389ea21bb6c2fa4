"""Marginal likelihoods by importance sampling, and Bayes factors."""

from typing import NamedTuple

import jax
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from jaxcens.analysis.assess.criteria import require_same_data
from jaxcens.analysis.fitting.recentring import about_its_mean
from jaxcens.analysis.fitting.sampling import sample_one
from jaxcens.analysis.likelihood.ellipse import Ellipse
from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import AnyResult, fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import ConvergenceWarning, InputError, warn
from jaxcens.core.model.parameters import Unconstrained
from jaxcens.core.model.priors import Hyperparameters
from jaxcens.core.model.variables import State
from jaxcens.core.tunings import compiling
from jaxcens.io.data.prior_scale import slope_sd
from jaxcens.run import machine
from jaxcens.run.scaling import stated_prior

_SAMPLES, _TAILS = 1024, 5.0  # the proposal is Student-t with this many degrees of freedom


_EVEN_UP_TO = 8  # parameters, in which evenly spread points do the work of four times as many


class Evidence(NamedTuple):
    log: float
    se: float  # as for independent points, which overstates it


@compiling.Program
def _each_with_prior(
    form: Unconstrained, prior: Hyperparameters, free: Float[Array, "sample free"]
) -> tuple[State, Float[Array, " sample"]]:
    return jax.vmap(lambda one: (form.state(one), form.log_prior(prior, one)))(free)


def _proposals(count: int, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Student-t points from a scrambled Sobol sequence, and their log density."""
    import scipy.stats

    u = scipy.stats.qmc.Sobol(size + 1, seed=seed).random_base2((count - 1).bit_length())[:count]
    u = np.clip(u, 1e-12, 1 - 1e-12)
    z = scipy.special.ndtri(u[:, 1:]) * np.sqrt(_TAILS / scipy.special.chdtri(_TAILS, u[:, :1]))
    return z, scipy.stats.multivariate_t(np.zeros(size), df=_TAILS).logpdf(z)


def _log_prior_constant(fit: Fitted) -> float:
    prior, names = fit.settings.prior, fit.data.names
    proper = ~prior.is_flat(names)
    constant = np.linalg.slogdet(prior.precision(names)[proper][:, proper] / (2 * np.pi))[1] / 2
    if prior.sigma2_shape:
        shape = prior.sigma2_shape
        constant += shape * np.log(prior.sigma2_scale) - scipy.special.gammaln(shape)
    return float(constant)


def evidence(fit: Fitted, seed: int) -> Evidence:
    """log p(y), with an improper prior's density taken as 1, or 1 / σ²."""
    data, settings = about_its_mean(fit.data, fit.settings.prior), fit.settings
    fit = fit if data is fit.data else sample_one(data, settings.changed(store=()))
    mean = fit.mean()
    likelihood = Likelihood(data, settings, seed)
    form = Unconstrained.of(fit.model, mean)
    ellipse = Ellipse.around(form, fit.thinned(4 * _SAMPLES))
    size = len(ellipse.centre)
    particles, samples = likelihood.sizes(mean, _SAMPLES * (1 if size <= _EVEN_UP_TO else 4))
    z, log_proposal = _proposals(samples, size, seed)
    free = ellipse.centre + z @ ellipse.root
    states, log_prior = machine.call(_each_with_prior, form, stated_prior(data, settings), free)
    log_weight = likelihood.at_each(states, particles).sum(1) + log_prior - log_proposal
    log_weight[np.isnan(log_weight)] = -np.inf  # overflow, far out in the proposal's tails
    weight = np.exp(log_weight - log_weight.max())
    constant = _log_prior_constant(fit) + np.linalg.slogdet(ellipse.root)[1]
    se = weight.std() / weight.mean() / np.sqrt(samples)
    if se > 0.2:
        warn(
            f"A log marginal likelihood has a Monte Carlo error of {se:.1f}; prefer the criteria.",
            ConvergenceWarning,
        )
    return Evidence(log_weight.max() + np.log(weight.mean()) + constant, se)


def require_evidence(fit: Fitted) -> None:
    if fit.settings.method != "exact":
        raise InputError("A Bayes factor needs the true posterior; fit with method='exact'.")
    for part in fit.model:
        if not part.integrable:
            raise InputError(f"There are no Bayes factors with {part.title}; use compare.")
    fit.require_draws("A Bayes factor")


def _flat_columns(fit: Fitted) -> list[bytes]:
    flat = fit.data.X[~fit.data.y.missing][:, fit.settings.prior.is_flat(fit.data.names)]
    return sorted(column.tobytes() for column in flat.T)


def _unshared_sds(first: Fitted, second: Fitted) -> dict[str, float]:
    """A prior sd, on the data's scale, for each flat coefficient that only one model has."""
    return {
        name: slope_sd(fit.data, column)
        for fit, other in ((first, second), (second, first))
        for column, name in enumerate(fit.data.names)
        if fit.settings.prior.is_flat(fit.data.names)[column]
        and fit.data.X[~fit.data.y.missing, column].tobytes() not in _flat_columns(other)
    }


def log_bayes_factor(idata: AnyResult, against: AnyResult, *, seed: int = 0) -> float:
    """log p(y | one model) - log p(y | the other). Positive values favour the first.

    An improper prior has an arbitrary constant, so it is allowed only where it cancels: on σ² in
    both models, and on the coefficients of predictors that both have.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        against: A result for the same data, from the other model.
        seed: The same seed gives the same answer.

    Returns:
        The natural logarithm of the Bayes factor.

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=None)
        >>> jc.log_bayes_factor(jc.fit(sim.y), jc.fit(sim.y, order=0)) > 0
        True
    """
    seed = require_whole("seed", seed, 0)
    first, second = fitted(idata), fitted(against)
    require_same_data({"idata": first, "against": second})
    y, other = (fit.data.y.recorded[~fit.data.y.missing] for fit in (first, second))
    if not np.allclose(y, other, 1e-12, 0):
        raise InputError(
            "These fits transform the response differently, so their priors are in different "
            "units; use compare."
        )
    for fit in (first, second):
        require_evidence(fit)
    proper = [bool(fit.settings.prior.sigma2_shape) for fit in (first, second)]
    if _flat_columns(first) != _flat_columns(second) or proper[0] != proper[1]:
        raise InputError(
            "These models differ in a parameter that has an improper prior, whose arbitrary "
            "constant makes a Bayes factor meaningless; give such parameters a proper prior, as "
            f"in Prior(beta_sd={_unshared_sds(first, second)}), give both the same kind of prior "
            "on σ², or use compare."
        )
    return float(evidence(first, seed).log - evidence(second, seed).log)
