import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.formulas.encoding import Encoding
from tests import oracles

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RANDOM.uniform(0, 10, 300), "b": RANDOM.lognormal(size=300)})
TABLE = TABLE.assign(date=pd.date_range("2001-01-01", periods=300, freq="9D"))


def columns(terms, table=TABLE):
    encoding, _ = Encoding.learn("y", f"0 + {terms}", TABLE, "date")
    return encoding.predictors(encoding.columns(table))


def matern(x, length):
    r = 5**0.5 * np.abs(np.subtract.outer(x := np.asarray(x), x)) / length
    return (1 + r + r**2 / 3) * np.exp(-r)


@pytest.mark.parametrize(
    ("terms", "kernel", "error"),
    [
        ("gp(a)", matern(TABLE.a, TABLE.a.std(ddof=0)), 0.002),
        ("gp(a, length=1)", matern(TABLE.a, 1), 0.01),
        ("gp(a, log(b), length=[4, 2])", matern(TABLE.a, 4) * matern(np.log(TABLE.b), 2), 0.02),
    ],
)
def test_the_columns_give_the_dense_kernel(terms, kernel, error):
    X = columns(terms)
    assert np.abs(X @ X.T - kernel).max() < error


def test_far_beyond_the_data_it_is_independent_of_them_and_keeps_its_variance():
    X, far = columns("gp(a)"), columns("gp(a)", pd.DataFrame({"a": [-40, 12, 50]}))
    np.testing.assert_allclose((far**2).sum(1), 1, atol=0.01)
    assert np.abs(X @ far[[0, 2]].T).max() < 1e-6


def test_a_season_joins_up_at_new_year_in_either_place():
    ends = pd.DataFrame(
        {"date": ["2003-12-31 23:59", "2009-01-01 00:00", "2009-07-01 00:00"], "a": 3.0}
    )
    for terms in ("gp(season(date))", "gp(season(date), a)", "gp(a, log(a), season(date))"):
        X = columns(terms, ends)
        assert np.abs(X[0] - X[1]).max() < 1e-4 and X[0] @ X[2] < 0.1 * X[0] @ X[0]


@pytest.mark.slow
def test_predictions_are_those_of_the_dense_process_and_revert(tmp_path):
    table = TABLE.assign(y=3 + 2 * np.sin(TABLE.a) + 0.3 * RANDOM.normal(size=300))
    jc.save(jc.fit_table("y ~ gp(a, size=40)", table, order=0), tmp_path / "fit.nc")
    fit, new = jc.load(tmp_path / "fit.nc"), np.array([2.0, 7.5, 11, 60])
    assert fit["constant_data"].attrs["jaxcens_format"] == 5
    found = jc.predict(fit, {"a": new}, ignore="flows").draws
    kernel, means, variances = matern(np.append(table.a, new), table.a.std(ddof=0)), [], []
    draws = fit["posterior"].stack(sample=("chain", "draw")).isel(sample=slice(None, None, 40))
    for sd, sigma2 in zip(draws.smooth_sd.values[0], draws.sigma2.values, strict=True):
        cov = 1e5 + sd**2 * kernel + sigma2 * np.eye(304)
        mean, rest = oracles.conditional(np.zeros(304), cov, range(300, 304), range(300), table.y)
        means, variances = [*means, mean], [*variances, np.diag(rest)]
    sd = np.sqrt(np.mean(variances, 0) + np.var(means, 0))
    np.testing.assert_allclose(found.mean(0) / sd, np.mean(means, 0) / sd, atol=0.15)
    np.testing.assert_allclose(found.std(0), sd, rtol=0.1)


@pytest.mark.slow
def test_a_curve_in_the_dates_joins_the_trend():
    years = (TABLE.date - TABLE.date[0]).dt.days / 365.25
    table = TABLE.assign(y=np.exp(0.1 * years + 0.1 * RANDOM.normal(size=300)))
    row = jc.summary(
        jc.fit_table("log(y) ~ trend(date) + gp(log(b), date)", table, time="date")
    ).iloc[-1]
    assert row.name == "percent_a_year[gp(date)]" and abs(row["mean"] - 10.5) < 3 * row["sd"] < 4


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("gp(a, b, date, a * b)", "one to three"),
        ("gp(a, 5)", "name length= and size="),
        ("gp(a, b, length=[1])", "a length for each"),
        ("gp(a, length=-1)", "length of gp"),
        ("log(gp(a))", "inside an expression"),
        ("gp(0 * a)", "is constant"),
        ("gp(log(a - 1))", "not a finite number"),
    ],
)
def test_what_is_no_process_is_refused(terms, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(f"b ~ {terms}", TABLE, order=0)


@pytest.mark.slow
def test_a_basis_that_cannot_show_a_series_curve_draws_a_warning():
    sites = TABLE.assign(site=np.arange(300) % 2, a=TABLE.a * np.resize([1, 100], 300))
    prior = jc.Prior(beta_sd=1, sigma2_shape=2, sigma2_scale=1)
    with pytest.warns(jc.DataWarning, match="lengths from all the series") as caught:
        jc.fit_table("log(b) ~ gp(a)", sites, by="site", order=0)
    assert len(caught) == 1
    with pytest.warns(jc.DataWarning, match="raise its size="):
        jc.prior_predictive("log(b) ~ gp(a, length=0.1)", TABLE, order=0, prior=prior, draws=2)
    with warnings.catch_warnings(action="error", category=UserWarning):
        jc.prior_predictive(
            "log(b) ~ gp(a, length=0.1, size=90)", TABLE, order=0, prior=prior, draws=2
        )
