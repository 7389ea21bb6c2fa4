"""Each extension recovers simulated parameters, and works with the functions of a result."""

import numpy as np
import pytest
import scipy.stats

import jaxcens as jc

N = 600
GROUP = np.repeat(np.arange(30), np.tile([5, 35], 15))
TIME = np.cumsum(np.random.default_rng(0).exponential(2, N))
X = np.random.default_rng(1).normal(size=N)
# What is simulated, what is passed to both, and what is passed to fit alone.
MODELS = {
    "t": ({"rho": 0.5, "nu": 4}, {}, {"innovations": "t"}),
    "uneven": ({"tau": 5}, {"time": TIME}, {}),
    "pooled": ({"rho": 0.5, "group_sd": 0.8}, {"group": GROUP}, {"pooled": True}),
    "limit": ({"rho": 0.5, "hide_limit": True}, {}, {}),
    "groups, uneven": ({"tau": 5}, {"group": GROUP, "time": TIME}, {}),
    "all": (
        {"tau": 5, "nu": 4, "group_sd": 0.8, "hide_limit": True},
        {"group": GROUP, "time": TIME},
        {"innovations": "t", "pooled": True},
    ),
}


def simulated(name, replicates=None):
    truth, layout, options = MODELS[name]
    known = {"beta": [1, 0.5], "sigma2": 1.5, "limit": 0.2} | truth
    sim = jc.simulate(N, X=X, replicates=replicates, **known, **layout)
    return known, {"y": sim.y, "X": X} | layout | options


@pytest.fixture(scope="module", params=[pytest.param(n, marks=pytest.mark.slow) for n in MODELS])
def case(request, tmp_path_factory):
    known, arguments = simulated(request.param)
    path = tmp_path_factory.mktemp("extension") / "fit.nc"
    # With every extension at once, ν gets about 0.04 effective draws a sweep.
    jc.save(jc.fit(**arguments, thin=5 if request.param == "all" else 1), path)
    return known, jc.load(path)


def test_parameters_are_recovered(case):
    known, result = case
    posterior = result["posterior"]
    for name in set(posterior.data_vars) - {"group_effect"}:
        low, high = posterior[name].quantile([0.001, 0.999], ("chain", "draw")).values
        assert np.all((low < known[name]) & (known[name] < high)), name
    assert jc.summary(result)["r_hat"].max() < 1.02
    assert set(known) - {"limit", "hide_limit"} <= set(posterior.data_vars)
    assert ("limit" in posterior) == ("hide_limit" in known)


def test_residuals_are_standard_normal(case):
    """With groups they are at the last posterior draw, so one p-value is a matter of luck."""
    lasts = range(999, 900, -20) if case[1]["constant_data"]["group_index"].max() else [999]
    each = [jc.residuals(case[1].sel(draw=slice(last))) for last in lasts]
    assert np.median([scipy.stats.kstest(one.values, "norm").pvalue for one in each]) > 0.01
    assert np.median([one.ljung_box.p_value for one in each]) > 0.001


def test_forecast_returns_to_the_mean(case):
    known, result = case
    when = {"time": [TIME[-1] + 500]} if "tau" in known else {"steps": 40}
    group = {"group": 29} if result["constant_data"]["group_index"].max() else {}
    found = jc.forecast(result, X=np.zeros(when.get("steps", 1)), **when, **group)
    mean = result["posterior"].mean(("chain", "draw"))
    expected = mean["beta"][0] + (mean["group_effect"][29] if "group_sd" in known else 0)
    last = found.latent[:, -1]
    assert abs(last.mean() - expected) < 4 * last.std() / np.sqrt(len(last))
    floor = result["posterior"]["limit"].values.reshape(-1, 1) if "hide_limit" in known else 0.2
    np.testing.assert_array_equal(found.recorded, np.maximum(found.latent, floor))


@pytest.mark.slow
def test_criteria_count_the_parameters(case):
    result = case[1]
    found, count = jc.criteria(result, draws=400), len(jc.summary(result))
    assert found["waic"] == pytest.approx(found["dic"], abs=max(3, count / 4))
    # Pooled effects may shrink to nothing.
    shared = count - result["posterior"].sizes.get("group", 0)
    assert shared / 2 < found["p_dic"] < count + 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_fit_many_takes_every_extension():
    table = jc.summary(jc.fit_many(**simulated("all", 2)[1], draws=300))
    assert {"tau", "nu", "group_sd", "limit"} <= set(table.loc[1].index)
    assert table.xs("beta[x1]", level=1)["mean"].tolist() == pytest.approx([0.5, 0.5], abs=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ({"n": 1000, "rho": 0.98, "censoring": 0.7}, {}),
        ({"n": 2000, "rho": 0.8, "censoring": 0, "missing": 0.9}, {}),
        ({"n": 3000, "rho": 0.6, "censoring": 0.3, "nu": 4}, {"innovations": "t", "draws": 2000}),
    ],
)
def test_hard_series_mix(truth, options):
    y = jc.simulate(beta=0, sigma2=1, replicates=None, seed=1, **truth).y
    ess = jc.summary(jc.fit(y, store=(), **options))["ess_bulk"].min()
    assert ess > 0.05 * 4 * options.get("draws", 1000)
