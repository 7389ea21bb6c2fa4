import numpy as np
import pandas as pd
import pytest

import jaxcens as jc

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")


@pytest.fixture(scope="module")
def batch(series):
    y, X = series["y"], series["X"]
    ys = {"whole": y, "bad": jc.censor(np.zeros(50), limit=0), "short": y[:70]}
    with pytest.warns(jc.DataWarning, match="1 of 3 series were not fitted.*'bad'.*censored"):
        return jc.fit_many(ys, {"whole": X, "bad": X[:50], "short": X[:70]}, store="imputed")


def test_each_series_gets_its_own_posterior(batch, series):
    table = jc.summary(batch)
    assert table.loc["bad"].isna().all().all()
    for label, rows in (("whole", 120), ("short", 70)):
        alone = jc.summary(jc.fit(series["y"][:rows], series["X"][:rows], seed=1))
        error = np.sqrt(sum(t["sd"] ** 2 / t["ess_bulk"] for t in (alone, table.loc[label])))
        assert (np.abs(table.loc[label, "mean"] - alone["mean"]) < 4 * error).all()


@pytest.mark.slow
def test_a_series_from_a_saved_batch_works_like_any_result(batch, tmp_path):
    jc.save(batch, tmp_path / "batch.nc")
    loaded = jc.load(tmp_path / "batch.nc")
    short = loaded.sel(series="short")
    assert len(jc.residuals(short)) == 70
    assert np.isfinite(jc.criteria(short)).all()
    assert jc.forecast(short, 2, [0, 0]).latent.shape == (4000, 2)
    assert len(jc.influence(short)) == 68
    with pytest.raises(ValueError, match="not fitted"):
        jc.residuals(loaded.sel(series="bad"))
    with pytest.raises(ValueError, match=r"sel\(series"):
        jc.residuals(loaded)


def test_arrays_with_a_design_for_each_series():
    X = np.random.default_rng(0).normal(size=(3, 100, 1))
    sim = jc.simulate(100, beta=[0, 5], sigma2=1, rho=0.3, X=X, replicates=3)
    beta = jc.fit_many(sim.y, X, draws=200)["posterior"]["beta"]
    assert beta.dims == ("chain", "draw", "series", "coef")
    np.testing.assert_allclose(beta.sel(coef="x1").mean(("chain", "draw")), 5, atol=0.6)


@pytest.mark.slow
def test_by_fits_each_site(tmp_path):
    table = jc.load_example()
    doubled = table.assign(flow=2 * table.flow)
    sites = pd.concat([table.assign(site="A"), doubled.assign(site="B")], ignore_index=True)
    result = jc.fit_table("log(conc) ~ log(flow)", sites, time="date", by="site", order=1)
    a, b = (jc.summary(result).loc[site, "mean"] for site in "AB")
    shift = a["beta[log(flow)]"] * np.log(2)
    assert a["beta[Intercept]"] - b["beta[Intercept]"] == pytest.approx(shift, abs=0.03)
    jc.write_report(result, tmp_path / "sites.html")
    assert (tmp_path / "sites.html").read_text(encoding="utf-8").count("<img") == 2
