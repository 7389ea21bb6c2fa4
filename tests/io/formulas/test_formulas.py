import json

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design
from tests.tables import observe

TABLE = pd.DataFrame(
    {
        "NO3 (mg/L)": ["<1", "10", "100", ">1000"],
        "flow m3/s": [1.0, 2, 4, 8],
        "site": ["a", "b", "a", "c"],
        "day": pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01", "2023-01-01"]),
    }
)


def observed(formula, table=TABLE, **roles):
    return observe(formula, table, **{"time": "day"} | roles)


def test_transforms_reach_the_limits_and_odd_names_need_no_quotes():
    data = observed("log10(NO3 (mg/L) / 10) ~ log2(flow m3/s) + site + trend(day)")
    np.testing.assert_allclose(data.y.upper, [-1, 0, 1, np.inf], atol=1e-12)
    columns = dict(zip(data.names, data.X.T.tolist(), strict=True))
    assert columns["trend(day)"] == columns["log2(`flow m3/s`)"] == [0, 1, 2, 3]
    assert columns["site[T.c]"] == [0, 0, 0, 1]


def test_a_missing_predictor_is_a_missing_step():
    table = TABLE.assign(q=[1, np.nan, 3, 4])
    with pytest.warns(jc.DataWarning, match="missing in 1 row"):
        assert observed("`NO3 (mg/L)` ~ q", table).y.missing.tolist() == [False, True, False, False]


def test_an_unnamed_flag_or_date_column_gets_a_warning():
    table = TABLE.assign(y=[1, 2, 3, 4], remark=["<", None, None, "E"]).drop(columns="NO3 (mg/L)")
    with pytest.warns(jc.DataWarning, match="flag='remark'"):
        observed("y ~ 1", table)
    with pytest.warns(jc.DataWarning, match="time='day'"):
        observed("y ~ 1", table, flag="remark", time=None)


def test_a_logged_trend_is_also_percent_a_year(river):
    median = jc.summary(river)["median"]
    expected = 100 * np.expm1(median["beta[trend(date)]"])
    assert median["percent_a_year[trend(date)]"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("NO3 (mg/L) ~ sitte", "did you mean 'site'"),
        ("NO3 (mg/L)", "needs a response"),
        ("sin(NO3 (mg/L)) ~ 1", "limits can be transformed"),
        ("NO3 (mg/L) ~ day", r"trend\(day\)"),
        ("NO3 (mg/L) ~ log(flow m3/s - 1)", "not a finite number in row 0"),
        ("flow m3/s ~ NO3 (mg/L) + log(NO3 (mg/L))", "as one term"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        observed(formula)


@pytest.mark.parametrize("code", ["open({!r}, 'w')", "flow.to_csv({!r})", "np.save({!r}, flow)"])
def test_a_saved_formula_cannot_run_code(river, tmp_path, code):
    jc.save(river, tmp_path / "fit.nc")
    changed = jc.load(tmp_path / "fit.nc")
    attributes = changed["constant_data"].attrs
    terms = code.format(str(tmp_path / "made"))
    attributes["encoding"] = json.dumps(json.loads(attributes["encoding"]) | {"terms": terms})
    jc.save(changed, tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="a formula may not"):
        jc.forecast(jc.load(tmp_path / "fit.nc"), X={"flow": [1]})
    assert not list(tmp_path.glob("made*"))


def test_a_series_is_matched_to_the_table_by_its_index():
    table = TABLE.assign(y=[1, 2, 3, 4])
    data = observed("y ~ 1", table[::-1], flag=table.y == 1, time=table.day)
    assert (data.y.upper.tolist(), data.y.left.tolist()) == (
        [1, 2, 3, 4],
        [True, False, False, False],
    )
    with pytest.raises(ValueError, match="does not match the table's"):
        observed("y ~ 1", table, flag=pd.Series([1, 0, 0, 0], list("abcd")))


def test_censored_cells_are_refused_as_predictors_and_as_bounds():
    table = TABLE.assign(y=[1, 2, 3, 4], z=["ND", "ND", "ND", "0.3"])
    with pytest.raises(ValueError, match="z has no limit in rows 0, 1, 2"):
        observed("y ~ z", table)
    with pytest.raises(ValueError, match="plain bounds"):
        observed("y ~ 1", table, lower="z")
    with pytest.warns(jc.DataWarning, match="z is -999 in row 1"):
        observed("y ~ z", table.assign(z=[1, -999, 2, 3]))


DATES = pd.date_range("2015-01-01", periods=60, freq="893h")
LONG = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (60, 2)), columns=["y", "x"]).assign(
    day=DATES, year=DATES.year, id=np.arange(60)
)
YEARS = observed("y ~ trend(day)", LONG).X[:, 1]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(year^2)", LONG.year**2),
        ("I(1 + x^2/2)", 1 + LONG.x**2 / 2),
        ("I(year**6)", LONG.year**6.0),
        ("sqrt(trend(day))", np.sqrt(YEARS)),
        ("I((trend(day) > 2) * (trend(day) - 2))", np.maximum(YEARS - 2, 0)),
        ("I(day >= '2018-01-01')", LONG.year >= 2018),
        ("season(day, period='day')", np.cos(2 * np.pi * DATES.hour / 24)),
        ("season(id, period=7)", np.cos(2 * np.pi * LONG.id / 7)),
    ],
)
def test_terms_mean_what_they_say_in_a_fit_and_on_new_rows(term, expected):
    design = read_design(f"y ~ {term}", Source.of(LONG), Roles(time="day"), 1)
    np.testing.assert_allclose(design.X[:, -1], expected, atol=1e-9)
    again = design.encoding.predictors(design.encoding.columns(LONG.tail(3)))
    np.testing.assert_allclose(again, design.X[-3:])


def test_a_weekly_season_repeats_each_week():
    table = LONG.assign(day=pd.date_range("2020-01-01", periods=60))
    X = observed("y ~ season(day, 2, period='week')", table).X
    np.testing.assert_allclose(X[7:], X[:-7], atol=1e-9)
    assert np.linalg.matrix_rank(X) == 5


@pytest.mark.parametrize("spline", ["cr(x, df=4)", "cc(x, df=4)", "cr(trend(day), df=4)"])
def test_cubic_splines_span_the_same_curves_with_and_without_the_intercept(spline):
    one, other = (observed(f"y ~ {start} + {spline}", LONG).X for start in "10")
    assert one.shape[1] == np.linalg.matrix_rank(one) == 4
    assert np.linalg.matrix_rank(np.hstack([one, other])) == 4


@pytest.mark.parametrize(
    ("terms", "slope"),
    [
        ("trend(day) * log(x)", [0, 1, 0, np.log(LONG.x).mean()]),
        ("trend(day) + I(trend(day)^2)", [0, 1, 2 * YEARS.mean()]),
        ("trend(day) + I(trend(day) > 0)", [0, 1, 0]),
        ("I(trend(day) / 10) + season(day)", [0, 0.1, 0, 0]),
        ("trend(day) + I(year^2)", None),
        ("trend(day) + I(id^2)", None),
        ("sqrt(trend(day))", [0, np.sum(0.5 / np.sqrt(YEARS[1:])) / 60]),
        ("I(trend(day) > 2)", None),
    ],
)
def test_the_slope_is_averaged_over_the_rows(terms, slope):
    slopes = observed(f"y ~ {terms}", LONG).slopes
    if slope is None:
        assert slopes == {}
    else:
        np.testing.assert_allclose(slopes["trend(day)"], slope, atol=1e-5)


def test_a_power_outside_i_gets_a_warning():
    with pytest.warns(jc.DataWarning, match=r"write I\(x\^2\)"):
        observed("y ~ x + x^2", LONG)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x:(1 | id)", "stands alone"),
        ("season(day, 5000000)", "limit is 200"),
        ("bs(x, df=10**7)", "plain number"),
        ("C(id):C(x)", "coefficients is 3,48"),
        ("(x + id + year + day)^12", "number of terms"),
        ("*".join(f"I(x + {n})" for n in range(30)), "number of terms"),
        ("I(x + 9**9**9)", "too large"),
        ("log(x, id)", "takes 1 argument"),
    ],
)
def test_what_would_run_on_or_mislead_is_refused_at_once(terms, message):
    with pytest.raises(jc.InputError, match=message):
        observed(f"y ~ {terms}", LONG)


def test_levels_of_whole_numbers_keep_their_names_and_text_dates_are_compared_as_dates():
    assert "C(id // 30)[T.1]:x" in observed("y ~ C(id // 30) * x", LONG).names
    table = LONG.assign(when=DATES.strftime("%d.%m.%Y"))
    X = observed("y ~ I(when >= '2018-01-01')", table).X
    np.testing.assert_array_equal(X[:, 1], LONG.year >= 2018)
