"""The level describes the last year."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.monitoring.level import mean_between
from tests import oracles

OPTIONS = {"time": "date", "by": "site", "progress": False}


@pytest.mark.parametrize("tau", [0.03, 0.4, 20])
@pytest.mark.parametrize("first", [-0.3, 0])
def test_a_years_mean_given_a_few_values_is_the_dense_normals(tau, first):
    times, values = np.array([first, 0.1, 0.15, 0.6, 1]), np.array([2, -1, 0.5, 1, -2.0])
    every = np.append(times, (np.arange(1000) + 0.5) / 1000)
    covariance = 3 * np.exp(-np.abs(every[:, None] - every) / tau)
    gain = np.linalg.solve(covariance[:5, :5], covariance[:5, 5:])
    mean, variance = (values @ gain).mean(), (covariance[5:, 5:] - covariance[5:, :5] @ gain).mean()
    ones = np.ones(40_000)
    draws = mean_between(
        np.random.default_rng(0), values + 0 * ones[:, None], times, tau * ones, 3 * ones
    )
    assert abs(oracles.z_score(draws, mean)) < 4
    assert abs(oracles.z_score((draws - mean) ** 2, variance)) < 4


@pytest.mark.slow
def test_the_maumees_level_holds_still_from_month_to_month(shared):
    days = pd.read_csv(shared / "data" / "maumee_daily.csv", parse_dates=["date"])
    samples = days[(days["date"].dt.day == 15) & (days["tp"] > 0)]
    ends = [samples[samples["date"] < f"2018-{m}-20"].assign(site=m) for m in range(9, 13)]
    found = jc.trend_table(pd.concat(ends), "tp", standard=0.23, **OPTIONS)
    assert found["p_exceed"].diff().abs().max() < 0.1


@pytest.mark.slow
def test_it_follows_a_turn_and_not_the_last_sample():
    years, dates = np.arange(144) / 12, pd.date_range("2008-01-01", periods=144, freq="MS")
    course = 0.15 * years - 0.6 * (years - 9).clip(0)
    logs = course + 0.15 * np.random.default_rng(0).normal(size=(24, 144))
    logs = np.vstack([logs, logs[0] + 0.5 * (years == years[-1])])
    table = pd.DataFrame({"site": np.repeat(range(25), 144), "date": np.tile(dates, 25)})
    found = jc.trend_table(
        table.assign(conc=np.exp(logs).ravel()), "conc", standard=2, ignore="shape", **OPTIONS
    )
    truth = np.exp(course[-12:].mean())  # 1.28, where the straight line is at 2.7
    held = ((found["level_lower"] < truth) & (truth < found["level_upper"]))[:24]
    assert stats.binom.cdf(held.sum(), 24, 0.95) > 0.002 and found["p_exceed"].max() < 0.01
    assert abs(np.log(found["level"][24] / found["level"][0])) < 0.5 / 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_its_interval_holds_the_last_years_true_mean():
    random, days, count = np.random.default_rng(0), np.arange(0, 3000, 5), 200
    root = np.linalg.cholesky(0.16 * np.exp(-np.abs(days[:, None] - days) / 90))
    signal = random.normal(size=(count, len(days))) @ root.T - days / 3000
    sampled = signal[:, 5::6] + 0.25 * random.normal(size=(count, 100))
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.tile(days[5::6], count), "D")
    table = pd.DataFrame({"site": np.repeat(np.arange(count), 100), "date": dates})
    table["conc"] = np.exp(sampled).ravel()
    found = jc.trend_table(table, "conc", floor=0.3, standard=0.4, **OPTIONS)
    truth = np.exp(signal[:, -73:].mean(1))
    assert (
        abs(oracles.z_score((found["level_lower"] < truth) & (truth < found["level_upper"]), 0.95))
        < 3
    )
    answered = (found["p_exceed"] - (truth > 0.4)).dropna()
    assert len(answered) >= 0.98 * count and abs(oracles.z_score(answered)) < 3
