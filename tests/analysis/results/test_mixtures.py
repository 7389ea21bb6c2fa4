import numpy as np
import pytest
import scipy.stats

from jaxcens.analysis.fitting.sampling import sample_batch
from jaxcens.analysis.results.mixtures import Mixture
from jaxcens.base.settings import Settings
from jaxcens.core.sampler import chain
from jaxcens.io.data.arrange import arrange

CHANCES = np.array([0.025, 0.5, 0.975])


def test_a_mixture_over_the_variance_is_students_t():
    shares = (np.arange(40_000) + 0.5) / 40_000
    sds = np.sqrt(5 / scipy.stats.chi2(5).ppf(shares)).reshape(4, -1)
    found, exact = Mixture(np.full_like(sds, 3), sds), scipy.stats.t(5, 3)
    assert found.quantiles(CHANCES) == pytest.approx(exact.ppf(CHANCES), abs=1e-3)
    assert found.above(1) == pytest.approx(exact.sf(1), abs=1e-4)


def test_quantiles_are_found_across_a_gap():
    apart = Mixture(np.array([[-50.0, 50, 50, 50]]), np.ones((1, 4)))
    assert apart.quantiles(np.array([0.125, 0.625])) == pytest.approx([-50, 50])


def test_worth_is_the_number_of_plain_draws_that_would_be_as_precise():
    random = np.random.default_rng(0)
    each = [Mixture(random.normal(0, 0.6, (4, 100)), np.full((4, 100), 0.8)) for _ in range(200)]
    ends = np.array([one.quantiles(CHANCES) for one in each])
    worth = np.mean([one.worth(CHANCES) for one in each], 0)
    density = scipy.stats.norm.pdf(scipy.stats.norm.ppf(CHANCES))
    ratio = ends.var(0, ddof=1) / (CHANCES * (1 - CHANCES) / density**2 / worth)
    assert np.abs(ratio - 1).max() < 4 * np.sqrt(2 / 199)


@pytest.mark.slow
def test_chains_that_end_early_are_the_start_of_a_whole_run_and_their_mixtures_are_exact(
    monkeypatch,
):
    """With independent errors and no censoring, a coefficient's posterior is Student's t."""
    random = np.random.default_rng(0)
    x = random.normal(50, 20, 30)
    y = 7 + 0.3 * x + 4 * random.normal(size=30)
    given = [arrange(y, x)] * 2, Settings(order=0, store=()), np.arange(2), False, 1
    whole = sample_batch(*given)
    monkeypatch.setattr(chain, "weighted_sum", lambda series, state, weights: weights[:, 0])
    weights, enough = [np.zeros((2, 30))] * 2, [lambda _: True, lambda _: False]
    ended = sample_batch(*given, weights=weights, enough=enough)
    assert [one.settings.draws for one in ended] == [250, 1000]
    for early, late in zip(ended, whole, strict=True):
        draws = early.scalars()[1]
        assert draws == pytest.approx(late.scalars()[1][..., : draws.shape[-1]])
    estimates, covariance = np.polyfit(x, y, 1, cov=True)
    for i, law in enumerate(ended[1].conditionals.of(np.eye(2)[::-1])):
        exact = scipy.stats.t(28, estimates[i], np.sqrt(covariance[i, i]))
        errors = np.sqrt(CHANCES * (1 - CHANCES) / law.worth(CHANCES))
        assert (np.abs(exact.cdf(law.quantiles(CHANCES)) - CHANCES) < 4 * errors + 1e-6).all()
