"""The annual figures of `trend --daily`, on a simulated river whose every day is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.cli.app import app
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import select_rows
from jaxcens.monitoring.kilograms import LoadUnits, load_units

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
    return select_rows(formula, Source.of(table), Roles(time="date", **roles), 1)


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


@pytest.mark.slow
def test_a_gross_outlier_does_not_enter_a_year(river):
    samples = river[5::45].copy()
    options = {"time": "date", "flow": "flow", "daily": river, **QUICK}
    clean = jc.trend_table(samples, "conc", **options)
    samples.loc[samples.index[30], "conc"] *= 100
    spiked = jc.trend_table(samples, "conc", **options)
    loads = [pd.DataFrame(one.attrs["annual"]).filter(like="load") for one in (clean, spiked)]
    np.testing.assert_allclose(*loads, rtol=0.2)
    assert "outliers=True" in spiked.attrs["annual_notes"][1]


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
