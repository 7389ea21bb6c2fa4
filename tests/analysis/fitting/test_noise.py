"""Measurement noise and replicates, from the user's side."""

import json
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
import noise_study
from jaxcens.analysis.results import overlooked_noise
from jaxcens.analysis.results.arviz_io import fitted, one_or_many
from jaxcens.cli.commands import app
from jaxcens.io.data.arrange import arrange
from tests import oracles

TIME = np.sort(np.append(np.arange(150), np.arange(0, 150, 5)))
TRUTH = {"beta": [1, 0.5], "sigma2": 0.36, "rho": 0.8, "noise_sd": 0.7}
ROWS = {"X": np.random.default_rng(0).normal(size=len(TIME)), "time": TIME, "repeats": "keep"}


@pytest.fixture(scope="module")
def sim():
    return jc.simulate(len(TIME), **TRUTH, **ROWS, censoring=0.3, replicates=None)


@pytest.fixture(scope="module")
def noisy(sim):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return jc.fit(sim.y, **ROWS, noise=True)


def test_simulated_replicates_share_the_process():
    w = jc.simulate(len(TIME), **TRUTH, **ROWS, replicates=4000).latent - 1 - 0.5 * ROWS["X"]
    products = np.stack([w[:, 0] ** 2, w[:, 0] * w[:, 1], w[:, 1] * w[:, 2]], 1)
    assert np.abs(oracles.z_score(products, [1.49, 1, 0.8])).max() < 4


def test_the_truth_is_recovered(noisy):
    table = jc.summary(noisy)
    assert list(table.index)[2:] == ["sigma2", "rho[1]", "noise_sd"]
    assert (np.abs(table["mean"] - np.hstack(list(TRUTH.values()))) < 3 * table["sd"]).all()
    assert table["ess_bulk"].min() > 400


def test_a_forecast_is_of_a_sample_or_of_the_level(noisy):
    sample, level = (jc.forecast(noisy, X=[0.0], noise=n).latent[:, 0] for n in (True, False))
    variance = float((noisy["posterior"]["noise_sd"] ** 2).mean())
    assert abs(oracles.z_score((sample - level) ** 2, variance)) < 4
    # Given its own parameters, each draw's last level has the dense conditional distribution.
    fit = fitted(noisy)
    scores = []
    for chain, draw in zip(*fit.spread(200), strict=True):
        beta, sigma2, rho = (fit.draws[p][chain, draw] for p in ("beta", "sigma2", "rho"))
        signal = sigma2 * oracles.covariance(150, rho)[np.ix_(TIME, TIME)]
        gain = np.linalg.solve(
            signal + np.eye(180) * fit.draws.noise_sd[chain, draw] ** 2, signal[-1]
        )
        errors = fit.latent([chain], [draw])[0] - fit.data.X @ beta
        distance = fit.last_error[chain, draw, 0, 0] - gain @ errors
        scores.append(distance / np.sqrt(signal[-1, -1] - gain @ signal[-1]))
    assert scipy.stats.kstest(scores, "norm").pvalue > 0.001
    # The same draw's leave-one-out terms.
    precision = np.linalg.inv(signal + np.eye(180) * fit.draws.noise_sd[chain, draw] ** 2)
    own = np.diag(precision)
    distribution = scipy.stats.norm(
        fit.data.X @ beta + errors - precision @ errors / own, own**-0.5
    )
    y = fit.data.y
    expected = np.where(y.measured, distribution.logpdf(y.upper), distribution.logcdf(y.upper))
    np.testing.assert_allclose(fit.log_likelihood[chain, draw], expected, rtol=1e-6)


@pytest.mark.slow
def test_checks_know_of_the_noise(noisy, tmp_path):
    found = jc.residuals(noisy)
    assert scipy.stats.kstest(found.values, "norm").pvalue > 0.01 < found.ljung_box.p_value
    scores = jc.criteria(noisy, draws=200)
    assert 3 < scores["p_waic"] < 7
    assert "noise_sd" in jc.influence(noisy)
    jc.write_report(noisy, tmp_path / "page.html")
    assert "of the errors&#39; variance" in (tmp_path / "page.html").read_text()


def test_results_with_noise_save_and_open(noisy, tmp_path):
    jc.save(noisy, tmp_path / "fit.nc")
    opened = jc.load(tmp_path / "fit.nc")
    assert jc.summary(opened).equals(jc.summary(noisy))
    np.testing.assert_array_equal(jc.log_likelihood(opened), jc.log_likelihood(noisy))


def test_weekly_samples_are_replicates_of_their_month():
    dates = pd.to_datetime(["2020-01-06", "2020-01-13", "2020-03-02", "2020-03-30", "2020-04-06"])
    options = {"time": dates[::-1], "freq": "month", "repeats": "keep"}
    data = arrange([5.0, 4, 3, 2, 1], noise=[0.5, 0.4, 0.3, 0.2, 0.1], **options)
    np.testing.assert_array_equal(data.step, [0, 0, 1, 2, 2, 3])
    np.testing.assert_array_equal(data.y.recorded, [1, 2, np.nan, 3, 4, 5])
    np.testing.assert_allclose(data.known_noise, data.y.recorded / 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": np.arange(30) // 2, "repeats": "keep"}, "pass noise=True"),
        ({"noise": True, "order": 0}, "nothing tells the noise"),
        ({"noise": True, "method": "gda-msm"}, "use method='exact'"),
        ({"noise": [0.1] * 29 + [np.nan]}, "not a positive number in row 29"),
        ({"noise": -1}, "not a positive number"),
        ({"noise": "yes"}, "give True to estimate"),
        ({"noise": [0.1, 0.2]}, "one for each row"),
        (
            {"time": np.arange(30) // 2, "repeats": "keep", "noise": True},
            "No two replicates differ",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit(np.random.default_rng(0).normal(size=15).repeat(2), **options)


@pytest.mark.parametrize(
    ("words", "noise"),
    [
        (["--noise", "f.csv", "y ~ 1"], True),
        (["f.csv", "y ~ 1", "--noise"], True),
        (["f.csv", "y ~ 1", "--noise", "--order", "2"], True),
        (["--noise", "sd", "f.csv", "y ~ 1"], "sd"),
        (["f.csv", "y ~ 1", "--noise", "0.1"], "0.1"),
        (["f.csv", "y ~ 1"], None),
        (["f.csv", "y ~ 1", "--noise", "false"], False),
        (["f.csv", "y ~ 1", "--order", "1"], False),
        (["f.csv", "y ~ 1", "--ma", "0"], False),
        (["f.csv", "y ~ 1", "--innovations", "normal"], False),
        (["f.csv", "y ~ 1", "--method", "gda-msm"], False),
    ],
)
def test_the_flag_stands_alone_or_takes_a_value(words, noise, tmp_path, monkeypatch):
    def stop(formula, source, roles, *_, **__):
        raise jc.InputError(repr(roles.noise))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcens.analysis.fitting.from_table.fit_source", stop)
    (tmp_path / "f.csv").write_text("y,sd\n1,2\n3,4\n")
    assert f"Error: {noise!r}" in CliRunner().invoke(app, ["fit", *words]).output


@pytest.mark.slow
def test_duplicates_taken_minutes_later_call_for_noise():
    time = np.cumsum(np.random.default_rng(0).uniform(15, 45, 170))
    time = np.append(time, time[::17] + 10 / 1440)
    y = jc.simulate(180, beta=0, sigma2=0.95, tau=136, noise_sd=0.22, time=time, replicates=None).y
    with pytest.warns(jc.DataWarning, match="pass noise=True"):
        jc.fit(y, time=time, store=())


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
def test_the_warning_is_rare_without_noise_and_usual_with_it(uneven):
    time = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, 250)) if uneven else None
    memory = {"tau": 8, "sigma2": 1} if uneven else {"rho": 0.88, "sigma2": 0.22}
    each = [jc.simulate(250, beta=0, time=time, noise_sd=sd, **memory).y for sd in (0, 0.7)]
    with pytest.warns(jc.DataWarning, match=r"of 200 series .*noise=True"):
        batch = jc.fit_many(
            [*each[0], *each[1]], time=time, chains=1, draws=40, warmup=60, store="imputed"
        )
    p = [overlooked_noise.p_value(fit) for fit in one_or_many(batch).fitted.values()]
    quiet, noisy = (np.reshape(p, (2, -1)) <= overlooked_noise.LEVEL).mean(1)
    assert quiet <= 0.1 and noisy > 0.6


@pytest.mark.slow
def test_known_noise_has_the_posterior_of_quadrature(tmp_path):
    random = np.random.default_rng(3)
    sd, time = random.uniform(0.4, 1.2, 40), np.cumsum(random.uniform(0.2, 2, 40))
    y = jc.simulate(40, beta=2, sigma2=0.5, tau=3, noise_sd=sd, time=time, replicates=None).latent
    table = pd.DataFrame({"y": y, "t": time, "sd": sd})[::-1]
    table.to_csv(file := tmp_path / "f.csv", index=False)
    words = ["fit", str(file), "y ~ 1", "--time", "t", "--noise", "sd", "--draws", "4000", "--json"]
    done = CliRunner().invoke(app, [*words, "--out", str(tmp_path / "f.nc")])
    assert "known sd of" in " ".join(json.loads(done.stdout)["read"])
    log_variance, log_tau = np.meshgrid(np.linspace(-9, 6, 120), np.linspace(-9, 9, 120))
    cov = np.exp(log_variance)[..., None, None] * oracles.covariance(40, (), np.exp(log_tau), time)
    inverse = np.linalg.inv(cov + np.diag(sd**2))
    ones, cross, squares = inverse.sum((2, 3)), (inverse @ y).sum(2), inverse @ y @ y
    log = (np.linalg.slogdet(inverse)[1] - np.log(ones) - squares + cross**2 / ones) / 2
    log -= np.log1p(np.median(sd) ** 2 / np.exp(log_variance))
    weight = np.exp(log) * scipy.stats.norm.pdf(log_tau, np.log(np.median(np.diff(time))), 2)
    posterior = jc.load(tmp_path / "f.nc")["posterior"]
    for name, grid in (("sigma2", log_variance), ("tau", log_tau)):
        batches = np.log(posterior[name].values).reshape(40, -1).mean(1)
        assert abs(oracles.z_score(batches, np.average(grid, weights=weight))) < 4


@pytest.mark.slow
def test_the_maximum_and_the_evidence_know_of_the_noise(sim, noisy):
    def loss(p):
        cov = np.exp(p[2]) * oracles.covariance(150, [np.tanh(p[3])])[np.ix_(TIME, TIME)]
        cov += np.exp(2 * p[4]) * np.eye(180)
        return -scipy.stats.multivariate_normal.logpdf(sim.latent, p[0] + p[1] * ROWS["X"], cov)

    dense = scipy.optimize.minimize(loss, [1, 0.5, -1, 1, -0.4])
    found = jc.maximum_likelihood(sim.latent, **ROWS, noise=True)
    assert found.log_likelihood == pytest.approx(-dense.fun, abs=1e-3)
    assert found.noise_sd == pytest.approx(np.exp(dense.x[4]), rel=1e-2)
    censored = jc.maximum_likelihood(noisy)
    assert censored.log_likelihood > jc.log_likelihood(noisy).sum() - 0.05
    ratio = censored.standard_errors / jc.summary(noisy)["sd"]
    assert ratio.between(0.6, 1.3).all()
    assert jc.log_bayes_factor(noisy, jc.fit(sim.y, **ROWS, noise=True, order=0)) > 5
    scores = jc.jackknife(noisy, 170, draws=200)
    assert scores.log_score == pytest.approx(jc.log_likelihood(noisy)[170:].sum(), abs=1)


@pytest.mark.slow
def test_calibration_passes_with_replicates_and_two_lags():
    time = np.sort(np.append(np.arange(32), np.arange(0, 32, 4)))
    found = jc.calibrate(40, order=2, noise=True, time=time, repeats="keep", replicates=300, thin=4)
    assert found.passed and "noise_sd" in found.ranks


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_the_chains_mix_as_well_as_the_manual_says():
    manual = (Path(__file__).parents[3] / "docs" / "evidence.md").read_text("utf-8")
    claim = re.search(r"at\sleast\s(0\.\d+)\seffective", manual)[1]
    assert noise_study.mixing().min(axis=None) >= float(claim)


@pytest.mark.slow
def test_the_kernel_has_the_same_posterior_with_no_warm_up(sim, noisy):
    kernel = jc.gibbs(sim.y, **ROWS, noise=True)

    def chain(key):
        keys = jax.random.split(key, 80)
        return jax.lax.scan(lambda state, key: kernel.step(key, state), kernel.init(key), keys)[0]

    last = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 200))
    values = np.column_stack([last.beta, last.sigma2, last.rho, last.noise_sd])
    assert np.abs(oracles.z_score(values, jc.summary(noisy)["mean"])).max() < 4
