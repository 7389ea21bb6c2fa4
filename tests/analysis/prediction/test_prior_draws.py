import numpy as np
import pytest
import scipy.stats
import xarray as xr

import jaxcens as jc
from jaxcens.analysis.fitting import sampling

PRIOR = jc.Prior(beta_sd=2, sigma2_shape=3, sigma2_scale=2)


def test_it_needs_no_posterior_and_agrees_with_a_results(series, few_programs, monkeypatch):
    after = jc.prior_predictive(jc.fit(**series, prior=PRIOR), draws=50, seed=3)
    monkeypatch.setattr(sampling, "run_chains", None)
    before = jc.prior_predictive(**series, prior=PRIOR, draws=50, seed=3)
    for group, name in [("prior", "beta"), ("prior", "rho"), ("prior_predictive", "y")]:
        xr.testing.assert_allclose(before[group][name], after[group][name])
    xr.testing.assert_equal(before["observed_data"]["y"], after["observed_data"]["y"])
    with pytest.raises(jc.InputError, match="leave out order"):
        jc.prior_predictive(after, order=2)


def test_a_row_has_the_law_of_the_prior():
    y = np.random.default_rng(0).normal(size=20)
    found = jc.prior_predictive(y, order=0, prior=PRIOR, draws=4000)["prior_predictive"]["y"]
    random = np.random.default_rng(1)
    plain = random.normal(random.normal(0, 2, 40000), np.sqrt(2 / random.gamma(3, size=40000)))
    assert scipy.stats.ks_2samp(found.values[0, :, 5], plain).pvalue > 0.001


def test_it_takes_a_formula_and_a_table(monkeypatch):
    monkeypatch.setattr(sampling, "run_chains", None)
    given = "log(conc) ~ log(flow)", jc.load_example()
    found = jc.prior_predictive(*given, time="date", noise=True, prior=PRIOR, draws=20)
    assert found["prior"]["coef"].values.tolist() == ["Intercept", "log(flow)"]
    assert "noise_sd" in found["prior"] and found["prior_predictive"]["y"].shape == (1, 20, 173)
    for arguments, options, message in [
        (given, {"time": "date"}, "must be proper"),
        (given, {"tiem": "date"}, "did you mean 'time'"),
        (given, {"by": "site"}, "leave out by"),
        (given[:1], {}, "needs its table"),
    ]:
        with pytest.raises(jc.InputError, match=message):
            jc.prior_predictive(*arguments, **options)
