import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import one_or_many
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.tables.series import select
from tests import oracles
from tests.tables import observe

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RANDOM.uniform(0, 10, 300), "b": RANDOM.lognormal(size=300)})
TABLE = TABLE.assign(date=pd.date_range("2001-01-01", periods=300, freq="9D"))


def learnt(terms):
    """With no line added for a process of time."""
    series = select(Source.of(TABLE.assign(y=1.0)), Roles(time="date"), "y", [])
    return Design.of(series, terms).encoding


def columns(terms, table=TABLE):
    encoding = learnt(f"0 + {terms}")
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
        jc.fit_table("log(y) ~ trend(date) + gp(log(b), date)", table, time="date", order=1)
    ).iloc[-1]
    assert row.name == "percent_a_year[gp(date)]" and abs(row["mean"] - 10.5) < 3 * row["sd"] < 4


@pytest.mark.parametrize(
    ("terms", "time", "lines"),
    [
        ("gp(date)", "date", ["trend(date)"]),
        ("gp(trend(date))", "date", ["trend(date)"]),
        ("gp(a, date, season(date)) + gp(date)", "date", ["trend(date)"]),
        ("gp(date):site", "date", ["trend(date):site[n]", "trend(date):site[s]"]),
        ("gp(a)", "a", ["a"]),
        ("gp(date) + trend(date)", "date", ["trend(date)"]),
        ("gp(date) + smooth(date)", "date", ["smooth(date)[linear]"]),
        ("gp(date) + year", "date", ["year"]),
        ("gp(date) - trend(date)", "date", []),
        ("gp(a, season(date))", "date", []),
    ],
)
def test_a_process_of_time_has_one_straight_line(terms, time, lines):
    table = TABLE.assign(site=np.resize(["n", "s"], 300), year=TABLE.date.dt.year)
    data = observe(f"log(b) ~ {terms}", table, time=time)
    assert data.without_curves().names == ("Intercept", *lines)
    added = all(term.startswith("gp") for term in re.split(" [+-] ", terms)) and bool(lines)
    assert any(note.startswith("Added") for note in data.notes) == added


def test_a_saved_process_of_dates_keeps_the_terms_that_it_was_fitted_with():
    old = learnt("gp(date)")
    assert Encoding.from_json(json.loads(old.saved)).layout.names[1] == "gp(date)[curve 1]"


@pytest.mark.slow
def test_a_process_of_dates_does_not_shrink_a_steady_trend():
    count, slope = 100, 0.05
    date = np.tile(pd.date_range("2001-01-01", periods=120, freq="MS"), count)
    years = np.arange(120 * count) % 120 / 12
    y = slope * years + np.random.default_rng(1).normal(size=len(years))
    table = pd.DataFrame({"site": np.arange(len(y)) // 120, "date": date, "y": y})
    options = {"time": "date", "by": "site", "order": 0, "chains": 1, "draws": 300}
    with warnings.catch_warnings(action="ignore", category=jc.ConvergenceWarning):
        fits = one_or_many(jc.fit_table("y ~ gp(date)", table, **options)).fitted.values()
    found = np.array([fit.draws.beta.mean((0, 1)) @ fit.data.slopes["gp(date)"] for fit in fits])
    assert abs(found.mean() - slope) < 4 * found.std() / count**0.5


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
