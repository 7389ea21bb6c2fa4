"""Any column name works in every role."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.selecting import read_design
from jaxcens.io.tables.expressions import lookup
from jaxcens.io.tables.names import quoted
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error")

BARE = ["Flow (m³/s)", "yield", "None", "nº", "ﬂow²", "log", "trend", "season", "C", "pi", "np"]
BARE += ["2nd", "5' depth", 'a "b', "a~b", "m^3", "a`b", "a\\", "{x}", "a&b|c", "self", "µg"]
NAMES = [*BARE, "`", "'a'", ".", "%", "00060", 0, "Intercept"]


def river(rows=40):
    random = np.random.default_rng(0)
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(50 * np.arange(rows), "D")
    return pd.DataFrame(
        {"y": random.lognormal(size=rows), "x": random.lognormal(size=rows), "t": dates}
    )


def rows_of(formula, table, **roles):
    return read_design(formula, Source.of(table), Roles(**roles), 0)


def reloaded(encoding):
    return Encoding.from_json(json.loads(encoding.saved))


@pytest.mark.parametrize("name", NAMES)
def test_a_predictor_may_have_any_name(name):
    table, text = river().rename(columns={"x": name}), name if name in BARE else quoted(name)
    design = rows_of(f"y ~ {text} + log({text}) + center({text}^2)", table)
    x = river()["x"]
    expected = np.column_stack([x**0, x, np.log(x), x**2 - (x**2).mean()])
    np.testing.assert_allclose(design.X, expected)
    saved = reloaded(design.encoding)
    np.testing.assert_allclose(saved.predictors(saved.columns(table[30:])), expected[30:])
    np.testing.assert_allclose(lookup(f"2 * log({text})", Source.of(table).table), 2 * np.log(x))


@pytest.mark.parametrize("name", NAMES)
def test_a_response_a_time_and_a_selection_may_have_any_name(name):
    table, text = river(), name if name in BARE else quoted(name)
    rows = rows_of(f"log({text}) ~ 1", table.rename(columns={"y": name}), where=f"{text} > 1")
    np.testing.assert_allclose(rows.response().y.recorded, np.log(table["y"][table["y"] > 1]))
    rows = rows_of(f"y ~ trend({text})", table.rename(columns={"t": name}), time=name)
    np.testing.assert_array_equal(rows.series.stamps(), table["t"])
    assert rows.X[-1, 1] == pytest.approx(5.34, abs=0.01)


@pytest.mark.parametrize("name", ["Flow (m³/s)", "yield", "a`b", 0])
def test_an_option_may_name_any_column(name):
    table = river()
    table[name] = ["a", "b"] * 20
    assert list(rows_of("y ~ 1", table, by=name).by_series()) == ["a", "b"]
    assert observe("log(y) ~ 1", table, time="t", group=name).group_names == ("a", "b")
    assert len(rows_of("y ~ 1", table, where={name: "a"}).series.table) == 20
    table[name] = table["y"] < 0.5
    np.testing.assert_array_equal(rows_of("y ~ 1", table, flag=name).response().y.left, table[name])


def test_coefficients_are_named_as_the_columns_were_written():
    table = river().assign(**{"a b": lambda t: t["x"] ** 2, "µg": lambda t: t["x"] + 1})
    terms = "a b + log(a b) + sqrt(`x`) + x + `x` + log(µg) + exp(`µg`) + trend(t):a b"
    assert rows_of(f"y ~ {terms}", table).layout.names == (
        *("Intercept", "a b", "log(`a b`)", "sqrt(`x`)", "x", "log(μg)", "exp(μg)"),
        "trend(t):a b",
    )


@pytest.mark.parametrize(
    "pair", [("Sample Date", "Sample_Date"), ("a b", "a-b"), ("nº", "no"), ("Date", "date")]
)
def test_like_names_stay_apart_on_a_subset_of_rows(pair):
    table = river().rename(columns={"t": pair[0]})
    table[pair[1]] = table[pair[0]].to_numpy()[::-1]
    design = rows_of("y ~ trend({}) + trend({})".format(*pair), table, time=pair[1])
    np.testing.assert_allclose(design.X[:, 1], design.X[::-1, 2])
    assert design.encoding.time_column == pair[1]
    for encoding in (pickle.loads(pickle.dumps(design.encoding)), reloaded(design.encoding)):
        np.testing.assert_allclose(encoding.predictors(encoding.columns(table[30:])), design.X[30:])


def test_pi_beside_another_column_is_the_number_and_says_so():
    table = river().assign(pi=2.0)
    with pytest.warns(UserWarning, match="write `pi` for the column, or np.pi"):
        X = rows_of("y ~ I(pi * x)", table).X
    np.testing.assert_allclose(X[:, 1], np.pi * table["x"])
    X = rows_of("y ~ I(`pi` * x) + I(np.pi * x)", table).X
    np.testing.assert_allclose(X[:, 1:], np.outer(table["x"], [2, np.pi]))


def test_a_whole_number_as_a_limit_is_a_number_and_says_so():
    table = river().rename(columns={"x": 1})
    with pytest.warns(UserWarning, match="give '1' for the column of that name, or 1.0"):
        assert rows_of("y ~ 1", table, limit=1).response().y.left.sum() == (table["y"] < 1).sum()
    for limit, edge in (("1", table[1]), (1.0, 1)):
        left = rows_of("y ~ 1", table, limit=limit).response().y.left
        np.testing.assert_array_equal(left, table["y"] < edge)


def test_errors_name_the_column_and_not_its_alias():
    with pytest.raises(InputError, match=r"bs\(`a b`, df=x\)"):
        rows_of("y ~ bs(a b, df=x)", river().assign(**{"a b": 1}))


@pytest.mark.slow
def test_names_and_labels_give_the_same_trend_and_years(tmp_path):
    table, days = river(), pd.DataFrame({"t": pd.date_range("2011-01-01", "2012-12-31")})
    days["x"] = 1 + 0.5 * np.sin(np.arange(len(days)))
    quiet = {"draws": 200, "progress": False}

    def figures(y, x, t, **others):
        own, daily = (d.rename(columns={"y": y, "x": x, "t": t}) for d in (table, days))
        found = jc.trend_table(own.assign(**others), y, time=t, flow=x, daily=daily, **quiet)
        return [found["percent_a_year"].item(), found.attrs["annual"][0]["normalised_load"]]

    def predicted(y, x, t):
        own, daily = (d.rename(columns={"y": y, "x": x, "t": t}) for d in (table, days))
        formula = f"log({quoted(y)}) ~ log({quoted(x)}) + trend({quoted(t)})"
        jc.save(jc.fit_table(formula, own, time=t, order=1, **quiet), tmp_path / "fit.nc")
        fit = jc.load(tmp_path / "fit.nc")
        years = jc.annual(fit, daily, normalise=x, multiply=str(x))
        return [*years["median"], *jc.predict(fit, daily[:3]).latent.mean(0)]

    with pytest.warns(UserWarning):  # of the short chains
        trends, predictions = figures("y", "x", "t"), predicted("y", "x", "t")
        for names in [("yield", "Flow (m³/s)", "a`b"), (2, 0, 1)]:
            assert figures(*names, **{"log(`2`)": 1.0}) == trends
            assert predicted(*names) == predictions
