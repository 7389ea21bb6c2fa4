"""Changes between periods, interventions and the moving window, on rivers with known answers."""

import json

import changes
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.analysis.prediction.calendar import calendar_of
from jaxcens.analysis.prediction.normalising import Flows
from jaxcens.analysis.prediction.yearly_draws import _wandering, yearly_draws
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.base.input_options import Roles
from jaxcens.base.periods import two_periods
from jaxcens.cli.commands import app
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design
from jaxcens.monitoring.loads import figures

OPTIONS = {"time": "date", "flow": "flow", "chains": 2, "draws": 600, "progress": False}
PERIODS = [(2006, 2008), (2013, 2015)]


def river(wetter=0.0, remedy=0.0):
    """conc is √flow. The flows' logs rise by `wetter` a year, and conc's by `remedy` in 2011."""
    random, dates = np.random.default_rng(0), pd.date_range("2005", "2016-12-31")
    logs = np.convolve(random.normal(size=len(dates)), 0.3 * 0.8 ** np.arange(30))[:-29]
    logs += wetter * np.arange(len(dates)) / 365.25
    conc = np.exp(logs / 2 + remedy * (dates.year > 2010) + 0.1 * random.normal(size=len(dates)))
    return pd.DataFrame({"date": dates, "flow": np.exp(logs), "conc": conc})


def changed(days, **options):
    table = jc.trend_table(days[9::29], "conc", daily=days[["date", "flow"]], **OPTIONS, **options)
    return table, pd.DataFrame(table.attrs["change"]).set_index("figure")


def near(row, name, truth):
    """Within four sds."""
    return abs(row[name] - truth) <= row[f"{name}_upper"] - row[f"{name}_lower"]


@pytest.mark.parametrize(
    "given", [PERIODS, "2006-2008,2013-2015", ["2006 to 2008", [2013, np.int64(2015)]]]
)
def test_periods_are_read(given):
    assert two_periods("change", given) == tuple(PERIODS)


@pytest.mark.parametrize("given", ["2006-2008", PERIODS[::-1], "2006-2010,2010-2012", 5, "a,b"])
def test_periods_that_are_not_two_in_order_are_refused(given):
    with pytest.raises(jc.InputError, match="give two periods"):
        jc.trend_table(river()[::30], "conc", **OPTIONS, change=given)


@pytest.mark.slow
def test_thinned_flows_give_the_years_that_all_of_them_give():
    days = river(wetter=0.05)
    formula = "log(conc) ~ trend(date) * log(flow) + season(date) + rise(flow)"
    options = {"time": "date", "daily": days, "order": 0, "draws": 25, "progress": False}
    with pytest.warns(jc.ConvergenceWarning):
        fit = fitted(jc.fit_table(formula, days[9::29], **options))
    calendar = calendar_of(fit, days, 1, "flow")
    whole, years = Flows.of(calendar, "flow"), calendar.marks.index
    some = whole.thinned(fit, 7)
    assert (some.weight > 0).mean() < 0.3
    exact, found = (
        yearly_draws(fit, calendar, years, [None, "flow"], flows, [None, 7])
        for flows in (whole, some)
    )
    np.testing.assert_allclose(found[0], exact[0], rtol=0.002)
    np.testing.assert_allclose(found[1], exact[1], rtol=0.01)
    # A window is a table of those years alone; at the ends it slides inward.
    for year, first in ((2005, 2005), (2010, 2007), (2016, 2010)):
        own = calendar.table[calendar.table.date.dt.year.between(first, first + 6)]
        alone = jc.annual(fit, own, "flow", "flow")["median"][year]
        assert np.median(exact[1, 1, year - 2005]) == pytest.approx(alone)


@pytest.mark.slow
def test_a_change_that_the_flows_made_is_laid_to_them():
    days = river(wetter=0.08)
    table, found = changed(days, change=PERIODS, flow_window=3, unit="mg/L", flow_unit="m3/s")
    years = (days.conc * days.flow).groupby(days.date.dt.year).mean()
    rise = years.loc[2013:2015].mean() - years.loc[2006:2008].mean()
    load, normalised = found.loc["load"], found.loc["normalised_load"]
    assert near(load, "difference", rise) and load["verdict"] == "a rise is highly likely"
    assert near(load, "from_flows", rise) and near(load, "at_given_flow", 0)
    assert normalised["from_flows_lower"] > rise / 2 and near(normalised, "at_given_flow", 0)
    assert found.loc["load_kg_day", "difference"] == pytest.approx(86.4 * load["difference"])
    assert "nearest 3 years' flows" in table.attrs["annual_notes"][0]
    steady = changed(days)[1].loc["normalised_load"]
    assert (steady["before"], steady["after"]) == ("2005-2008", "2013-2016")
    assert near(steady, "percent", 0) and steady["from_flows"] == 0


@pytest.mark.slow
def test_an_intervention_stays_in_the_figures_and_a_step_does_not():
    days = river(remedy=np.log(0.5))
    table, found = changed(days, intervention="2011-01-01")
    assert near(table.iloc[0], "intervention", -50)
    assert table["intervention_at"].iloc[0] == "2011-01-01" and "step" not in table
    assert near(found.loc["normalised_load"], "percent", -50)
    assert found.loc["normalised_load", "percent_upper"] < -40
    assert abs(changed(days, step="2011")[1].loc["normalised_load", "percent"]) < 15


@pytest.mark.slow
def test_periods_outside_a_series_cost_only_its_change():
    with pytest.warns(jc.DataWarning, match="no change for 1990-1992"):
        table, found = changed(river(), change=[(1990, 1992), 2015])
    assert found["percent"].isna().all() and len(table.attrs["annual"]) == 12


@pytest.mark.slow
def test_the_formula_pasted_into_fit_table_is_the_same_model(monkeypatch):
    days, seen = river(), []
    samples = days[9::29].drop(columns="flow")
    samples["lab"] = np.where(samples.date < "2008", "old", "new")
    monkeypatch.setattr(
        figures,
        "_figures",
        lambda fit, *rest, real=figures._figures: seen.append(fit) or real(fit, *rest),
    )
    daily = days[["date", "flow"]]
    table = jc.trend_table(samples, "conc", daily=daily, step="lab", intervention=2012, **OPTIONS)
    formula = table.attrs["annual_notes"][1].removeprefix("conc: ")
    pasted = fitted(jc.fit_table(formula, samples, time="date", daily=daily, progress=False))
    np.testing.assert_allclose(pasted.data.X, seen[0].data.X)
    assert pasted.model == seen[0].model and pasted.settings.prior == seen[0].settings.prior
    first = read_design(table["model"].iloc[0], Source.of(samples), Roles(time="date"), 1, daily)
    np.testing.assert_array_equal(first.X[:, -2:], pasted.data.X[:, -2:])


@pytest.mark.slow
def test_the_command_gives_the_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    river()[9::29].to_csv("lab.csv", index=False)
    river().to_csv("days.csv", index=False)
    words = "trend lab.csv conc --time date --flow flow --daily days.csv --chains 2 --draws 600"
    done = CliRunner().invoke(app, f"{words} --change --csv out.csv --report out.html")
    assert "Change:" in done.stdout and len(pd.read_csv("out_change.csv")) == 4
    assert "evened out, the load moved by" in (tmp_path / "out.html").read_text("utf-8")
    done = CliRunner().invoke(app, f"{words} --change 2006,2010-2012 --intervention 2011 --json")
    found = json.loads(done.stdout)
    assert found["change"][0]["after"] == "2010-2012" and "intervention" in found["trends"][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning", "ignore::jaxcens.ConvergenceWarning")
def test_a_changes_interval_holds_the_truth():
    held = changes.held(24)
    assert len(held) == 24 and (held.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 24)).all()


def test_noise_with_a_memory_averages_away_as_theory_says():
    normals = _wandering(np.random.default_rng(0), days := np.arange(0, 365, 2.0), 7)
    variance = np.exp(-np.abs(days[:, None] - days) / 7).mean()
    assert abs(normals.mean(0).var() / variance - 1) < 4 * np.sqrt(2 / normals.shape[1])
