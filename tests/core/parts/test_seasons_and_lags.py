"""Seasonal AR and a lagged response, against statsmodels and their own definitions."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxcens as jc
from jaxcens.analysis.prediction.effects import trend_curve
from jaxcens.analysis.results.arviz_io import fitted

sm = pytest.importorskip("statsmodels.api")
N = 150
X = np.random.default_rng(0).normal(size=N)


def simulated(**parameters):
    return jc.simulate(
        N, beta=[20, 1], X=X, sigma2=1.5, censoring=0.3, replicates=None, **parameters
    )


def lags_of(y, count):
    return np.column_stack([np.ones(N), X, *(np.roll(y, k + 1) for k in range(count))])[count:]


@pytest.mark.parametrize(("rho", "phi", "period"), [([], 0.7, 4), ([0.5, -0.3], -0.8, 7)])
def test_the_seasonal_likelihood_is_statsmodels(rho, phi, period):
    stated = {"rho": rho, "seasonal": period, "seasonal_rho": phi}
    y = simulated(**stated).latent
    theirs = sm.tsa.SARIMAX(y, lags_of(y, 0), (len(rho), 0, 0), (1, 0, 0, period))
    ours = jc.log_likelihood(y, X, beta=[20, 1], sigma2=1.5, **stated)
    np.testing.assert_allclose(ours, theirs.loglikeobs([20, 1, *rho, phi, 1.5]), atol=1e-8)


def test_past_its_start_the_lagged_likelihood_is_statsmodels():
    stated = {"rho": 0.4, "phi": [0.5, -0.3]}
    y = simulated(**stated).latent
    theirs = sm.tsa.SARIMAX(y[2:], lags_of(y, 2), (1, 0, 0)).loglikeobs(
        [20, 1, 0.5, -0.3, 0.4, 1.5]
    )
    ours = jc.log_likelihood(y, X, beta=[20, 1], sigma2=1.5, **stated)
    np.testing.assert_allclose(ours[3:], theirs[1:], atol=1e-8)


@pytest.mark.slow
def test_a_seasonal_fit_and_its_forecast_are_statsmodels(tmp_path):
    y = simulated(rho=0.5, seasonal=12, seasonal_rho=0.7).latent
    theirs = sm.tsa.SARIMAX(y, lags_of(y, 0), (1, 0, 0), (1, 0, 0, 12)).fit(disp=False)
    best = jc.maximum_likelihood(y, X, seasonal=12)
    assert best.log_likelihood == pytest.approx(theirs.llf, abs=1e-3)
    jc.save(jc.fit(y, X, seasonal=12), tmp_path / "fit.nc")
    means = jc.summary(tmp_path / "fit.nc")["mean"].to_numpy()[[0, 1, 3, 4, 2]]
    assert (np.abs(means - theirs.params) < theirs.bse / 2).all()
    future = np.linspace(-1, 1, 15)
    expected = theirs.get_forecast(15, exog=sm.add_constant(future))
    for found in (
        jc.forecast(tmp_path / "fit.nc", X=future).summary(),
        jc.predict(tmp_path / "fit.nc", future, time=N + np.arange(15)).summary(),
    ):
        np.testing.assert_allclose(found["mean"], expected.predicted_mean, atol=0.15)
        np.testing.assert_allclose(found["sd"], expected.se_mean, rtol=0.1)


@pytest.fixture(scope="module")
def table():
    y = np.exp(simulated(phi=0.6).latent / 10)
    dates = pd.date_range("2000-01-01", periods=N, freq="MS")
    return pd.DataFrame({"date": dates, "v": y, "x": X, "limit": np.quantile(y, 0.3)})


def test_a_lagged_fit_and_its_forecast_are_statsmodels(table, tmp_path):
    fit = jc.fit_table("log(v) ~ lag(log(v), 1) + x", table, time="date", order=0)
    jc.save(fit, tmp_path / "fit.nc")
    theirs = sm.tsa.AutoReg(np.log(table["v"].to_numpy()), 1, exog=X).fit()
    found = jc.summary(tmp_path / "fit.nc")
    means = found.loc[["beta[Intercept]", "phi[1]", "beta[x]"], "mean"]
    assert (np.abs(means - theirs.params) < theirs.bse / 4).all()
    long_run = theirs.params[2] / (1 - theirs.params[1])
    assert found.loc["long_run[x]", "median"] == pytest.approx(long_run, rel=0.03)
    future = np.array([3.0, -2, 0, 1])
    ahead = jc.forecast(tmp_path / "fit.nc", X={"x": future}).summary()
    expected = theirs.get_prediction(N, N + 3, exog_oos=future[:, None])
    np.testing.assert_allclose(ahead["mean"], expected.predicted_mean, atol=0.015)
    np.testing.assert_allclose(ahead["sd"], expected.se_mean, rtol=0.15)
    line = np.log(trend_curve(fitted(fit)).median)
    expected = scipy.signal.lfilter(
        [1], [1, -theirs.params[1]], theirs.params[[0, 2]] @ [X * 0 + 1, X]
    )
    np.testing.assert_allclose(line[30:], expected[30:], atol=0.02)
    with pytest.raises(jc.InputError, match="a row for each step from the end of the record"):
        jc.predict(fit, table[:5])


@pytest.mark.slow
def test_a_start_far_from_the_usual_level_does_no_harm():
    shocks = 0.1 * np.random.default_rng(1).normal(size=N)
    y = scipy.signal.lfilter([1], [1, -0.5], X + shocks, zi=[200])[0]
    found = jc.summary(jc.fit(y, X, lagged=1, order=0))
    assert found.loc["sigma2", "mean"] == pytest.approx(shocks.var(), rel=0.1)
    assert found.loc["phi[1]", "mean"] == pytest.approx(0.5, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"seasonal": 12}, {"lagged": 1}])
def test_the_kernel_gives_fits_posterior(options, x64):
    y = simulated(rho=0.3, phi=0.5).y
    kernel = jc.gibbs(y, X, **options)

    def chain(key):
        def step(state, key):
            return (state := kernel.step(key, state)[0]), state

        return jax.lax.scan(step, kernel.init(key), jax.random.split(key, 1200))[1]

    states = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 4))
    states = jax.tree.map(lambda x: x[:, 200:], states)
    assert np.isfinite(kernel.log_density(jax.tree.map(lambda x: x[0, 0], states)))
    ours, fit = jc.summary(kernel.to_inference_data(states)), jc.summary(jc.fit(y, X, **options))
    error = np.sqrt(sum(one["sd"] ** 2 / one["ess_bulk"] for one in (ours, fit)))
    assert not (np.abs(ours["mean"] - fit["mean"]) > 4 * error).any()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("v ~ x", {"seasonal": 169}, "limit is 168"),
        ("v ~ x", {"seasonal": 1}, "above 1 and above the order"),
        ("v ~ x", {"seasonal": 150}, "needs 152 rows"),
        ("v ~ x", {"seasonal": 12, "noise": True}, "an autoregression alone"),
        ("v ~ x", {"seasonal": 12, "freq": "uneven"}, "give freq="),
        ("log(v) ~ lag(v, 1) + x", {}, r"write lag\(log\(v\), 1\)"),
        ("v ~ lag(v, 1):x", {}, "a term of its own"),
        ("v ~ lag(v, 12) + x", {}, "from 1 to 12"),
        ("v ~ lag(v, 1)", {}, "pass order=0"),
        ("v ~ lag(v, 1) + x", {"noise": True}, "AR alone"),
        ("v ~ lag(v, 1) + x", {"where": "date != 2003-01-01"}, "unknown before row 37"),
        ("v ~ lag(v, 1) + x", {"method": "gda-msm"}, "not defined with a lagged response"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, formula, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(formula, table, time="date", limit="limit", **options)


def test_a_period_needs_its_coefficient_and_a_coefficient_its_period():
    for stated, message in (({"seasonal": 4}, "seasonal_rho too"), ({"seasonal_rho": 0.5}, "=12")):
        with pytest.raises(jc.InputError, match=message):
            simulated(**stated)
    with pytest.raises(jc.InputError, match="stationary"):
        simulated(phi=1.1)


def test_a_trend_beside_a_lag_is_its_long_run_rate(table):
    fit = jc.fit_table("log(v) ~ lag(log(v)) + trend(date)", table, time="date", order=0)
    draws, found = fitted(fit).draws, jc.summary(fit)
    rate = 100 * np.expm1(draws.beta[..., 1] / (1 - draws.phi[..., 0]))
    assert found.loc["percent_a_year[trend(date)]", "median"] == pytest.approx(np.median(rate))
