import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests import oracles

RANDOM, MONTHS = np.random.default_rng(0), pd.date_range("2010-01-01", periods=60, freq="MS")
TABLE = pd.DataFrame({"well": np.repeat(["a", "b"], 60), "date": np.tile(MONTHS, 2)})
TABLE = TABLE.assign(rain=RANDOM.gamma(2, size=120), people=RANDOM.uniform(100, 900, 120))
EARLIER = TABLE.groupby("well").rain.shift(2)
TABLE["y"] = TABLE.people * np.exp(0.5 * EARLIER.fillna(0) + 0.1 * oracles.ar_series(0, 120, [0.5]))
FORMULA = "log(y) ~ lag(rain, 2) + offset(log(people))"
ROWS = {"time": "date", "group": "well", "order": 1}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = jc.fit_table(FORMULA, TABLE.sample(frac=1, random_state=0), **ROWS)
    jc.save(found, path := tmp_path_factory.mktemp("lags") / "fit.nc")
    return jc.load(path)


def test_they_are_the_columns_that_one_would_make_by_hand(fit):
    table = TABLE.assign(rate=(TABLE.y / TABLE.people).where(EARLIER.notna()), earlier=EARLIER)
    ours, by_hand = jc.summary(fit), jc.summary(jc.fit_table("log(rate) ~ earlier", table, **ROWS))
    error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / by_hand["ess_bulk"].values)
    assert (np.abs(ours["mean"] - by_hand["mean"].values) < 4 * error).all()
    assert ours.index[1] == "beta[lag(rain, 2)]"
    assert "A lag reaches before the record in 4 rows" in jc.describe(fit)


@pytest.mark.parametrize("apart", ["group", "by"])
def test_a_lag_counts_steps_and_not_rows(apart):
    with pytest.warns(UserWarning, match="A predictor is missing in 1 row"):
        fit = jc.fit_table(
            FORMULA, TABLE.drop(70), time="date", order=1, draws=500, **{apart: "well"}
        )
    expected = EARLIER.mask(EARLIER.index.isin([70, 72]))
    np.testing.assert_allclose(fit["constant_data"]["X"].values[..., 1].ravel(), expected)


def test_a_forecast_takes_its_first_lags_from_the_groups_own_record(fit):
    one = fit.sel(chain=[0], draw=[0])
    beta, rho = (one["posterior"][name].values[0, 0] for name in ("beta", "rho"))
    future = pd.DataFrame({"rain": [9, np.nan, np.nan], "people": [1e3, 1e4, 1e5]})
    last = np.log(TABLE.y / TABLE.people)[59] - beta @ [1, EARLIER[59]]
    expected = beta[0] + beta[1] * np.append(TABLE.rain[58:60], 9) + np.log(future.people)
    expected = expected.to_numpy() + last * rho ** np.arange(1, 4)
    dated = future.assign(date=pd.date_range("2015-01-01", periods=3, freq="MS"))
    for found in (
        jc.forecast(one, X=future, group="a"),
        jc.predict(one, dated, group="a", ignore=["flows", "years"]),
    ):
        assert np.abs(oracles.z_score(found.draws, expected)).max() < 4


def test_a_lag_that_nothing_gives_is_refused_with_a_remedy_that_works(fit):
    future = pd.DataFrame({"people": [1e3] * 3})
    assert len(jc.forecast(fit, X=future[:2], group="b").index) == 2
    with pytest.raises(jc.InputError, match=r"a column called 'lag\(rain, 2\)'"):
        jc.forecast(fit, X=future, group="b")
    given = (future.assign(**{"lag(rain,2)": [first, np.nan, 1]}) for first in (np.nan, 50))
    usual, wet = (jc.forecast(fit, X=table, group="b").draws.mean(0) for table in given)
    assert wet[0] > usual[0] + 20 and (wet[1:] == usual[1:]).all()


@pytest.mark.slow
def test_an_offset_moves_the_limits_with_it():
    y = jc.censor(np.log(TABLE.y), limit=6.5)
    moved = jc.Censored(y.lower - np.log(TABLE.people), y.upper - np.log(TABLE.people))
    stated = {"beta": 1, "sigma2": 0.5, "rho": 0.3}
    found = jc.log_likelihood(y, offset=np.log(TABLE.people), **stated)
    np.testing.assert_allclose(found, jc.log_likelihood(moved, **stated), atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(log(y), 1)", {}, "earlier value of the response"),
        ("y ~ lag(rain, -1)", {}, "whole number of steps"),
        ("y ~ lag(rain, people)", {}, "whole number of steps"),
        ("y ~ lag(smooth(rain), 1)", {}, "inside the other function"),
        ("y ~ lag(rain, 1)", {"freq": "uneven"}, "times are uneven"),
        ("y ~ rain:offset(people)", {}, "a term of its own"),
        ("y ~ rain - offset(people)", {}, r"\+ offset\(-\(people\)\)"),
        ("y ~ offset(well)", {}, "argument of offset"),
        ("boxcox(y) ~ offset(rain)", {}, "take the log"),
    ],
)
def test_what_would_mislead_is_refused(formula, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(formula, TABLE, **ROWS, **options)
