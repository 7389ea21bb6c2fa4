import numpy as np
import pytest
import scipy.special

from jaxcens.analysis.likelihood.filtering import Likelihood
from jaxcens.analysis.results.arviz_io import fitted


@pytest.mark.slow
def test_a_few_evaluations_give_what_all_of_them_give(result, monkeypatch):
    fit = fitted(result)
    likelihood, states = Likelihood(fit.data, fit.settings, 0), fit.thinned(2000)
    each, counts, at_each = likelihood.at_each(states, 64), [], likelihood.at_each
    monkeypatch.setattr(
        likelihood, "at_each", lambda s, n: counts.append(len(s.rho)) or at_each(s, n)
    )
    found = likelihood.moments(states, 64)
    expected = each.mean(0), scipy.special.logsumexp(each, 0) - np.log(2000), each.var(0, ddof=1)
    # The standard error that 2,000 draws leave in the mean log likelihood anyway.
    error = each.sum(1).std() / np.sqrt(2000)
    assert counts == [288] and np.abs(np.subtract(found, expected).sum(1)).max() < 2 * error
