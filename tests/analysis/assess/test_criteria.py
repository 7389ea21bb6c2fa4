import ast
import dataclasses
import re

import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.assess.evidence import evidence
from jaxcens.analysis.results.arviz_io import fitted
from tests import oracles

pytestmark = pytest.mark.usefixtures("few_programs")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        pytest.param("cloud", [1502.0, 1505.0, 1504.7], marks=pytest.mark.slow),
        ("phosphorus", [289.9, 290.1, 289.8]),
    ],
)
def test_reference_criteria(name, expected, request):
    found = jc.criteria(jc.fit(**request.getfixturevalue(name), store=()))
    assert found[["dic", "waic", "waic_paper_penalty"]].tolist() == pytest.approx(expected, abs=1)
    assert name == "cloud" or found["elpd_loo"] == pytest.approx(-145.5, abs=0.5)


@pytest.mark.slow
def test_reference_bayes_factor(phosphorus):
    table = jc.select_order(**phosphorus, max_order=1)
    assert table["log_bayes_factor"][1] == pytest.approx(-1.47, abs=0.1)
    assert table["probability"][1] == pytest.approx(1 / (1 + np.exp(1.47)), abs=0.02)


@pytest.mark.slow
def test_papers_criteria_take_the_augmented_series_as_measured(result):
    fit, found = fitted(result), jc.criteria(result)
    w, states = fit.augmented(), fit.thinned(200)

    def deviance(beta, sigma2, rho):
        cov = sigma2 * oracles.covariance(len(w), rho)
        return -2 * scipy.stats.multivariate_normal.logpdf(w, fit.data.X @ beta, cov)

    each = np.array(
        [2 * deviance(*state) for state in zip(states.beta, states.sigma2, states.rho, strict=True)]
    )
    assert abs(oracles.z_score(each - deviance(**fit.mean()), found["paper_dic"])) < 4


@pytest.mark.slow
def test_compare_ranks_the_true_order_first(result, series):
    table = jc.compare({"independent": jc.fit(**series, order=0), "AR(1)": result})
    assert list(table.index) == ["AR(1)", "independent"]
    worse = table.loc["independent"]
    assert worse["elpd_loo_diff"] < -2 * worse["elpd_loo_diff_se"] < 0
    assert worse["waic_diff"] == pytest.approx(worse["waic"] - table["waic"].iloc[0])


def test_fits_of_different_data_are_refused(result, series):
    other = jc.fit(jc.censor(series["y"].recorded, limit=0.35), series["X"])
    with pytest.raises(ValueError, match="different data"):
        jc.compare({"a": result, "b": other})


def test_evidence_matches_the_conjugate_closed_form():
    x = np.linspace(-1, 1, 30)
    X, y = np.column_stack([np.ones(30), x]), 1 + x + oracles.ar_series(0, 30, [])
    prior = jc.Prior(beta_mean=0.5, beta_sd=2, conjugate=True, sigma2_shape=3, sigma2_scale=2)
    shape = 2 / 3 * (np.eye(30) + 4 * X @ X.T)
    exact = scipy.stats.multivariate_t.logpdf(y, X @ [0.5, 0.5], shape, df=6)
    found = evidence(fitted(jc.fit(y, x, order=0, prior=prior)), 0)
    assert abs(found.log - exact) < 4 * found.se < 0.1


@pytest.mark.slow
def test_a_flat_prior_on_an_extra_predictor_gives_no_bayes_factor(result, series):
    without = jc.fit(series["y"])
    with pytest.raises(ValueError, match="improper prior") as refusal:
        jc.log_bayes_factor(result, without)
    advised = ast.literal_eval(re.search(r"beta_sd=({.*?})", str(refusal.value))[1])
    proper = jc.fit(**series, prior=jc.Prior(beta_sd=advised))
    assert jc.log_bayes_factor(proper, without) > 3


@pytest.mark.parametrize("score", [jc.criteria, jc.influence, lambda r: jc.log_bayes_factor(r, r)])
def test_too_few_draws_are_refused(score, result):
    with pytest.raises(ValueError, match="at least 100 draws, not 40"):
        score(result.sel(draw=slice(0, 9)))


@pytest.mark.slow
def test_a_long_tail_of_tau_does_not_move_the_point_that_dic_uses():
    time = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 60))
    sim = jc.simulate(60, beta=0, sigma2=1, tau=1, time=time, replicates=None)
    fit = fitted(jc.fit(sim.y, time=time, ignore="noise"))
    tau = np.array(fit.draws.tau)
    tau[:, ::200] = 1e4
    tailed = dataclasses.replace(fit, draws=fit.draws._replace(tau=tau))
    assert fit.mean().tau == pytest.approx(fit.draws.tau.mean())
    assert jc.log_likelihood(tailed).sum() == pytest.approx(jc.log_likelihood(fit).sum(), abs=0.2)
