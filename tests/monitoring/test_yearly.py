"""The annual figures of `trend --daily`, on a simulated river whose every day is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.cli.commands import app
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design
from jaxcens.monitoring.loads import figures
from jaxcens.monitoring.loads.question import LoadUnits, load_units

QUICK = {"chains": 2, "draws": 600, "warmup": 100, "progress": False}


def wander(random, days, memory):
    lag = np.exp(-1 / memory)
    return scipy.signal.lfilter([np.sqrt(1 - lag**2)], [1, -lag], random.normal(size=days))


@pytest.fixture(scope="module")
def river():
    """A rising flow carries more, and the errors last for months."""
    random, dates = np.random.default_rng(0), pd.date_range("2010", "2017-12-31")
    logs = 2 + 0.6 * wander(random, len(dates), 8)
    root = 3 + 0.3 * logs + np.diff(logs, prepend=2) + 0.4 * wander(random, len(dates), 90)
    conc = (root + 0.1 * random.normal(size=len(dates))) ** 2
    return pd.DataFrame({"date": dates, "flow": np.exp(logs), "conc": conc})


def rows_of(table, column="conc", flow="flow", **roles):
    formula = f"log(`{column}`) ~ trend(date) + `{flow}`"
    return read_design(formula, Source.of(table), Roles(time="date", **roles), 1).series


@pytest.fixture(scope="module")
def found(river):
    options = {"daily": river[["date", "flow"]], "unit": "ug/L", "flow_unit": "cfs", **QUICK}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return jc.trend_table(river[5::14], "conc", time="date", flow="flow", **options)


@pytest.mark.slow
def test_a_year_is_what_it_was_and_a_normalised_one_what_is_expected(river, found):
    years = pd.DataFrame(found.attrs["annual"]).set_index("year")
    true = river.assign(mean=river.conc, load=river.conc * river.flow).groupby(river.date.dt.year)
    for name in ("mean", "load"):
        truth, width = true[name].mean(), years[f"{name}_upper"] - years[f"{name}_lower"]
        assert ((years[name] - truth).abs() < width).all()  # four sds
        assert ((years[f"normalised_{name}"] - truth).abs() > width).any()
    assert "boxcox(conc) ~ " in found.attrs["annual_notes"][1]
    assert "rise(flow)" in found.attrs["annual_notes"][1]


@pytest.mark.slow
def test_kilograms_follow_from_the_units(found):
    years = pd.DataFrame(found.attrs["annual"]).set_index("year")
    kg_a_day = 1e-9 * 28.316846592 * 86400
    for name in ("load{}", "load{}_upper", "normalised_load{}"):
        load = years[name.format("")]
        np.testing.assert_allclose(years[name.format("_kg_day")], load * kg_a_day)
        days = 365 + (years.index % 4 == 0)
        np.testing.assert_allclose(years[name.format("_kg_year")], load * kg_a_day * days)
    assert "conc times flow" in (note := found.attrs["annual_notes"][2]) and "ug/L and cfs" in note


@pytest.mark.parametrize(
    ("column", "flow", "more", "roles", "expected"),
    [
        ("TP (mg/L)", "Q (m3/s)", {}, {}, 86.4),
        ("tp_ug_l", "flow_cfs", {}, {}, 2.4465755e-3),
        ("NO3 [MG/L as N]", "q_L_per_s", {}, {}, 0.0864),
        ("conc", "flow", {"unit": "mg/L as P", "flow_unit": "ML/d"}, {}, 1),
        ("conc", "flow_cms", {"unit": "mg/L"}, {"to_unit": "ug/L"}, 0.0864),
        ("conc", "flow_cms", {"unit": ["ug/L"] * 7 + ["mg/L"] * 3}, {"unit": "unit"}, 0.0864),
        ("conc", "flow_cms", {"unit": "cfu/100mL"}, {}, None),
        ("conc", "flow_cms", {}, {}, None),
        ("conc_mg_l", "flow_ml_s", {}, {}, None),
        ("conc_mg_l", "falls", {}, {}, None),
    ],
)
def test_units_come_from_options_columns_or_names(river, column, flow, more, roles, expected):
    table = river[:10].rename(columns={"conc": column, "flow": flow}).assign(**more)
    units = load_units(rows_of(table, column, flow, **roles), column, flow, None)
    assert units.kg_a_day == (expected and pytest.approx(expected))


def test_a_flow_unit_that_is_none_is_refused(river):
    assert LoadUnits("mg/L", "m3/s").kg_a_day == pytest.approx(86.4)
    with pytest.raises(jc.InputError, match="volume per time"):
        jc.trend_table(river[::30], "conc", time="date", flow="flow", flow_unit="m3")


def years_of(samples, days, **options):
    table = jc.trend_table(samples, "conc", time="date", flow="flow", daily=days, **QUICK | options)
    return pd.DataFrame(table.attrs["annual"]).set_index("year")


@pytest.mark.slow
def test_a_slipped_decimal_point_does_not_enter_a_year(river):
    samples = river[5::45].copy()
    clean = years_of(samples, river).filter(like="load")
    samples.loc[row := samples.index[30], "conc"] *= 100
    with pytest.warns(jc.DataWarning, match=f"fault is about 100% for row {row} "):
        slipped = years_of(samples, river).filter(like="load")
    np.testing.assert_allclose(clean, slipped, rtol=0.2)
    as_real = years_of(samples, river, ignore="outliers")
    assert (as_real["load_upper"] > 1.2 * clean["load_upper"]).any()


@pytest.mark.slow
def test_a_real_storm_stays_in_its_year_and_the_interval_spans_a_fault(river):
    """For the fortnight of one sample, the river carries 12 times as much as usual."""
    day, stormy = river[5::45]["flow"].nlargest(8).index[-1], river.copy()
    stormy.loc[day - 7 : day + 7, "conc"] *= 12
    with pytest.warns(jc.DataWarning, match=rf"fault is about [1-9]0% for row {day} "):
        found = years_of(stormy[5::45], river).loc[year := river.date[day].year]
    faulty, real = (one.eval("conc * flow")[one.date.dt.year == year] for one in (river, stormy))
    assert found["load_lower"] < faulty.mean() < real.mean() < found["load_upper"]


@pytest.mark.slow
def test_the_annual_fit_has_normal_noise_and_no_slow_process(river, monkeypatch):
    seen, real = [], figures._figures
    monkeypatch.setattr(
        figures, "_figures", lambda fit, *rest: seen.append(fit.settings) or real(fit, *rest)
    )
    options = QUICK | {"slow": True, "outliers": True}
    jc.trend_table(river[5::45], "conc", time="date", flow="flow", daily=river, **options)
    assert not seen[0].slow and not seen[0].outliers
    assert not [name for name in seen[0].prior.stated() if name.startswith("slow_")]


@pytest.mark.slow
def test_the_command_says_what_a_load_is(river, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    river[5::90].to_csv("lab.csv", index=False)
    river.to_csv("days.csv", index=False)
    words = "trend lab.csv conc --time date --flow flow --daily days.csv --flow-unit m3/s"
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert "mean of conc times flow" in done.stdout and "_kg_" not in done.stdout
    assert "The unit of conc is not known" in done.stderr
    assert "load_kg_year" in CliRunner().invoke(app, words + " --unit mg/L").stdout
