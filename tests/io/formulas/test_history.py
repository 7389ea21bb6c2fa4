"""rise() and antecedent(), from a table of daily flows."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.base.settings import Settings
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.remarks import as_remarked
from jaxcens.io.formulas.selecting import read_design

FORMULA = "log(conc) ~ log(flow) + rise(flow) + antecedent(flow, 10)"


@pytest.fixture(scope="module")
def river():
    random, dates = np.random.default_rng(0), pd.date_range("2010", "2013-12-31")
    logs = 2 + np.convolve(random.normal(size=len(dates)), 0.3 * 0.8 ** np.arange(30))[:-29]
    conc = np.exp(np.diff(logs, prepend=2) + 0.1 * random.normal(size=len(dates)))
    return pd.DataFrame({"date": dates, "flow": np.exp(logs), "conc": conc})


def X_of(samples, daily=None, formula=FORMULA, **roles):
    return read_design(formula, Source.of(samples), Roles(time="date", **roles), 1, daily).X


def test_the_history_is_that_of_each_samples_day(river):
    samples = river[40::30].assign(date=lambda t: t.date + pd.Timedelta(hours=15))
    X = X_of(samples, river.sample(frac=1, random_state=0))
    np.testing.assert_allclose(X[:, 2], np.tanh(2 * np.log(river.flow).diff()[samples.index]))
    weights = 0.5 ** (np.arange(41)[::-1] / 10)
    assert X[0, 3] == pytest.approx(np.log(np.average(river.flow[:41], None, weights)))


def test_the_days_may_give_the_flow_or_be_the_table_itself(river):
    samples = river[40::30]
    X = X_of(samples, river)
    np.testing.assert_array_equal(X_of(samples.drop(columns="flow"), river), X)
    np.testing.assert_array_equal(X_of(river.assign(conc=samples.conc))[samples.index], X)


@pytest.mark.parametrize("role", ["by", "group"])
def test_each_site_has_its_own_days(river, role):
    other = river.assign(flow=river.flow[::-1].to_numpy())
    days = pd.concat([river.assign(site="A"), other.assign(site="B")], ignore_index=True)
    samples = days[40::30]
    X = X_of(samples, days, **{role: "site"})
    np.testing.assert_array_equal(X[samples.site == "B"], X_of(samples[samples.site == "B"], other))


def test_the_history_crosses_gaps_and_needs_the_samples_days(river):
    flows = river["flow"].mask(river.index % 97 == 0).mask(river.index % 101 == 0, 0)
    assert np.isfinite(X_of(river[40::30], river.assign(flow=flows))).all()
    for short in (None, river[:500], river[10::30]):
        with pytest.raises(jc.InputError, match=r"rise\(flow\) needs the flow .* daily="):
            X_of(river[40::30], short)
    with pytest.warns(jc.DataWarning, match="does not reach the samples"):
        X_of(river[40::30], river[45:])


@pytest.mark.parametrize("term", ["rise(log(flow))", "rise(flow, 2)", "antecedent(flow)"])
def test_a_history_that_is_none_is_refused(river, term):
    with pytest.raises(jc.InputError, match=r"write rise\(flow\)"):
        X_of(river, formula=f"conc ~ {term}")


@pytest.mark.slow
def test_a_saved_fit_predicts_from_a_table_of_days(river, tmp_path):
    options = {"time": "date", "order": 0, "draws": 500, "progress": False}
    jc.save(jc.fit_table(FORMULA, river[20::7], daily=river, **options), tmp_path / "fit.nc")
    fit, days = jc.load(tmp_path / "fit.nc"), river[["date", "flow"]]
    median = jc.predict(fit, days).summary()["median"].to_numpy()
    assert np.std(median - np.log(river.conc)) < 0.5 * np.log(river.conc).std()
    # A flow takes its history along, so a window of one year is that year itself.
    own, plain = jc.annual(fit, days, "flow", window=1), jc.annual(fit, days)
    np.testing.assert_allclose(own["median"], plain["median"])
    assert np.ptp(jc.annual(fit, days, "flow")["median"]) < 0.2 * np.ptp(plain["median"])
    with pytest.raises(jc.InputError, match="a row for every day"):
        jc.predict(fit, days[::7])
    with pytest.warns(jc.DataWarning, match="begins after the samples"):
        jc.predict(fit, days[400:])


def test_a_whole_remark_fills_only_what_was_not_given():
    formula = "y ~ x  # noise=True, outliers=True, freq='uneven', prior={'power_sd': 0.2}"
    roles, settings = as_remarked(formula, Roles(freq="month"), Settings())
    assert (roles.noise, roles.freq, settings.outliers) == (True, "month", True)
    assert settings.prior.power_sd == 0.2
    assert not as_remarked("y ~ x  # outliers=True", Roles(), Settings())[1].outliers
    with pytest.raises(jc.InputError, match="paste it whole"):
        as_remarked(formula[:-3], Roles(), Settings())
