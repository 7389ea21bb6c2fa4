"""A predictor with its own non-detects, as files and arrays give it."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting.result_or_data import table_and_settings
from jaxcens.analysis.prediction.effects import effect_curves
from jaxcens.analysis.results.arviz_io import fitted

N = 200
random = np.random.default_rng(0)
Z, LOGS = random.normal(size=(2, N))
LOGS = LOGS + 0.7 * Z
Y, HIDDEN = 2 + LOGS - Z + 0.3 * random.normal(size=N), LOGS < 0
VALUES = np.exp(LOGS.clip(0)).round(6)
CLEAN = pd.DataFrame({"v": Y, "z": Z, "x": np.where(HIDDEN, "<1", VALUES.astype(str))})
WAYS = {
    "cells": {},
    "a flag": {"x": VALUES, "x_censored": HIDDEN},
    "a vague flag": {"x": VALUES, "x_flag": HIDDEN},
    "a remark": {"x": VALUES, "x_flag": np.where(HIDDEN, "<", "")},
    "a limit": {"x": np.where(HIDDEN, "ND", VALUES.astype(str)), "x_limit": 1.0},
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_writing_it_gives_the_same_intervals(way):
    shuffled = CLEAN.assign(t=np.arange(N), **WAYS[way]).sample(frac=1, random_state=0)
    data = table_and_settings("v ~ z + log(x)", shuffled, {"time": "t"})[0]
    expected = np.c_[np.where(HIDDEN, -np.inf, np.log(VALUES)), np.log(VALUES)]
    np.testing.assert_allclose(data.predictor_bounds, expected)
    assert data.censored_name == "log(x)"
    assert f"log(x) is censored in {HIDDEN.sum()} rows" in data.notes[-1]


def test_its_effect_is_near_that_of_the_whole_data_where_limits_as_values_are_not(tmp_path):
    sm = pytest.importorskip("statsmodels.api")
    whole, naive = (sm.OLS(Y, sm.add_constant(np.c_[x, Z])).fit() for x in (LOGS, LOGS.clip(0)))
    jc.save(jc.fit_table("v ~ log(x) + z", CLEAN, order=0), tmp_path / "fit.nc")
    fit = jc.load(tmp_path / "fit.nc")
    found = jc.summary(fit)
    mean, sd = found["mean"][:3], found["sd"][:3]
    assert (np.abs(mean - whole.params) < 2 * sd).all()
    assert (np.abs(mean - naive.params) > 4 * sd).all()
    assert found.index[4:].tolist() == ["predictor_beta[mean]", "predictor_beta[z]", "predictor_sd"]
    x = fit["imputed_predictor"]["x"].values
    assert (x[..., HIDDEN] <= 0).all() and np.allclose(x[..., ~HIDDEN], LOGS[~HIDDEN], atol=1e-6)
    level = effect_curves(fitted(fit))["z"]
    assert np.interp(Z.mean(), level.x, level.median) == pytest.approx(Y.mean(), abs=0.03)
    with pytest.raises(jc.InputError, match="x is censored in row 0"):
        jc.forecast(fit, X={"x": [1], "x_censored": [True], "z": [0]})
    ahead = jc.forecast(fit, X={"x": [0.1], "z": [0]}).summary()
    assert ahead["mean"].item() == pytest.approx(2 + np.log(0.1), abs=0.3)


@pytest.mark.slow
def test_with_nothing_hidden_the_posterior_is_least_squares():
    sm = pytest.importorskip("statsmodels.api")
    found = jc.summary(jc.fit(Y, {"x": jc.censor(LOGS), "z": Z}, order=0))
    of_y = sm.OLS(Y, sm.add_constant(np.c_[LOGS, Z])).fit()
    of_x = sm.OLS(LOGS, sm.add_constant(Z - Z.mean())).fit()
    found = found.iloc[[0, 1, 2, 4, 5]]
    np.testing.assert_allclose(found["sd"], np.r_[of_y.bse, of_x.bse], rtol=0.05)
    error = found["sd"] / found["ess_bulk"] ** 0.5
    assert (np.abs(found["mean"] - np.r_[of_y.params, of_x.params]) < 4 * error).all()


@pytest.mark.slow
def test_each_series_of_a_table_has_its_own():
    table = CLEAN.assign(site=np.where(HIDDEN | (np.arange(N) % 2 > 0), "low", "high"))
    fits = jc.fit_table("v ~ log(x) + z", table, by="site", order=0)
    found = jc.summary(fits).xs("beta[log(x)]", level="parameter")
    assert (np.abs(found["mean"] - 1) < 3 * found["sd"]).all()
    assert 0.8 < jc.residuals(fits.sel(series="low")).values.std() < 1.2


@pytest.mark.slow
def test_the_kernel_keeps_the_values_within_their_limits(x64):
    kernel = jc.gibbs(Y, {"x": jc.censor(LOGS, limit=0), "z": Z})
    state = kernel.init(jax.random.key(0))
    moved = kernel.step(jax.random.key(1), state)[0]
    assert (moved.predictor[HIDDEN] < 0).all() and np.isfinite(kernel.log_density(moved))
    assert kernel.log_density(moved._replace(predictor=moved.predictor + 1)) == -np.inf
    with pytest.raises(jc.InputError, match="make a new kernel"):
        kernel.step(jax.random.key(1), state, X=np.c_[LOGS, Z])


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("v ~ log(x) * z", {}, "as one term"),
        ("v ~ smooth(x)", {}, "as one term"),
        ("v ~ x + lag(x, 1)", {}, "as one term"),
        ("v ~ x + I(x**2)", WAYS["a flag"], "censoring flag of the predictor x"),
        ("v ~ x", {"x": np.exp(LOGS), "x_flag": LOGS > 1}, "flag of the predictor x"),
        ("v ~ x", {"x": LOGS.clip(max=1), "x_censored": LOGS > 1}, "with its sign"),
        ("v ~ x", {"x": np.where(Z > 0, "a", "b"), "x_flag": HIDDEN}, "flag of the predictor x"),
        ("v ~ x + w", {"w": CLEAN["x"][::-1].to_numpy()}, "Only one predictor"),
        ("v ~ x", {"x": WAYS["a limit"]["x"]}, "a column called x_limit"),
        ("v ~ x", {"x": np.resize(["<5", "7", ">9"], N)}, r"put it in C\(\)"),
    ],
)
def test_any_other_use_is_refused(formula, columns, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(formula, CLEAN.assign(**columns))
