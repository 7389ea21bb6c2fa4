"""What a paper on methods needs of `study` and `calibrate`."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.core.parts import EVERY_PART
from tests import oracles
from tests.core.parts.test_a_new_part import Cycle

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
SCENARIO = {"n": 60, "beta": 2, "sigma2": 1, "rho": 0.5, "censoring": 0}


def doubled(y, X, prob):
    if y.lower[0] > 3.5:
        return None
    mean = y.lower.mean()
    return {"twice": (2 * mean, 2 * mean - prob, 2 * mean + prob), "first": y.lower[0]}


def test_a_quantity_of_ones_own_has_its_truth_and_its_rows(tmp_path):
    scenario = {k: v for k, v in SCENARIO.items() if k != "beta"}
    options = {"methods": [], "estimators": {"mine": doubled}, "replicates": 150, "prob": 0.8}
    truth = {"twice": lambda beta: 2 * beta}
    table = jc.study(scenario, grid={"beta": [1, 2]}, truth=truth, out=tmp_path, **options)
    twice = table.query("parameter == 'twice'")
    assert (
        twice["truth"].tolist() == [2, 4] and (twice["bias"].abs() < 4 * twice["bias_mcse"]).all()
    )
    assert twice["width"].tolist() == pytest.approx([1.6, 1.6]) and (table["prob"] == 0.8).all()
    assert table.query("parameter == 'first'")["bias"].isna().all()
    rows = jc.load_study(tmp_path, replicates=True).query("parameter == 'twice'")
    assert rows["replicate"].tolist() == [*range(150)] * 2 and rows["failed"].any()
    means = rows.groupby("scenario")[["estimate", "failed"]].mean()
    np.testing.assert_allclose(means, twice[["mean", "failed"]])
    with pytest.raises(jc.InputError, match="differs in truth"):
        jc.study(scenario, grid={"beta": [1, 2]}, truth={"twice": 4}, out=tmp_path, **options)


def test_an_older_folder_has_no_rows_and_says_so(tmp_path):
    saved = Path(__file__).parents[2] / "fixtures/format_5/study"
    with pytest.raises(jc.InputError, match="kept only sums"):
        jc.load_study(shutil.copytree(saved, tmp_path / "old"), replicates=True)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_replicates():
    def wide(y, X):
        return {f"q{i}": 1.0 for i in range(20)}

    def peak(replicates):
        tracemalloc.start()
        jc.study(SCENARIO, methods=[], estimators={"wide": wide}, replicates=replicates)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert [peak(400), peak(400)][1] > peak(2400) / 1.6


@pytest.mark.slow
def test_a_level_and_a_predictor_left_out(tmp_path):
    x = np.random.default_rng(0).normal(size=(2, 60))
    X = np.column_stack([x[0] + x[1], x[0]])
    scenario = SCENARIO | {"beta": [0, 1, 3], "X": X, "rho": []}
    models = {"whole": {}, "short": {"drop": "x1"}}
    options = {"models": models, "methods": ["exact", "maximum-likelihood"], "prob": 0.6}
    table = jc.study(scenario, replicates=200, **options).query("parameter == 'beta[x2]'")
    whole, short = (table[table["model"] == name] for name in models)
    assert ((whole["coverage"] - 0.6).abs() < 4 * whole["coverage_mcse"]).all()
    expected = np.polyfit(X[:, 1], X[:, 0], 1)[0]
    assert (short["truth"] == 3).all()
    assert ((short["bias"] - expected).abs() < 4 * short["bias_mcse"]).all()
    with pytest.raises(jc.InputError, match="x9"):
        jc.study(scenario, fit={"drop": ["x9"]})


@pytest.mark.slow
def test_a_power_far_from_its_centre_mixes_and_covers():
    scenario = {"n": 200, "beta": [3, 1], "X": "uniform(0, 3)", "sigma2": 0.2, "rho": 0.5}
    table = jc.study(scenario | {"power": 0.3, "censoring": 0.2}, replicates=60)
    assert table["not_converged"].max() < 0.1
    assert table["coverage"].min() > 0.95 - 4 * (0.95 * 0.05 / 60) ** 0.5


@pytest.mark.slow
def test_restated_draws_are_the_same_model():
    sim = jc.simulate(80, beta=4, sigma2=0.2, rho=0.5, power=0.3, replicates=None)
    stated = jc.fit(sim.y)
    plain = jc.fit(jc.Censored(np.exp(sim.y.lower), np.exp(sim.y.upper)).boxcox())
    ahead = [jc.forecast(one, 2).summary(scale="original")["median"] for one in (stated, plain)]
    np.testing.assert_allclose(*ahead, rtol=1e-3)
    fits = fitted(stated), fitted(plain)
    np.testing.assert_allclose(*(fit.original(fit.draws, fit.imputed) for fit in fits), rtol=1e-5)


N = 40
LINE, WAVE, GROUP = np.linspace(-1, 1, N), np.sin(np.arange(N)), np.arange(N) // 8
CURVES = np.cos(np.outer(np.arange(N), [0.1, 0.2, 0.3, 0.4]))
# By a parameter of each part: what `calibrate` takes, and what a scenario does.
PARTS = {
    "beta": ({"offset": LINE}, {"offset": LINE}),
    "rho": ({"order": 2}, {"rho": [0.4, 0.2]}),
    "theta": ({"ma": 1}, {"theta": 0.4}),
    "noise_sd": ({"noise": True}, {"noise_sd": 0.7}),
    "nu": ({"innovations": "t"}, {"nu": 8}),
    "noise_nu": ({"noise": True, "outliers": True}, {"noise_sd": 0.7, "noise_nu": 8}),
    "slow_sd": ({"noise": True, "slow": True}, {"noise_sd": 0.7, "slow_sd": 0.5, "slow_tau": 8}),
    "sigma_beta": ({"sigma": LINE}, {"sigma": LINE, "sigma_beta": 0.4}),
    "power": ({"boxcox": True}, {"power": 0.3, "beta": 6}),
    "group_sd": ({"group": GROUP, "pooled": True}, {"group": GROUP, "group_sd": 1}),
    "group_slope_sd": (
        {"group": GROUP, "slopes": WAVE},
        {"group": GROUP, "slopes": WAVE, "group_slope_sd": 1},
    ),
    "group_corr": (
        {"group": GROUP, "slopes": WAVE, "pooled": True, "correlated": True},
        {"group": GROUP, "slopes": WAVE, "group_slope_sd": 1, "group_sd": 1, "group_corr": 0.5},
    ),
    "walk_sd": ({"random_walk": True}, {"walk_sd": 0.4}),
    "seasonal_rho": ({"seasonal": 4}, {"seasonal": 4, "seasonal_rho": 0.6}),
    "smooth_sd": ({"curves": CURVES}, {"curves": CURVES, "smooth_sd": 1}),
    "limit": ({"hide_limit": True}, {"hide_limit": True, "censoring": None, "limit": 1.5}),
    "cycle_sd": ({"parts": [Cycle(6)]}, {"parts": [Cycle(6)], "cycle_sd": 0.6}),
}


def test_no_part_is_left_out_below():
    left = [part for part in EVERY_PART if not any(p.name in PARTS for p in part.parameters)]
    # Their priors come from the data, so they are studied but not calibrated.
    assert [part.title for part in left] == ["a censored predictor", "a lagged response"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_each_part_is_calibrated_and_studied(name):
    options, stated = PARTS[name]
    found = jc.calibrate(N, replicates=100, progress=False, **options)
    assert any(column.partition("[")[0] == name for column in found.ranks)
    assert found.p_values.min() > 0.01 / len(PARTS) / len(found.p_values)
    assert np.abs(oracles.z_score(found.ranks.to_numpy(), 49.5)).max() < 4
    table = jc.study(SCENARIO | {"n": N, "censoring": 0.2} | stated, replicates=40)
    own = table[table["parameter"].str.partition("[")[0] == name]
    assert len(own) and (own["coverage"] > 0.95 - 4 * (0.95 * 0.05 / 40) ** 0.5).all()
    assert table["failed"].max() < 0.1
