"""`predict` against dense conditioning, at parameters that are held still."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting.stated_parameters import options_for
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.settings import STORABLE, Settings
from jaxcens.core.model.variables import State
from jaxcens.io.data.arrange import arrange
from jaxcens.run import packing
from tests import oracles

Y, X = np.array([0.4, -1, np.nan, 2, 1.5, 0.2]), np.array([1.0, 0, 2, -1, 3, 1])
CASES = {
    "grid": ([0, 1, 2, 3, 5, 6], [9, 4, -2, 3, 2, 9], {"rho": [0.6, 0.2]}),
    "uneven": ([0, 0.7, 1, 3.1, 3.3, 8], [9, 0.2, -2, 3.1, 5, 5.1], {"tau": 2.0}),
    "replicates": ([0, 0, 1, 3.1, 3.3, 8], [9, 0, -2, 3.1, 5, 5], {"tau": 2.0, "noise_sd": 0.6}),
}


def held_still(time, given):
    state = State(np.array([0.3, 0.2]), 0.8, np.zeros(0))._replace(**given)
    state = state._replace(rho=np.array(state.rho, float))
    data = arrange(Y, X, time=time, repeats="keep", noise="noise_sd" in given)
    draws = packing.stack([packing.stack([state])])
    settings = Settings(order=max(len(state.rho), 1), **options_for(given))
    return Fitted(data, settings, draws, np.ones((1, 1)), None)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sample", [True, False])
def test_draws_have_the_joint_distribution_given_both_sides(case, sample):
    time, new, given = CASES[case]
    times, sd = np.array(time + new, float), given.get("noise_sd", 0)
    found = jc.predict(held_still(time, given), X[::-1], time=new, noise=sample).latent
    if "rho" in given:
        cov = oracles.covariance(12, given["rho"])[np.ix_(*[times.astype(int) + 2] * 2)]
    else:
        cov = oracles.covariance(12, tau=given["tau"], time=times)
    cov = 0.8 * cov + np.diag(np.repeat([sd, sd * sample], 6) ** 2)
    seen, centre = np.flatnonzero(~np.isnan(Y)), 0.3 + 0.2 * np.append(X, X[::-1])
    mean, cov = oracles.conditional(centre, cov, np.arange(6, 12), seen, Y[seen])
    known = np.diag(cov) < 1e-12
    np.testing.assert_allclose((found - mean)[:, known], 0, atol=1e-7)
    errors, cov = (found - mean)[:, ~known], cov[np.ix_(~known, ~known)]
    assert np.abs(oracles.z_score(errors)).max() < 4
    assert np.abs(oracles.z_score(errors[:, :, None] * errors[:, None], cov)).max() < 4


def test_student_t_weights_hold_within_the_record_and_are_drawn_after_it():
    fit = held_still(CASES["uneven"][0], {"tau": 0.01, "nu": 10.0})
    fit = dataclasses.replace(fit, rows={"weight": np.array([[[1, 1, 1, 1, 1, 0.25]]])})
    found = jc.predict(fit, [0, 0, 0], time=[2, 5, 20]).latent - 0.3
    assert np.abs(oracles.z_score(found**2, 0.8 * np.array([1, 4, 1.25]))).max() < 4


def test_after_the_record_it_agrees_with_a_forecast(river):
    table = {"date": ["2025-01-15", "2025-03-15"], "flow": [5, 20]}
    ahead, anywhere = jc.forecast(river, X=table, seed=1), jc.predict(river, table)
    assert ahead.index.equals(anywhere.index)
    for power in (1, 2):
        assert np.abs(oracles.z_score(ahead.latent**power - anywhere.latent**power)).max() < 4


def test_a_censored_row_is_predicted_below_its_own_limit(river):
    table = jc.load_example()
    found = jc.predict(river, table, draws=200)
    below = table["conc"].str.startswith("<").to_numpy()
    limits = table["conc"].str.lstrip("<").astype(float).to_numpy()
    assert (found.original[:, below] <= limits[below] + 1e-9).all()
    np.testing.assert_allclose(found.recorded, np.tile(limits, (200, 1)))
    with pytest.raises(jc.InputError, match="a table with the column 'date'"):
        jc.predict(river, {"flow": [3]})


def test_the_new_tables_column_says_which_group_each_row_is_of(tmp_path):
    table = pd.DataFrame({"g": np.repeat(["a", "b"], 30), "t": np.tile(np.arange(30), 2)})
    table["y"] = oracles.ar_series(0, 60, [0.8])
    path = tmp_path / "fit.nc"
    jc.save(jc.fit_table("y ~ 1", table, time="t", group="g", order=1), path)
    rows = table.loc[[40, 3, 59]]
    found = jc.predict(path, rows, draws=10)
    assert found.index.tolist() == [("b", 10), ("a", 3), ("b", 29)]
    np.testing.assert_allclose(found.latent, np.tile(rows["y"], (10, 1)), atol=1e-7)
    named, stated = jc.forecast(path, X={"g": ["b"]}), jc.forecast(path, 1, group="b")
    np.testing.assert_array_equal(named.latent, stated.latent)
    with pytest.raises(jc.InputError, match="names another group than 'a'"):
        jc.predict(path, rows[:1], group="a")
    with pytest.raises(jc.InputError, match="X has several"):
        jc.forecast(path, X={"g": ["a", "b"]})


@pytest.mark.slow
def test_weights_that_were_not_kept_are_drawn_again():
    y = oracles.ar_series(0, 50, [0.5], df=4)
    fits = (jc.fit(y, innovations="t", store=s) for s in ("log_likelihood", STORABLE))
    without, kept = (jc.predict(fit, time=[3, 52]).latent for fit in fits)
    np.testing.assert_allclose(without, kept, atol=1e-6)
