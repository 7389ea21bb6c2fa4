import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxcens as jc
from tests import oracles

TRUTH = {"beta": [1, 0.5], "sigma2": 1.5, "rho": [0.6], "theta": [0.5, -0.2]}
X = np.random.default_rng(0).normal(size=300)


@pytest.fixture(scope="module")
def values():
    return jc.simulate(300, X=X, **TRUTH, censoring=0, missing=0.05, replicates=None).y.recorded


@pytest.fixture(scope="module")
def arima(values):
    model = pytest.importorskip("statsmodels.tsa.arima.model")
    return model.ARIMA(values, X, (1, 0, 2)).fit(method_kwargs={"pgtol": 1e-8, "factr": 10})


@pytest.fixture(scope="module")
def fit(values):
    return jc.fit(values, X, order=1, ma=2)


ORDER = [0, 1, 5, 2, 3, 4]  # ours among statsmodels' parameters


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rho", "theta"), [([], [0.7]), ([0.5, 0.2, -0.3], [-0.9]), ([0.6], [0.5, -0.2])]
)
def test_simulated_errors_have_the_dense_covariance_from_each_groups_first_row(rho, theta):
    group = np.repeat([0, 1], [3, 5])
    w = jc.simulate(
        8, beta=0, sigma2=2, rho=rho, theta=theta, group=group, replicates=20_000
    ).latent
    expected = 2 * oracles.covariance(8, rho, group=group, theta=theta)
    assert np.abs(oracles.z_score(w[:, :, None] * w[:, None], expected)).max() < 4


def test_the_likelihood_is_that_of_statsmodels(values, arima):
    expected = arima.model.loglikeobs([1, 0.5, 0.6, 0.5, -0.2, 1.5])
    np.testing.assert_allclose(jc.log_likelihood(values, X, **TRUTH), expected, atol=1e-7)


@pytest.mark.slow
def test_with_censoring_it_is_the_dense_one(values):
    y = jc.censor(values[:14], limit=0.8)
    cov = 1.5 * oracles.covariance(14, [0.6], theta=TRUTH["theta"])
    expected = oracles.log_likelihood(y.lower, y.upper, 1 + X[:14] / 2, cov)
    assert y.left.sum() > 2
    assert jc.log_likelihood(y, X[:14], **TRUTH).sum() == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_the_maximum_is_that_of_statsmodels(values, arima):
    found = jc.maximum_likelihood(values, X, order=1, ma=2)
    np.testing.assert_allclose(found.table["estimate"], arima.params[ORDER], atol=2e-3)
    assert found.log_likelihood == pytest.approx(arima.llf, abs=1e-4) and len(found.theta) == 2


@pytest.mark.slow
def test_the_posterior_is_statsmodels_likelihood_times_the_prior(fit, arima):
    """By importance sampling from a Student-t round our draws."""
    found = jc.summary(fit)
    draws = np.column_stack(
        [fit["posterior"][k].values.reshape(4000, -1) for k in fit["posterior"]]
    )
    proposal = scipy.stats.multivariate_t(draws.mean(0), np.cov(draws.T), df=6, seed=0)
    points = proposal.rvs(2500)
    roots = np.array([np.abs(np.roots([1, *point[4:]])).max() for point in points])
    points = points[(roots < 1) & (np.abs(points[:, 3]) < 1) & (points[:, 2] > 0)]
    logs = [arima.model.loglike(point[np.argsort(ORDER)]) for point in points]
    weights = scipy.special.softmax(logs - np.log(points[:, 2]) - proposal.logpdf(points))
    errors = found["sd"] * np.sqrt(1 / found["ess_bulk"] + (weights**2).sum())
    assert (np.abs(found["mean"] - weights @ points) < 4 * errors).all()


@pytest.mark.slow
def test_forecasts_are_those_of_statsmodels_at_each_draw(fit, arima):
    one = fit.sel(chain=[0], draw=[500])
    point = np.hstack([one["posterior"][name].values.ravel() for name in one["posterior"]])
    expected = arima.model.smooth(point[np.argsort(ORDER)]).get_forecast(4, exog=X[:4])
    scores = (jc.forecast(one, X=X[:4]).draws - expected.predicted_mean) / expected.se_mean
    assert np.abs(oracles.z_score(np.hstack([scores, scores**2 - 1]))).max() < 4


@pytest.mark.slow
def test_it_is_saved_and_opens(fit, tmp_path):
    jc.save(fit, tmp_path / "fit.nc")
    again = jc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(jc.summary(again), jc.summary(fit))
    assert jc.residuals(again).ljung_box.p_value > 0.001


@pytest.mark.slow
def test_select_order_finds_a_moving_average():
    y = jc.simulate(300, beta=0, sigma2=1, theta=0.8, censoring=0.2, replicates=None).y
    table = jc.select_order(y, max_order=1, max_ma=1)
    assert table.index.names == ["order", "ma"] and table["probability"].idxmax() == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": True}, "leave out ma"),
        ({"innovations": "t"}, "normal innovations"),
        ({"time": np.arange(300) ** 1.3}, "needs a grid"),
        ({"method": "gda-msm"}, "not defined with a moving average"),
        ({"group": np.arange(300), "order": 0}, "lower ma"),
    ],
)
def test_it_is_refused_where_it_cannot_combine(values, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit(values, ma=1, **options)


def test_stated_coefficients_must_be_invertible_and_have_no_noise():
    with pytest.raises(jc.InputError, match="not invertible"):
        jc.simulate(10, beta=0, sigma2=1, theta=[0.5, -0.6])
    with pytest.raises(jc.InputError, match="leave out ma"):
        jc.simulate(10, beta=0, sigma2=1, theta=0.5, noise_sd=1)
