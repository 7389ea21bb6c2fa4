"""The realised trend is the slope of all the days, and the lasting one allows for wandering."""

import numpy as np
import pandas as pd
import pytest
import rivers
import scipy.linalg
import scipy.special
import scipy.stats

import jaxcens as jc
from jaxcens.core.model.process import weighted_sum
from jaxcens.core.model.variables import Packed, State
from jaxcens.core.parts.part import Model
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
OPTIONS = {"time": "date", "by": "site", "progress": False}


@pytest.mark.parametrize("tau", [0.03, 0.4, 20])
def test_a_weighted_sum_given_the_samples_is_the_dense_normal(tau, x64):
    times, values = np.array([0, 0.1, 0.15, 0.6, 1]), np.array([2, -1, 0.5, 1, -2.0])
    weights = np.array([[0, -2, -1, 0.5, 3], [0.1, 0, 0, -0.2, 0]])
    grid = (np.arange(2000) + 0.5) / 2000
    gap, every = np.searchsorted(times, grid), np.append(times, grid)
    each = weights[0, gap] / np.bincount(gap)[gap]
    covariance = 3 * np.exp(-np.abs(every[:, None] - every) / tau)
    gain = np.linalg.solve(covariance[:5, :5], covariance[:5, 5:])
    mean = values @ gain @ each + weights[1] @ values
    variance = each @ (covariance[5:, 5:] - covariance[5:, :5] @ gain) @ each
    series = Packed(model=Model(()), gap=np.diff(times, prepend=-1e9))
    found = weighted_sum(series, State(sigma2=3.0, signal=values, tau=tau), weights)
    np.testing.assert_allclose(found, [mean, variance], rtol=1e-3)


def wandering(count, step=0.0):
    """Monthly samples of five years whose every third day is known; and each record's slope."""
    random, days = np.random.default_rng(0), np.arange(0, 1826, 3)
    lags, years = np.abs(days[:, None] - days), days / 365.25
    root = np.linalg.cholesky(0.06 * np.exp(-lags / 730) + 0.12 * np.exp(-lags / 30))
    logs = random.normal(size=(count, len(days))) @ root.T + step * (years > 2)
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos)]
    X = np.column_stack([years, years**0, *waves, *[years > 2] * bool(step)])
    sampled = logs[:, 3::10] + 0.25 * random.normal(size=(count, len(days[3::10])))
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.tile(days[3::10], count), "D")
    table = pd.DataFrame({"site": np.repeat(np.arange(count), sampled.shape[1]), "date": dates})
    return table.assign(conc=np.exp(sampled).ravel()), np.linalg.lstsq(X, logs.T)[0][0]


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 0.7])
def test_each_interval_holds_its_own_truth(step):
    table, slopes = wandering(96, step)
    options = OPTIONS | {"step": "2012-01-01" if step else None, "ignore": "shape"}
    found = jc.trend_table(table, "conc", floor=0.6, **options)
    truth = 100 * np.expm1(slopes)
    held = (found["realised_lower"] < truth) & (truth < found["realised_upper"])
    assert abs(held.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(held))
    sds = np.log((100 + found["realised_upper"]) / (100 + found["realised_lower"])) / 3.92
    scores = (np.log1p(found["realised_percent_a_year"] / 100) - slopes) / sds
    assert oracles.z_score(scores**2, 1) < 3  # the next test bounds the width from above
    assert oracles.z_score((found["lower"] < 0) & (found["upper"] > 0), 0.9) > -2


def dense_slopes(table, cases):
    """Each record's posterior mean and sd of the slope of all the days, over equal `cases`."""
    days = np.arange(0, 1801, 3)  # from the first sample to the last
    years, at = days / 365.25, np.arange(len(days))[::10]
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos)]
    whole = np.column_stack([years, years**0, *waves])
    X, a, found = whole[at], np.linalg.pinv(whole)[0], []
    y, (n, k) = np.log(table["conc"].to_numpy()).reshape(-1, len(at)).T, X.shape
    for tau, noise, slow, slow_tau in cases:
        lags = (1 - slow) * (1 - noise) * np.exp(-days / tau) + slow * np.exp(-days / slow_tau)
        C = scipy.linalg.toeplitz(lags)
        P = np.linalg.inv(C[np.ix_(at, at)] + (1 - slow) * noise * np.eye(n))
        G, shared = X.T @ P @ X, C[at] @ a
        beta, gain = np.linalg.solve(G, X.T @ P @ y), P @ shared
        left, rest = y - X @ beta, np.eye(k)[0] - X.T @ gain
        squares = (left * (P @ left)).sum(0)
        variance = a @ C @ a - shared @ gain + rest @ np.linalg.solve(G, rest)
        log = np.linalg.slogdet(P)[1] - np.linalg.slogdet(G)[1] - (n - k) * np.log(squares)
        found.append([log / 2, beta[0] + gain @ left, variance * squares / (n - k - 2)])
    log, means, variances = np.moveaxis(found, 1, 0)
    weights = scipy.special.softmax(log, 0)
    mean = (weights * means).sum(0)
    return mean, np.sqrt((weights * (variances + means**2)).sum(0) - mean**2)


@pytest.mark.slow
def test_the_realised_trend_is_the_dense_posterior():
    """Not knowing τ and the shares of the variance widens the interval, here by a sixth."""
    table, _ = wandering(48)
    found = jc.trend_table(table, "conc", **OPTIONS, outliers=False, ignore="shape")
    names = "percent_a_year", "lower", "upper"
    middle, lower, upper = (np.log1p(found[f"realised_{name}"] / 100) for name in names)
    u = scipy.stats.qmc.Sobol(4, seed=0).random(1024).T
    z, share = scipy.stats.norm.ppf(u), scipy.stats.beta(0.4, 3).ppf(u[2])
    prior = np.column_stack([30 * np.exp(2 * z[0]), u[1], share, 730.5 * np.exp(z[3] / 2)])
    mean, sd = dense_slopes(table, prior)
    assert np.sqrt((((middle - mean) / sd) ** 2).mean()) < 0.1
    assert ((upper - lower) / 3.92 / sd).mean() == pytest.approx(1, abs=0.04)
    known = dense_slopes(table, [(30, 0.342, 0.247, 730)])[1]
    assert ((upper - lower) / 3.92 / known).mean() > 1.1


@pytest.mark.slow
def test_weekly_samples_of_a_real_river_find_the_slope_of_all_its_days(shared):
    samples, truth = rivers.records(shared / "data", ("cuyahoga",), "W", (1,))
    found = {name: rivers.scores(one, truth["slope"]) for name, one in rivers.ours(samples).items()}
    assert found["realised"]["held"] >= 0.8 and found["realised"]["error"] < 0.023
    assert found["realised"]["sd"] < found["lasting"]["sd"] / 2
