import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted, one_or_many
from jaxcens.io.data import transform
from tests import oracles

DAYS = pd.date_range("2010-01-01", "2024-06-30")
DAILY = pd.DataFrame({"date": DAYS, "flow": np.random.default_rng(0).lognormal(2, 0.5, len(DAYS))})


def by_hand(river, flows, days=DAYS):
    """Draws of each day's mean concentration."""
    state = fitted(river).thinned(1000)
    years = days.year - 2010 + (days.day_of_year - 1) / (365 + days.is_leap_year)
    X = np.column_stack([np.ones(len(days)), np.log(flows), years])
    return np.exp(state.beta @ X.T + (state.sigma2 / (1 - state.rho[:, 0] ** 2) / 2)[:, None])


def test_means_and_loads_by_water_year(river):
    each, rows = by_hand(river, DAILY.flow), (DAYS >= "2014-10") & (DAYS < "2015-10")
    means = jc.annual(river, DAILY, start_month=10)
    loads = jc.annual(river, DAILY[::-1], multiply="flow * 86.4", start_month=10)
    assert means.index[means["partial"]].tolist() == [2010, 2024]
    assert means.loc[2015, "mean"] == pytest.approx(each[:, rows].mean())
    load = (each * DAILY.flow.to_numpy() * 86.4)[:, rows].mean(1)
    assert loads.loc[2015, "lower"] == pytest.approx(np.quantile(load, 0.025))


def test_a_normalised_day_takes_every_years_flow(river):
    table = DAILY[DAYS.year.isin([2013, 2014, 2015])]
    flows, days = table.flow.to_numpy().reshape(3, 365), DAYS[DAYS.year == 2014]
    expected = np.mean([by_hand(river, flow, days) * flow for flow in flows])
    found = jc.annual(river, table, normalise="flow", multiply="flow")
    assert found.loc[2014, "mean"] == pytest.approx(expected)


def test_change_is_between_the_means_of_two_periods(river):
    each = by_hand(river, DAILY.flow)
    old = (each[:, DAYS.year == 2011].mean(1) + each[:, DAYS.year == 2012].mean(1)) / 2
    new = each[:, DAYS.year == 2013].mean(1)
    found = jc.change(river, (2011, 2012), 2013, DAILY)
    assert found["median"].tolist() == pytest.approx(
        np.median([new - old, 100 * (new / old - 1)], 1)
    )
    assert found["p_increase"].tolist() == [(new > old).mean()] * 2
    with pytest.raises(jc.InputError, match="Only part of 2024"):
        jc.change(river, 2011, 2024, DAILY)


def test_a_realised_year_is_the_mean_of_its_predicted_days(river):
    table = DAILY[DAYS.year == 2012]
    days = jc.predict(river, table, seed=1).original.mean(1)
    found = jc.annual(river, table, realised=True)["mean"].item()
    assert abs(found - days.mean()) < 4 * days.std() * np.sqrt(1 / 1000 + 1 / 4000)


@pytest.mark.parametrize(
    "steps", [[("add", 1), ("log", 10)], [("power", 0.5)], [("log", 2), ("multiply", -2)]]
)
def test_a_mean_is_brought_back_without_bias(steps):
    distribution = scipy.stats.norm(2, 0.4)
    expected = scipy.integrate.quad(
        lambda w: transform.undo(steps, w) * distribution.pdf(w), -2, 6
    )[0]
    assert transform.mean_undone(tuple(steps), np.array(2.0), 0.16) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jc.annual(fit), "need flow on every day"),
        (lambda fit: jc.annual(fit, DAILY[["flow"]]), "no column 'date'"),
        (lambda fit: jc.annual(fit, pd.concat([DAILY, DAILY])), "repeats a time"),
        (lambda fit: jc.annual(fit, DAILY.assign(rain=1), "rain"), "does not use rain"),
        (lambda fit: jc.annual(fit, DAILY, start_month=13), "number of a month"),
        (lambda fit: jc.change(fit, 2005, 2020, DAILY), "from 2010 to 2024"),
        (lambda fit: jc.change(fit, (2014, 2012), 2020, DAILY), "give a year"),
    ],
)
def test_what_cannot_be_averaged_is_refused(river, call, message):
    with pytest.raises(jc.InputError, match=message):
        call(river)


def curved(count, limit, seed=0):
    """Monthly series on a rise and a fall, and the true change in their mean from 2003 to 2016."""
    dates = pd.date_range("2000-01-01", periods=240, freq="MS") + pd.Timedelta(days=14)

    def curve(days):
        years = np.asarray((days - pd.Timestamp("2000")).days) / 365.25
        return 0.5 * np.sin(years / 3.2) - 0.02 * years

    errors = [0.4 * oracles.ar_series([seed, site], 240, [0.4]) for site in range(count)]
    table = pd.DataFrame({"site": np.arange(count).repeat(240), "date": np.tile(dates, count)})
    table["conc"] = np.exp(curve(dates) + np.array(errors)).ravel()
    table["limit"] = limit(table)
    means = [np.exp(curve(pd.date_range(f"{y}", f"{y}-12-31"))).mean() for y in (2003, 2016)]
    return table, (means[1] - means[0]) * np.exp(0.16 / 0.84 / 2)


@pytest.mark.slow
def test_change_covers_a_curved_truth():
    table, truth = curved(300, lambda t: t.conc.quantile(0.3))
    options = {"time": "date", "limit": "limit", "chains": 1, "draws": 400, "warmup": 100}
    with pytest.warns(jc.ConvergenceWarning):
        fits = jc.fit_table("log(conc) ~ smooth(date)", table, by="site", order=1, **options)
    found = [jc.change(fit, 2003, 2016).iloc[0] for fit in one_or_many(fits).fitted.values()]
    covered = np.mean([row["lower"] < truth < row["upper"] for row in found])
    print(f"change covers {covered:.1%}")
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(found))


@pytest.mark.slow
@pytest.mark.parametrize("years", [(2007, 2011), (2015, 2020)])
def test_years_that_are_wholly_censored_fit_and_mix(years, tmp_path):
    def limit(table):
        return np.where(table.date.dt.year.between(*years), table.conc.max() * 1.01, 0.4)

    table, _ = curved(1, limit)
    fit = jc.fit_table(
        "log(conc) ~ smooth(date)", table, time="date", limit="limit", ignore="limits", order=1
    )
    summary = jc.summary(fit)
    assert len(summary) == 6 and summary["ess_bulk"].min() > 0.05 * 4000
    jc.save(fit, tmp_path / "fit.nc")
    assert jc.annual(tmp_path / "fit.nc").equals(jc.annual(fit))


@pytest.mark.slow
def test_years_that_leave_outliers_out_say_so():
    table = DAILY[::60].assign(conc=lambda t: np.random.default_rng(1).lognormal(0, 0.3, len(t)))
    table.loc[600, "conc"] *= 100
    options = {"noise": True, "outliers": True, "chains": 2, "draws": 200, "progress": False}
    fit = jc.fit_table("log(conc) ~ trend(date)", table, time="date", **options)
    with pytest.warns(jc.DataWarning, match="ordinary days. They leave out 1 outlier "):
        jc.annual(fit)
