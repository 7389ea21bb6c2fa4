import json

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.fitting.from_table import observe_table
from jaxcens.formulas.roles import Roles

TABLE = pd.DataFrame(
    {
        "NO3 (mg/L)": ["<1", "10", "100", ">1000"],
        "flow m3/s": [1.0, 2, 4, 8],
        "site": ["a", "b", "a", "c"],
        "day": pd.to_datetime(["2020-01-01", "2021-01-01", "2022-01-01", "2023-01-01"]),
    }
)


def observed(formula, table=TABLE, **roles):
    return observe_table(formula, table, Roles(**{"time": "day"} | roles), 1)[0]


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
        ("flow m3/s ~ NO3 (mg/L)", "not a plain number"),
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
    with pytest.raises(ValueError, match="not a plain number"):
        observed("y ~ z", table)
    with pytest.raises(ValueError, match="plain bounds"):
        observed("y ~ 1", table, lower="z")
    with pytest.warns(jc.DataWarning, match="z is -999 in row 1"):
        observed("y ~ z", table.assign(z=[1, -999, 2, 3]))
