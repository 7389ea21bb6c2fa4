"""What every one of the benchmark's further models must do."""

import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted

pytest.importorskip("numpyro")
import re

from bench import cases, further

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[name for name in further.MODELS if name != "gp"])
def fit(request):
    shape = (20, 8) if "slopes" in request.param else (150, 1)
    table = further.simulated(request.param, *shape)[0]
    return further.fit(request.param, table, store=("imputed", "log_likelihood"), draws=2000)


def test_with_censoring_the_posterior_is_numpyros(fit):
    draws, theirs = fitted(fit).scalars()[1], further.peer(fitted(fit), 2000)()
    assert cases.Estimate.of(theirs).against(cases.Estimate.of(draws))["means agree"] == "yes"
    wrong = cases.Estimate.of(draws + 0.3 * draws.std((1, 2), keepdims=True))
    assert cases.Estimate.of(theirs).against(wrong)["means agree"] == "NO"


def test_it_is_scored_checked_and_reported(fit, tmp_path):
    found = jc.criteria(fit, draws=200)
    # Beside a lag the series is AR(1.1, -0.3), so later rows say much of each measured one.
    later = 0.7 * 150 / 2 * np.log(1 + 1.1**2 + 0.3**2) * fitted(fit).settings.lagged
    assert abs(found["waic"] / 2 + found["elpd_loo"] - later) < 0.25 * abs(found["elpd_loo"])
    for scores in (jc.residuals(fit).values, scipy.stats.norm.ppf(jc.loo_pit(fit)["pit"])):
        assert scipy.stats.kstest(scores[np.isfinite(scores)], "norm").pvalue > 1e-3
    assert np.isfinite(jc.posterior_predictive(fit)["posterior_predictive"]["y"]).all()
    jc.write_report(fit, tmp_path / "page.html")
    assert not re.search(r"\snan\s", (tmp_path / "page.html").read_text("utf-8"))


SCENARIOS = {
    "theta[1]": {"theta": 0.5},
    "sigma_beta[sigma1]": {"sigma": "trend", "sigma_beta": -1},
    "group_slope_sd[slopes1]": {
        "slopes": "trend",
        "group_slope_sd": 3,
        "group": np.arange(120) % 12,
    },
    "phi[1]": {"phi": 0.6, "beta": [1, 1], "X": "normal(0, 1)", "censoring": 0.3},
    "beta[x1]": {"predictor_limit": 0, "beta": [1, 2], "X": "normal(0, 1)", "censoring": 0.3},
    "beta[Intercept]": {"offset": 5 * np.sin(np.arange(120))},
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_studys_intervals_hold_the_truth(name):
    scenario = {"n": 120, "beta": 1, "sigma2": 1, "rho": 0.4, "censoring": 0, **SCENARIOS[name]}
    row = jc.study(scenario, replicates=100).set_index("parameter").loc[name]
    assert row["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 100)


def test_a_study_can_leave_a_changing_sd_out():
    scenario = {"n": 60, "beta": 1, "sigma2": 1, **SCENARIOS["sigma_beta[sigma1]"]}
    models = {"true": {}, "constant": {"sigma": False}}
    table = jc.study(scenario, models=models, replicates=4, fit={"draws": 50})
    assert table[table["parameter"] == "sigma_beta[sigma1]"]["model"].tolist() == ["true"]


def test_a_generator_and_an_estimator_share_an_offset():
    def generate(random, sigma):
        offset = 9 * random.normal(size=40)
        return {"y": 1 + offset + sigma * random.normal(size=40), "offset": offset}

    def mine(y, X, offset):
        return {"beta[Intercept]": (y.recorded - offset).mean()}

    given = {"generate": generate, "estimators": {"mine": mine}, "fit": {"draws": 100}}
    table = jc.study({"beta": 1, "sigma": 0.1}, replicates=4, **given)
    assert table.query("parameter == 'beta[Intercept]'")["mse"].max() < 0.01
