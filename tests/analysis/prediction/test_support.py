"""Annual figures and predictions say what the samples do not support."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.input_options import Roles
from jaxcens.base.settings import Settings
from jaxcens.core.model.variables import State
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.selecting import read_design
from jaxcens.io.tables.daily import Daily
from jaxcens.monitoring.choice import Adjustments, choose, shared_designs
from jaxcens.monitoring.loads.figures import annual_figures

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
FILES = Path(__file__).parents[2] / "fixtures/trends"
SAMPLES, DAILY = (
    pd.read_csv(FILES / f"river_{name}.csv", parse_dates=["date"]) for name in ("samples", "daily")
)
YEAR = DAILY[DAILY.date.dt.year == 2015]
TERMS = "trend(date) + season(date) + log(flow)"


def rows_of(table, terms=TERMS, **roles):
    roles = Roles(time="date", freq="uneven", noise=False, **roles)
    return read_design(f"log(conc) ~ {terms}", Source.of(table), roles, 0)


def held(data, encoding):
    """A fit held still at least squares."""
    seen = ~data.y.missing
    beta, (squares,) = np.linalg.lstsq(data.X[seen], data.y.recorded[seen])[:2]
    state = State(beta[None, None], np.full((1, 1), squares / seen.sum()), np.zeros((1, 1, 0)))
    return Fitted(data, Settings(order=0), state, np.ones((1, 1)), None, encoding=encoding)


def fit_of(table, terms=TERMS, **roles):
    rows = rows_of(table, terms, **roles)
    return held(rows.observe("uneven"), rows.encoding)


def each_day(fit, table):
    X = fit.encoding.predictors(fit.encoding.columns(table))
    return pd.Series(np.exp(X @ fit.draws.beta[0, 0] + fit.draws.sigma2.item() / 2), table.index)


def figure(fit, table, **options):
    return jc.annual(fit, table, **options).loc[2015, "median"]


def simulated(year, name, expected):
    """A realised figure is the median of 1,000 simulated years: allow it 4 standard errors."""
    sd = (year[f"{name}_upper"] - year[f"{name}_lower"]) / 3.92
    return year[name] == pytest.approx(expected, abs=4 * 1.25 * sd / np.sqrt(1000))


def check_daily(rows, daily, flow):
    Daily(daily, []).check(rows.series, flow, True)


@pytest.fixture(scope="module")
def fit():
    return fit_of(SAMPLES)


def years_of(fit, daily, flow):
    found = annual_figures([fit], [1], daily, flow, 1, *[None] * 4)
    return pd.DataFrame(found["years"]).set_index("year")


def test_the_unchanged_files_draw_no_warning(fit):
    check_daily(rows_of(SAMPLES), DAILY, "flow")
    found = years_of(fit, DAILY, "flow")
    assert not found[["partial", "unsampled"]].any(axis=None)
    assert simulated(found.loc[2015], "load", (each_day(fit, YEAR) * YEAR.flow).mean())


def test_seasons_never_sampled():
    fit = fit_of(SAMPLES[SAMPLES.date.dt.month.isin([6, 7, 8])], "trend(date)")
    summers = DAILY[DAILY.date.dt.month.isin([6, 7, 8])]
    mean = jc.annual(fit, summers)["median"].mean()  # the remedy
    assert jc.change(fit, 2012, 2019, summers)["partial"].all()
    said = f"Most of the year was never sampled: September to May.*June to August.*{mean:.3g}"
    for call in (jc.annual, lambda fit: jc.change(fit, 2012, 2019)):
        with pytest.raises(jc.InputError, match="never sampled"):
            call(fit)
    with pytest.raises(jc.InputError, match=said):
        jc.annual(fit, DAILY)
    with pytest.warns(jc.DataWarning, match=said):
        years_of(fit, DAILY, None)
    with pytest.warns(jc.DataWarning, match="keep to June to August"):
        jc.predict(fit, time=["2015-01-15"])
    assert not jc.annual(fit, DAILY, ignore="seasons")["partial"].any()


def test_quarterly_samples_support_the_year():
    fit = fit_of(SAMPLES[SAMPLES.date.dt.month % 3 == 0], "trend(date)")
    assert not jc.annual(fit, DAILY)["unsampled"].any()


def test_years_outside_the_samples_or_in_a_gap_are_marked():
    fit = fit_of(SAMPLES[SAMPLES.date.dt.year.isin([2013, 2014, 2017])], "trend(date)")
    with pytest.warns(jc.DataWarning, match="no samples in 2012, 2015, 2016, 2018, 2019"):
        found = jc.annual(fit, DAILY)
    assert found.index[~found["unsampled"]].tolist() == [2013, 2014, 2017]
    with pytest.warns(jc.DataWarning, match="no samples in 2019"):
        assert jc.change(fit, 2013, 2019, DAILY)["unsampled"].all()
    with pytest.warns(jc.DataWarning, match="no samples in 2015"):
        jc.predict(fit, YEAR, draws=1)
    assert not jc.change(fit, 2013, 2017, DAILY)["unsampled"].any()
    assert jc.change(fit, 2013, 2019, DAILY, ignore="years")["unsampled"].all()


@pytest.mark.parametrize("factor", [35.31, 1 / 35.31, 1.547])
def test_a_table_in_another_unit_is_refused(fit, factor):
    other = DAILY.assign(flow=DAILY.flow * factor)
    for call in (
        lambda: jc.annual(fit, other),
        lambda: jc.predict(fit, other),
        lambda: check_daily(rows_of(SAMPLES), other, "flow"),
    ):
        with pytest.raises(jc.InputError, match=f"disagree on the 122 days.*{factor:.4g} times"):
            call()
    assert figure(fit, other, ignore="flows") != figure(fit, DAILY)


def test_a_unit_that_changes_part_way_is_doubted(fit):
    other = DAILY.assign(flow=DAILY.flow.where(DAILY.date < "2018", DAILY.flow * 35.31))
    with pytest.raises(jc.InputError, match="in one unit throughout"):
        jc.annual(fit, other)


def test_a_series_is_compared_with_its_own_samples():
    both = pd.concat([SAMPLES.assign(site="a"), SAMPLES.assign(site="b", flow=SAMPLES.flow * 50)])
    own = rows_of(both.reset_index(drop=True), by="site").by_series()["a"]
    fit = held(own.observe("uneven"), own.encoding)
    assert figure(fit, YEAR) == pytest.approx(each_day(fit, YEAR).mean())


def test_an_old_result_still_knows_the_flows_of_its_days():
    old = fitted(FILES.parent / "format_1/arviz_0.nc")
    days = pd.DataFrame({"date": old.data.time, "flow": np.exp(old.data.X[:, 1])}).dropna()
    assert old.data.amounts is None
    with pytest.raises(jc.InputError, match=r"about 35\.31 times"):
        jc.predict(old, days.assign(flow=35.31 * days.flow))


def test_a_flood_beyond_the_samples_has_its_share_of_the_load(fit):
    flood = YEAR.assign(flow=YEAR.flow.mask(YEAR.date == "2015-03-02", 500))
    load = each_day(fit, flood) * flood.flow
    with pytest.warns(jc.DataWarning, match=f"load is {load.max() / load.sum():.0%} in 2015"):
        jc.annual(fit, flood, multiply="flow")
    with pytest.warns(jc.DataWarning, match="far beyond the sampled flow, 0.77 to 48.46"):
        jc.predict(fit, flood, draws=1)
    table = pd.concat([DAILY.drop(flood.index), flood])
    with pytest.warns(jc.DataWarning, match="far beyond"):
        jc.change(fit, 2012, 2019, table, normalise="flow")


def test_short_gaps_are_filled_whether_empty_or_absent(fit):
    highest = YEAR.flow.nlargest(10).index
    emptied = DAILY.assign(flow=DAILY.flow.drop(highest))
    expected = figure(fit, emptied.assign(flow=emptied.flow.interpolate()), multiply="flow")
    for table in (emptied, DAILY.drop(highest)[::-1]):
        with pytest.warns(jc.DataWarning, match="filled by a straight line.*10 days"):
            assert figure(fit, table, multiply="flow") == pytest.approx(expected)


def test_a_long_gap_is_counted_and_left_out(fit):
    table = YEAR[YEAR.date.dt.month != 4]
    with pytest.warns(jc.DataWarning, match=r"2015 leave out 30 days \(2015-04-01"):
        found = jc.annual(fit, table).loc[2015]
    assert found["partial"] and found["median"] == pytest.approx(each_day(fit, table).mean())


def test_dry_days_have_no_load_and_no_concentration(fit):
    table = YEAR.assign(flow=YEAR.flow.mask(YEAR.date.dt.day_of_year.between(200, 210), 0))
    wet = table[table.flow > 0]
    with pytest.warns(jc.DataWarning, match="dry on 11 days"):
        found = years_of(fit, table, "flow").loc[2015]
    mean, load = each_day(fit, wet).mean(), (each_day(fit, wet) * wet.flow).sum() / 365
    assert found[["normalised_mean", "normalised_load"]].tolist() == pytest.approx([mean, load])
    assert simulated(found, "mean", mean) and simulated(found, "load", load)
    assert not simulated(found, "load", load * 365 / len(wet))
    assert not found["partial"]
    with pytest.raises(jc.InputError, match="a dry day has no prediction"):
        jc.predict(fit, table)
    found = jc.annual(fit, YEAR.assign(flow=0), ignore="days")
    assert found["median"].isna().all()
    assert figure(fit, YEAR.assign(flow=0), multiply="flow", ignore="days") == 0


@pytest.mark.parametrize("shared", [True, False])
def test_samples_at_no_flow_are_left_out_and_named(shared):
    table = SAMPLES.assign(flow=SAMPLES.flow.mask(SAMPLES.index.isin([3, 9]), 0))
    rows = rows_of(table, "trend(date) + flow").series
    with pytest.warns(jc.DataWarning, match="flow is 0 in rows 3, 9.*left out"):
        design_of = shared_designs(rows, "flow") if shared else Design.of
        choice = choose(rows, Adjustments("flow"), design_of, Settings())
    assert np.flatnonzero(choice.data.y.missing).tolist() == [3, 9]


@pytest.mark.parametrize("code", [-999999, -9999, -1])
def test_coded_flows_are_named_and_can_be_called_missing(fit, code):
    coded = DAILY.assign(flow=DAILY.flow.mask(DAILY.index.isin([1200, 1201]), code))
    said = rf"rows 1200 \('{code}.0'\), 1201.*" + re.escape(f"--word={code}=missing")
    with pytest.raises(jc.InputError, match=said):
        jc.annual(fit, coded)
    with pytest.raises(jc.InputError, match=said):
        check_daily(rows_of(SAMPLES), coded, "flow")
    with pytest.raises(jc.InputError, match="rows 1200"):
        jc.predict(fit, coded)
    words = {code: "missing"}
    check_daily(rows_of(SAMPLES, words=words), coded, "flow")
    for told, options in ((fit, {"words": words}), (fit_of(SAMPLES, words=words), {})):
        with pytest.warns(jc.DataWarning, match="filled.*2 days"):
            assert figure(told, coded, **options) == pytest.approx(figure(fit, DAILY), rel=0.01)


def test_a_coded_multiplier_is_refused():
    coded = YEAR.assign(flow=YEAR.flow.mask(YEAR.index == 1200, -999999))
    with pytest.raises(jc.InputError, match="flow is a code in row 1200"):
        jc.annual(fit_of(SAMPLES, "trend(date)"), coded, multiply="flow * 86.4")


@pytest.mark.parametrize("normalise", [None, "flow"])
def test_each_row_counts_for_its_duration(fit, normalise):
    quarters = pd.date_range("2015-01-01", "2015-01-31 23:45", freq="15min")
    january = DAILY.set_index("date").reindex(quarters, method="ffill").reset_index(names="date")
    table = pd.concat([DAILY[~DAILY.date.isin(quarters)], january], ignore_index=True)
    found, expected = (jc.annual(fit, t, normalise, "flow") for t in (table, DAILY))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


@pytest.mark.parametrize("zone", ["Australia/Sydney", "America/Los_Angeles"])
def test_years_and_days_are_local(zone):
    clock = SAMPLES.date + pd.to_timedelta(7 + SAMPLES.index % 12, "h")
    fit = fit_of(SAMPLES.assign(date=clock.dt.tz_localize(zone)))
    found = jc.annual(fit, DAILY, multiply="flow")
    assert found.index.tolist() == list(range(2012, 2020)) and not found["partial"].any()
    assert found.loc[2015, "median"] == pytest.approx((each_day(fit, YEAR) * YEAR.flow).mean())
    alone = fit_of(SAMPLES.assign(date=clock.dt.tz_localize(zone)), "trend(date)")
    assert jc.annual(alone).index.tolist() == list(range(2012, 2020))
