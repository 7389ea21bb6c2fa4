import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests import oracles

Z = np.column_stack([np.linspace(0, 3, 12), np.arange(12) % 2])
SCALE = np.exp((Z - Z.mean(0)) @ [-0.5, 0.4])
STATED = {"beta": 1, "sigma2": 2, "rho": 0.6, "sigma": Z, "sigma_beta": [-0.5, 0.4]}
SIGNAL = 2 * oracles.covariance(12, [0.6])
NOISES = {
    "none": (None, np.outer(SCALE, SCALE) * SIGNAL),
    "estimated": (0.7, np.outer(SCALE, SCALE) * (SIGNAL + 0.49 * np.eye(12))),
    "known": (np.full(12, 0.7), np.outer(SCALE, SCALE) * SIGNAL + 0.49 * np.eye(12)),
}


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_simulation_and_the_likelihood_have_the_dense_covariance(noise):
    noise_sd, cov = NOISES[noise]
    found = jc.simulate(12, **STATED, noise_sd=noise_sd, censoring=0.3, replicates=20_000)
    u, y = found.latent - 1, found.y[0]
    assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], cov)).max() < 4.5
    expected = oracles.log_likelihood(y.lower, y.upper, np.ones(12), cov)
    assert jc.log_likelihood(y, **STATED, noise_sd=noise_sd).sum() == pytest.approx(
        expected, abs=0.02
    )


@pytest.fixture(scope="module")
def table():
    date = pd.date_range("2000-01-01", periods=240, freq="MS")
    method = np.where(np.arange(240) % 3, "a", "b")
    scale = np.exp(-0.08 * np.arange(240) / 12 + 0.5 * (method == "b") + 0.6)
    u = oracles.ar_series(0, 240, [0.7]) + 0.5 * np.random.default_rng(1).normal(size=240)
    return pd.DataFrame({"date": date, "method": method, "y": 2 + scale * u})


@pytest.mark.slow
@pytest.mark.parametrize("noise", [False, True])
def test_forecasts_and_predictions_are_the_dense_ones_at_each_draw(table, noise, tmp_path):
    sigma = "~ trend(date) + method"
    fit = jc.fit_table("y ~ 1", table, time="date", sigma=sigma, noise=noise, ignore="noise")
    jc.save(fit, tmp_path / "fit.nc")
    found = jc.summary(fit := jc.load(tmp_path / "fit.nc"))
    slopes = found.loc[["sigma_beta[trend(date)]", "sigma_beta[method[T.b]]"]]
    assert (np.abs(slopes["mean"] - [-0.08, 0.5]) < 3 * slopes["sd"]).all()

    future = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=3, freq="MS"), "method": [*"bab"]}
    )
    both, one = pd.concat([table, future]), fit.sel(chain=[0], draw=[9])
    draw = {name: values.values[0, 0] for name, values in one["posterior"].items()}
    years = both.date.dt.year + (both.date.dt.day_of_year - 1) / (365 + both.date.dt.is_leap_year)
    z = np.column_stack([years, both.method == "b"])
    scale = np.exp((z - z[:240].mean(0)) @ draw["sigma_beta"])
    cov = draw["sigma2"] * oracles.covariance(243, draw["rho"]) + draw.get(
        "noise_sd", 0
    ) ** 2 * np.eye(243)
    given = (
        np.full(243, draw["beta"][0]),
        cov * np.outer(scale, scale),
        [240, 241, 242],
        np.arange(240),
    )
    mean, rest = oracles.conditional(*given, table.y.to_numpy())
    # Beneath noise, a forecast starts from that draw's own u.
    for call in (jc.predict, lambda fit, X: jc.forecast(fit, X=X))[: 2 - noise]:
        scores = (call(one, future).draws - mean) / np.sqrt(np.diag(rest))
        assert np.abs(oracles.z_score(np.hstack([scores, scores**2 - 1]))).max() < 4
    ahead, anywhere = jc.forecast(fit, X=future).draws, jc.predict(fit, future).draws
    assert np.abs(oracles.z_score(np.hstack([ahead - anywhere, ahead**2 - anywhere**2]))).max() < 4


@pytest.mark.slow
def test_the_answer_is_the_same_in_any_unit_of_the_predictors(table):
    z = np.arange(240.0)
    fits = (
        jc.fit(table.y, sigma=values, draws=50, ignore="noise") for values in (z, 1e6 * z + 3e9)
    )
    small, large = (fit["posterior"]["sigma_beta"].values for fit in fits)
    np.testing.assert_allclose(small, 1e6 * large, rtol=1e-5)


@pytest.mark.slow
def test_a_long_series_finds_its_sd_from_a_start_that_is_far_away():
    z = np.linspace(0, 1, 20_000)
    y = jc.simulate(20_000, beta=0, sigma2=1, rho=0.5, sigma=z, sigma_beta=4, replicates=None).y
    row = jc.summary(jc.fit(y, sigma=z, store=(), draws=300)).loc["sigma_beta[sigma1]"]
    assert abs(row["mean"] - 4) < 4 * row["sd"] < 0.2 and row["r_hat"] < 1.05


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ("~ smooth(date)", "fixed size"),
        ("~ trend(date) + I(2 * trend(date))", "collinear or constant"),
        ("~ (1 | method)", "only in the main formula"),
        ("~ flow", "no column 'flow'"),
        ("~ log(y + 20)", "cannot be in its own sigma"),
        ("~", "sigma is a formula"),
        (2.0, "sigma is a formula"),
    ],
)
def test_a_formula_that_cannot_serve_is_refused(table, sigma, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table("y ~ 1", table, time="date", sigma=sigma)
