"""Residuals, the jackknife, predictive replicates and influence."""

import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from tests import oracles

pytestmark = pytest.mark.usefixtures("few_programs")


@pytest.fixture(scope="module")
def long():
    w = oracles.ar_series(0, 1500, [0.5, 0.35])
    return jc.censor(w, limit=np.quantile(w, 0.4))


@pytest.mark.slow
def test_residuals_are_independent_normal_at_forty_percent_censoring(long):
    found = jc.residuals(jc.fit(long, order=2, store=()))
    z = np.asarray(found)
    assert scipy.stats.kstest(z, "norm").pvalue > 0.01
    assert abs(oracles.z_score(z[1:] * z[:-1])) < 3
    assert found.ljung_box.p_value > 0.01


@pytest.mark.slow
def test_residuals_catch_too_low_an_order(long):
    assert jc.residuals(jc.fit(long, order=1, store=())).ljung_box.p_value < 1e-6


def test_geweke_scores_a_drifting_chain(result):
    assert jc.geweke(result).filter(like="z[").abs().max().max() < 4
    groups = {name: result[name] for name in ("posterior", "sample_stats", "constant_data")}
    groups = {
        name: getattr(group, "dataset", group).copy(deep=True) for name, group in groups.items()
    }
    groups["posterior"]["sigma2"].values[2, :100] += 0.5
    assert jc.geweke(groups).loc["sigma2", "z[2]"] > 6


@pytest.mark.slow
def test_jackknife_without_censoring_is_the_students_prediction():
    y = oracles.ar_series(0, 40, [])
    table = jc.jackknife(jc.fit(y, order=0), 30, draws=5000).table
    distributions = [
        scipy.stats.t(t - 1, y[:t].mean(), y[:t].std(ddof=1) * (1 + 1 / t) ** 0.5)
        for t in table.index
    ]
    pairs = list(zip(distributions, y[30:], strict=True))
    np.testing.assert_allclose(
        table["residual"], [(v - f.mean()) / f.std() for f, v in pairs], atol=0.02
    )
    np.testing.assert_allclose(table["log_score"], [f.logpdf(v) for f, v in pairs], atol=0.02)


@pytest.mark.slow
def test_jackknife_sees_no_later_row(result, series):
    later = jc.censor(series["y"].recorded + 9 * (np.arange(120) >= 115), limit=0.3)
    one, other = (jc.jackknife(fit, 110).table for fit in (result, jc.fit(later, series["X"])))
    np.testing.assert_allclose(one.loc[:114, "log_score"], other.loc[:114, "log_score"], atol=0.05)
    assert other.loc[115, "residual"] > 5
    plug_in = jc.log_likelihood(result)[110:].sum()
    assert one["log_score"].sum() == pytest.approx(plug_in, abs=1)


def test_replicates_are_censored_as_the_data_were(river):
    replicates = jc.posterior_predictive(river)["posterior_predictive"]["y"]
    observed = river["observed_data"]["y"]
    assert (replicates["row"] == observed["row"]).all()
    lowest = np.exp(replicates.min(("chain", "draw")).values)
    assert lowest[[0, -1]] == pytest.approx([0.05, 0.03])
    share = (replicates == replicates.min(("chain", "draw"))).mean().item()
    censored = np.isinf(river["constant_data"]["lower"].values[observed["row"]])
    assert share == pytest.approx(censored.mean(), abs=0.03)


def test_influence_predicts_the_fit_without_the_row(result, series):
    table, before = jc.influence(result), jc.summary(result)
    row = table[table["pareto_k"] < 0.5]["influence"].idxmax()
    y = series["y"].take(np.where(np.arange(120) == row, -1, np.arange(120)))
    moved = (jc.summary(jc.fit(y, series["X"], draws=5000))["mean"] - before["mean"]) / before["sd"]
    assert np.abs(moved).max() > 0.3
    np.testing.assert_allclose(table.loc[row, before.index].astype(float), moved, atol=0.1)


@pytest.mark.parametrize("censored", [False, True])
def test_a_planted_outlier_is_found_in_a_censored_stretch(series, censored):
    lower, upper = series["y"].lower.copy(), series["y"].upper.copy()
    lower[60:69], upper[60:69] = -np.inf, 0.3
    lower[64], upper[64] = (-np.inf, -7) if censored else (5, 5)
    assert jc.influence(jc.fit(jc.Censored(lower, upper), series["X"]))["influence"].idxmax() == 64


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_student_t_plays_an_outlier_down(series, result):
    y = jc.censor(series["y"].recorded + 10 * (np.arange(120) == 64), limit=0.3)
    heavy = jc.fit(y, series["X"], innovations="t", nu=4)
    assert jc.downweighted(heavy).index[0] == 64
    assert "nu" not in heavy["posterior"]
    with pytest.raises(ValueError, match="innovations='t'"):
        jc.downweighted(result)


@pytest.mark.slow
def test_short_pooled_groups_do_not_look_autocorrelated():
    group = np.arange(400) // 10
    y = jc.simulate(400, beta=0, sigma2=1, rho=0.5, group=group, group_sd=2, censoring=0.1).y[:20]
    with pytest.warns(jc.ConvergenceWarning):
        fits = jc.fit_many(y, group=group, pooled=True, chains=1, draws=10, progress=False)
    p = [jc.residuals(fits.sel(series=index)).ljung_box.p_value for index in range(20)]
    assert scipy.stats.kstest(p, "uniform").pvalue > 0.01


def test_the_residual_test_sees_a_yearly_correlation(series):
    w = oracles.ar_series(0, 120, [0] * 11 + [0.6])
    found = jc.residuals(
        jc.fit(w, series["X"], time=np.arange("2010-01", "2020-01", dtype="datetime64[M]"))
    )
    assert (found.acf.idxmax(), len(found.acf)) == (12, 24)
    assert found.ljung_box.p_value < 1e-3
