"""ArviZ's workflow, from the prior to leave-one-out."""

import dataclasses

import arviz as az
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.prediction.prior_draws import draw_prior
from jaxcens.analysis.results.arviz_io import as_result, fitted
from jaxcens.analysis.results.fitted import Batch
from jaxcens.base.settings import Settings
from jaxcens.core.model.process import error_variance
from jaxcens.io.data.arrange import arrange
from tests import oracles

PRIOR = jc.Prior(beta_mean=[1, 0], beta_sd=[2, 0.5], sigma2_shape=3, sigma2_scale=2)


@pytest.fixture(scope="module")
def proper(series):
    return jc.fit(**series, prior=PRIOR)


def test_prior_draws_have_the_stated_distributions(series):
    data = arrange(**series, group=np.arange(120) // 30, noise=True)
    prior = dataclasses.replace(PRIOR, group_sd_scale=0.7)
    settings = Settings(order=3, prior=prior, innovations="t", pooled=True)
    state = draw_prior(np.random.default_rng(0), data, settings, 5000)
    gamma = scipy.stats.gamma(2, scale=10)
    uniform = [
        scipy.stats.norm.cdf(state.beta[:, 0], 1, 2),
        scipy.stats.invgamma.cdf(state.sigma2, 3, scale=2),
        1 / (1 + state.sigma2 * oracles.autocovariance(state.rho, 1)[:, 0] / state.noise_sd**2),
        gamma.sf(state.nu) / gamma.sf(2),
        scipy.stats.halfcauchy.cdf(state.group_sd, scale=0.7),
        scipy.stats.norm.cdf(state.group_effect[:, 2] / state.group_sd),
    ]
    assert min(scipy.stats.kstest(u, "uniform").pvalue for u in uniform) > 0.001
    rho = oracles.stationary_uniform(np.random.default_rng(1), 5000, 3)
    assert scipy.stats.ks_2samp(state.rho, rho).pvalue.min() > 0.001
    np.testing.assert_allclose(
        error_variance(state) / state.sigma2, oracles.autocovariance(state.rho, 1)[:, 0], rtol=1e-6
    )


def test_the_prior_and_its_replicates_join_the_result(proper, result, tmp_path):
    jc.save(jc.prior_predictive(proper, draws=4000), tmp_path / "fit.nc")
    found = jc.load(tmp_path / "fit.nc")
    assert np.abs(oracles.z_score(found["prior"]["beta"][0], [1, 0])).max() < 4
    assert found["prior_predictive"]["y"].shape == (1, 4000, 118)
    assert found["prior_predictive"]["y"].min() == 0.3
    with pytest.raises(jc.InputError, match="must be proper"):
        jc.prior_predictive(result)


def test_the_log_prior_is_the_density_but_for_a_constant(proper):
    found, posterior = jc.log_prior(proper), proper["posterior"]
    expected = {
        "beta": scipy.stats.norm.logpdf(posterior["beta"], [1, 0], [2, 0.5]).sum(-1),
        "sigma2": scipy.stats.invgamma.logpdf(posterior["sigma2"], 3, scale=2),
    }
    assert all(np.ptp(found["log_prior"][k].values - v) < 1e-9 for k, v in expected.items())
    if hasattr(az, "psense"):
        assert 0 < az.psense(found)["sigma2"] < 0.2


def test_leave_one_out_transforms_are_uniform_under_the_true_model(result):
    fit, found = fitted(result), jc.loo_pit(result)
    assert scipy.stats.kstest(found["pit"], "uniform").pvalue > 0.01
    wrong = dataclasses.replace(fit, draws=fit.draws._replace(sigma2=9 * fit.draws.sigma2))
    assert scipy.stats.kstest(jc.loo_pit(wrong)["pit"], "uniform").pvalue < 0.001


def test_a_shorter_series_of_a_batch_has_its_own_loo(result, series):
    short = jc.fit(series["y"][:100], series["X"][:100])
    batch = as_result(Batch({"long": fitted(result), "short": fitted(short)}))
    found, alone = (
        az.loo(one, pointwise=True).pareto_k for one in (jc.one_series(batch, "short"), short)
    )
    np.testing.assert_array_equal(found, alone)
    assert np.isfinite(found).all()


def test_one_chain_or_one_draw_is_a_result_too(result):
    found = jc.summary(result.sel(chain=1))
    assert found.equals(jc.summary(result.sel(chain=[1])))
    assert len(jc.forecast(result.sel(draw=5), X=[0.0]).index) == 1


def test_rows_carry_their_times(river):
    dates = jc.load_example()["date"].to_numpy()
    batch = as_result(Batch({"a": fitted(river), "b": fitted(river)}))
    for one in (river, batch.sel(series="b")):
        for group in ("observed_data", "log_likelihood"):
            np.testing.assert_array_equal(one[group]["y"]["time"], dates)
