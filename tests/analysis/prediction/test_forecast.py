import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import one_or_many
from tests import oracles

pytestmark = pytest.mark.usefixtures("few_programs")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_intervals_cover_whether_or_not_the_last_row_is_censored():
    latent = np.array([oracles.ar_series(seed, 104, [0.5, 0.3]) for seed in range(600)])
    y = jc.censor(latent[:, :100], limit=0)
    fits = one_or_many(jc.fit_many(y, order=2, chains=1, draws=400, progress=False)).fitted
    place = np.array(
        [(jc.forecast(f, 4, seed=i).latent < latent[i, 100:]).mean(0) for i, f in fits.items()]
    )
    for chosen in (y.left[:, -1], ~y.left[:, -1]):
        assert np.abs(oracles.z_score(np.abs(place[chosen] - 0.5) < 0.4, 0.8)).max() < 3.5
        assert np.abs(oracles.z_score(place[chosen], 0.5)).max() < 3.5


def test_scales_and_exceedance(river):
    found = jc.forecast(river, X={"flow": [5, 50]})
    assert list(found.index) == list(pd.to_datetime(["2025-01-15", "2025-02-15"]))
    np.testing.assert_allclose(found.original, np.exp(found.latent))
    np.testing.assert_allclose(found.recorded, np.maximum(found.original, 0.03))
    median = found.summary(scale="original")["median"]
    assert found.exceedance(median).tolist() == pytest.approx([0.5, 0.5], abs=1e-3)
    assert jc.forecast(river, X={"flow": [5]}, floor=0.01).recorded.min() == 0.01


def test_the_fitted_encoding_is_reused_after_a_reload(tmp_path):
    table = jc.load_example().assign(lab=lambda t: np.array(["A", "B", "C"])[t.index % 3])
    formula = "log(conc) ~ bs(flow, df=3) + lab + trend(date) + season(date, 2)"
    result = jc.fit_table(formula, table, time="date", order=0)
    jc.save(result, tmp_path / "fit.nc")
    # Four years after a fitted row, only the trend differs from that row's predictors.
    future = table.iloc[[-2]].assign(date=lambda t: t.date + pd.DateOffset(years=4))
    found = jc.forecast(tmp_path / "fit.nc", X=future).latent[:, 0]
    beta = result["posterior"]["beta"].mean(("chain", "draw"))
    expected = (result["constant_data"]["X"][-2] * beta).sum() + 4 * beta.sel(coef="trend(date)")
    assert abs(oracles.z_score(found, expected.item())) < 4


@pytest.mark.slow
def test_uneven_forecast_forgets_with_the_gap():
    time = np.cumsum(np.random.default_rng(0).exponential(size=120))
    y = jc.simulate(120, beta=0, sigma2=1, tau=3, time=time, censoring=0, replicates=None).y
    result = jc.fit(y, time=time)
    far, near = jc.forecast(result, time=time[-1] + np.array([100, 1e-3])).latent.T
    assert near.mean() == pytest.approx(y.lower[-1], abs=0.01)
    assert near.std() < 0.05 < 0.7 < far.std()
    with pytest.raises(ValueError, match="give time="):
        jc.forecast(result, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 2}, "future values of flow"),
        ({"steps": 3, "X": {"flow": [1, 2]}}, "2 rows"),
        ({"X": {"flow": [1, np.nan]}}, "empty in row 1"),
        ({"X": {"flow": [1]}, "time": ["2020-01-15"]}, "not after the last"),
        ({"X": {"flow": [1]}, "group": "A"}, "no groups"),
    ],
)
def test_bad_futures_are_refused(river, arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.forecast(river, **arguments)


@pytest.mark.parametrize("freq", ["h", "D"])
def test_times_keep_their_zone_across_a_change_of_clocks(freq, tmp_path):
    times = pd.date_range(end="2025-03-30 01:00", periods=60, freq=freq, tz="Europe/Berlin")
    table = pd.DataFrame({"y": oracles.ar_series(0, 60, [0.5])}, times)
    jc.save(jc.fit_table("y ~ trend(index)", table, time="index", order=1), tmp_path / "fit.nc")
    expected = pd.date_range(times[-1], periods=3, freq=freq, name="time")[1:]
    for when in (
        {"steps": 2},
        {"time": expected.tz_convert("UTC")},
        {"time": expected.tz_localize(None)},
    ):
        found = jc.forecast(tmp_path / "fit.nc", **when).index
        assert list(map(str, found)) == list(map(str, expected))


@pytest.mark.slow
def test_a_mean_that_a_few_draws_decide_is_not_given():
    table = {"y": np.exp(np.random.default_rng(0).standard_t(3, 30))}
    heavy = jc.fit_table("log(y) ~ 1", table, innovations="t", nu=4)
    for seed in range(3):
        found = jc.forecast(heavy, 2, seed=seed)
        assert found.summary(scale="original")[["mean", "sd"]].isna().all().all()
        assert found.summary(scale="latent").notna().all().all()
    assert jc.forecast(heavy, 2, ceiling=9).summary(scale="recorded").notna().all().all()
    wild = np.exp(np.random.default_rng(0).normal(0, [0.5, 5], (4000, 2)))
    means = jc.Forecast(wild, wild, wild, pd.RangeIndex(2)).summary()["mean"]
    assert means.isna().tolist() == [False, True]
    night = np.random.default_rng(0).normal(-2.7, 1, (4000, 1))
    recorded = jc.Forecast(night, night, night.clip(0), pd.RangeIndex(1)).summary(scale="recorded")
    assert recorded["mean"][0] == night.clip(0).mean()
