"""A random-walk level and correlated group effects, against statsmodels and dense algebra."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxcens as jc
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")


@pytest.mark.parametrize("uneven", [False, True])
def test_a_walk_has_the_dense_likelihood(uneven):
    time = np.arange(20) ** 1.5 if uneven else 7.0 * np.arange(20)
    stated = {"beta": 1, "sigma2": 0.5, "walk_sd": 0.4, "time": time}
    y = jc.simulate(20, **stated, censoring=0, replicates=None).latent
    age = time if uneven else np.arange(20)
    cov = 0.5 * np.eye(20) + 0.16 * np.minimum.outer(age, age)
    expected = scipy.stats.multivariate_normal.logpdf(y, np.ones(20), cov)
    assert jc.log_likelihood(y, **stated).sum() == pytest.approx(expected)


@pytest.mark.slow
def test_a_walk_agrees_with_statsmodels_local_level(tmp_path):
    api = pytest.importorskip("statsmodels.api")
    y = jc.simulate(600, beta=1, sigma2=1, walk_sd=0.5, censoring=0, replicates=None).latent
    theirs = api.tsa.UnobservedComponents(y, "llevel").fit(disp=False)
    jc.save(jc.fit(y, order=0, random_walk=True), tmp_path / "fit.nc")
    ours = jc.summary(tmp_path / "fit.nc").loc[["sigma2", "walk_sd"]]
    assert (np.abs(ours["mean"] - theirs.params ** [1, 0.5]) < 0.25 * ours["sd"]).all()
    ahead, expected = jc.forecast(tmp_path / "fit.nc", 30).draws, theirs.get_forecast(30)
    assert np.abs(oracles.z_score(ahead, expected.predicted_mean)).max() < 4
    np.testing.assert_allclose(ahead.std(0), expected.se_mean, rtol=0.06)
    assert np.isfinite(jc.criteria(tmp_path / "fit.nc", draws=200)).all()


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_driftless_walks_get_no_more_trends_than_chance(order):
    walks, line = np.random.default_rng(0).normal(size=(200, 100)).cumsum(1), np.arange(100.0)
    fits = jc.fit_many(walks, line, order=order, random_walk=True, chains=2, draws=500)
    trend = jc.summary(fits, interval="equal").xs("beta[x1]", level="parameter")
    # The t test of the steps is exact, and says how many of these very walks look like trends.
    exact = (scipy.stats.ttest_1samp(np.diff(walks), 0, axis=1).pvalue < 0.05).mean()
    assert (trend["lower"] * trend["upper"] > 0).mean() < exact + 3 * (0.05 * 0.95 / 200) ** 0.5


def test_the_warning_of_a_unit_root_names_the_walk():
    with pytest.warns(jc.ConvergenceWarning, match="random_walk=True"):
        jc.fit(np.random.default_rng(0).normal(size=180).cumsum().cumsum())


@pytest.fixture(scope="module")
def patients():
    rows = {"id": np.repeat(np.arange(150), 8), "t": np.tile(np.arange(8.0), 150)}
    effects = {"group": rows["id"], "slopes": rows["t"], "group_sd": 1, "group_slope_sd": 0.3}
    stated = {"beta": [2, -0.3], "X": rows["t"], "sigma2": 0.25, "group_corr": 0.7}
    return pd.DataFrame(
        rows | {"v": jc.simulate(1200, **effects, **stated, replicates=None).latent}
    )


@pytest.mark.slow
def test_one_bar_agrees_with_statsmodels_mixed_model(patients, tmp_path):
    api = pytest.importorskip("statsmodels.formula.api")
    theirs = api.mixedlm("v ~ t", patients, groups="id", re_formula="t").fit()
    sds = np.sqrt(np.diag(theirs.cov_re))
    expected = [*theirs.fe_params, theirs.scale, *sds, theirs.cov_re.iloc[0, 1] / sds.prod()]
    jc.save(jc.fit_table("v ~ t + (1 + t | id)", patients, order=0), tmp_path / "fit.nc")
    ours = jc.summary(tmp_path / "fit.nc")[:6]
    assert ours.index[-1] == "group_corr[Intercept, t]"
    assert (np.abs(ours["mean"] - expected) / ours["sd"]).max() < 0.25
    assert abs(ours["mean"].iloc[-1] - 0.7) < 4 * ours["sd"].iloc[-1]

    one = jc.load(tmp_path / "fit.nc").sel(chain=[0], draw=[0])
    draw, t = {k: v.values[0, 0] for k, v in one["posterior"].items()}, np.array([-4.0, 0, 5])
    u = jc.forecast(one, X={"t": t}, group="new").draws - draw["beta"][0] - draw["beta"][1] * t
    Z = np.column_stack([np.full(3, draw["group_sd"]), draw["group_slope_sd"] * t])
    cov = Z @ np.where(np.eye(2), 1, draw["group_corr"]) @ Z.T + draw["sigma2"] * np.eye(3)
    assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], cov)).max() < 4


@pytest.mark.parametrize(
    ("terms", "correlated"),
    [
        ("(t | id)", True),
        ("(t || id)", False),
        ("(1 | id) + (0 + t | id)", False),
        ("(0 + t | id)", False),
    ],
)
def test_one_bar_correlates_and_two_do_not(patients, terms, correlated):
    prior = jc.Prior(beta_sd=1, sigma2_shape=2, sigma2_scale=1)
    found = jc.prior_predictive(f"v ~ {terms}", patients[:40], order=0, prior=prior, draws=5)
    assert ("group_corr" in found["prior"]) == correlated


def test_a_saved_fit_keeps_its_independent_effects(request):
    old = request.config.rootpath / "tests/fixtures/format_5/fit.nc"
    assert not any("corr" in name for name in jc.summary(old).index)


def test_a_walk_needs_its_rows_in_order():
    shuffled = jc.load_example().sample(frac=1, random_state=0)
    with pytest.raises(jc.InputError, match="time="):
        jc.fit_table("log(conc) ~ trend(date)", shuffled, order=0, random_walk=True)


@pytest.mark.slow
def test_a_report_follows_a_walk_s_own_years(tmp_path):
    dates = pd.date_range("2000", periods=60, freq="MS")
    level = np.interp(np.arange(60), [0, 24, 36, 59], [10, 5, 5, 10])
    table = pd.DataFrame({"date": dates, "y": np.random.default_rng(0).normal(level, 0.2)})
    fit = jc.fit_table("y ~ trend(date)", table, time="date", order=0, random_walk=True)
    jc.write_report(fit, path := tmp_path / "page.html")
    page = path.read_text("utf-8")
    assert "starting level of y" in page and "without the wandering" in page
    assert float(re.search(r"<td>2002</td>\s*<td>([\d.]+)", page)[1]) == pytest.approx(5, abs=0.3)
