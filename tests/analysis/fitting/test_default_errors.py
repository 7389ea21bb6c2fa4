"""A formula's errors allow for noise, unless they are stated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting.result_or_data import data_and_settings, table_and_settings
from jaxcens.io.data.description import describe_data
from jaxcens.monitoring import provenance

FORMULA, SAID = "log(conc) ~ trend(date)", "Measurement noise is allowed for"


def read(formula=FORMULA, table=None, **options):
    table = jc.load_example() if table is None else table
    return table_and_settings(formula, table, {"time": "date"} | options)[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"outliers": True}, {"slow": True}, {"method": "exact"}, {"sigma": "~ trend(date)"}],
)
def test_errors_that_are_not_stated_have_noise_and_it_is_said(options):
    data = read(**options)
    assert data.estimates_noise and SAID in " ".join(describe_data(data))


@pytest.mark.parametrize(
    "options",
    [
        *({"order": order} for order in (0, 1, 2)),
        *({"ma": ma} for ma in (0, 1)),
        *({"innovations": kind} for kind in ("normal", "t")),
        *({"noise": noise} for noise in (False, True, 0.1)),
        {"method": "gda-msm"},
        {"order": 2, "noise": True},
    ],
)
def test_stated_errors_are_as_stated(options):
    data, noise = read(**options), options.get("noise", False)
    assert (data.noisy, data.estimates_noise) == (bool(noise), noise is True)
    assert SAID not in " ".join(describe_data(data))


def test_replicates_need_no_other_option():
    table = jc.load_example()
    again = table[:20].assign(conc=[f"{0.2 + row / 100:.2f}" for row in range(20)])
    assert read(table=pd.concat([table, again], ignore_index=True), repeats="keep").noisy


def test_a_remark_states_the_noise_unless_an_option_does():
    assert read(f"{FORMULA}  # noise=True", order=1).noisy
    assert not read(f"{FORMULA}  # noise=True", noise=False).noisy


def test_the_provenance_keeps_what_stated_the_errors():
    stated = {"order": 1, "noise": False}
    found = provenance.of_call("", "f.csv", FORMULA, stated | {"ma": None}, "formula")
    assert found["options"] == {"formula": FORMULA, "seed": 0} | stated


@pytest.mark.slow
def test_errors_stated_later_take_the_place_of_assumed_noise_alone(tmp_path):
    table = jc.load_example()
    jc.save(jc.fit_table(FORMULA, table, time="date"), path := tmp_path / "fit.nc")
    asked = jc.fit_table(FORMULA, table, time="date", noise=True)
    pd.testing.assert_frame_equal(jc.summary(path), jc.summary(asked))
    assert SAID in jc.describe(path) and data_and_settings(path, None, {})[0].noisy
    assert not data_and_settings(path, None, {"order": 0})[0].noisy
    assert data_and_settings(asked, None, {"order": 2})[0].noisy
    assert len(jc.select_order(path, max_order=0, max_ma=1)) == 2


def simulated(count, rows, **truth):
    """Monthly series with no trend and 30% censored, fitted as the formula is typed."""
    sim = jc.simulate(rows, beta=0, **truth, replicates=count, seed=1)
    date = np.tile(pd.date_range("1990-01-01", periods=rows, freq="MS"), count)
    y = np.ravel(sim.latent)
    table = pd.DataFrame({"site": np.arange(len(y)) // rows, "date": date, "y": y})
    return {"table": table, "time": "date", "by": "site", "limit": np.quantile(y, 0.3)}


@pytest.mark.slow
def test_a_trend_s_interval_holds_on_noisy_series():
    count = 300
    given = simulated(count, 240, sigma2=0.19, rho=0.9, noise_sd=1)
    with warnings.catch_warnings(action="ignore", category=jc.ConvergenceWarning):
        result = jc.fit_table("y ~ trend(date)", **given, chains=1, draws=600)
    slopes = result["posterior"]["beta"].sel(coef="trend(date)")
    low, high = slopes.quantile([0.025, 0.975], ("chain", "draw")).values
    assert abs(np.mean((low < 0) & (high > 0)) - 0.95) < 3 * (0.95 * 0.05 / count) ** 0.5


@pytest.mark.slow
def test_independent_errors_draw_no_warning():
    with warnings.catch_warnings(action="error", category=jc.ConvergenceWarning):
        jc.fit_table("y ~ trend(date)", **simulated(100, 240, sigma2=1, rho=0))
