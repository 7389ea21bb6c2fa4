"""Wells lend each other strength."""

import json

import numpy as np
import pandas as pd
import pooling
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app
from jaxcens.monitoring.trends.pooling import RARE, OwnSlopes, draw_slopes

OPTIONS = {"time": "date", "flag": "below", "progress": False, "ignore": "shape"}
pytestmark = pytest.mark.filterwarnings("ignore:.*have no answer")


@pytest.mark.slow
def test_the_sampler_agrees_with_weighted_draws_from_the_prior():
    b, s, freedom = (
        np.array([0, 0.3, -0.4, 3.0]),
        np.array([0.5, 1, 0.6, 0.7]),
        np.array([9, 4, 30, 12]),
    )
    loadings = np.array([[0.3], [0.8], [0], [-0.4]])
    random, count = np.random.default_rng(0), 2_000_000
    omega, mu = (
        0.4 * np.abs(random.standard_cauchy((count, 1))),
        4 * random.standard_t(2, (count, 1)),
    )
    rare = 3 * random.normal(size=(count, 5)) * (random.random((count, 5)) < RARE)
    theta = mu + omega * random.standard_t(4, (count, 5)) + rare
    errors = (b - theta[:, :4] - random.normal(size=(count, 1)) * loadings.T) / s
    weights = stats.t.pdf(errors, freedom).prod(1) / stats.t.pdf(mu[:, 0] / 4, 2)
    weights /= weights.sum()

    def features(slopes):
        return np.hstack([slopes > 0, slopes > 1.5])

    expected = weights @ features(theta)
    variance = weights**2 @ (features(theta) - expected) ** 2
    given = OwnSlopes(b, s, freedom, loadings, 0.4, 3)
    runs = [features(np.column_stack(draw_slopes(random, given))).mean(0) for _ in range(30)]
    z = (np.mean(runs, 0) - expected) / np.sqrt(variance + np.var(runs, 0) / 30)
    assert np.abs(z).max() < 4


@pytest.fixture(scope="module")
def wells():
    """Eight full records, of which the first leaks; a short one; and three with no answer."""
    table, _ = pooling.networks(1, pooling.Case(leak=0.45, wells=12, fewest=40))
    left = 40 - table.groupby("well").cumcount()
    table = table[left <= table["well"].map({8: 10, 9: 4, 10: 1}).fillna(40)].drop(
        columns="analyte"
    )
    table.loc[table["well"] == 11, ["conc", "below"]] = 0.5, True
    return table


@pytest.mark.slow
def test_short_wells_are_drawn_in_and_a_leak_is_not(wells):
    found = jc.trend_table(wells, "conc", pool="well", **OPTIONS)
    alone = jc.trend_table(wells, "conc", by="well", **OPTIONS)
    pd.testing.assert_frame_equal(found[list(alone)], alone)
    assert found["borrowed"].tolist() == [False] * 9 + [True, True, False]
    assert found.loc[0, "pooled_lower"] > 25 and found.loc[11].filter(like="pooled").isna().all()
    assert (found.loc[1:10, "pooled_lower"] < -5).all() and (
        found.loc[1:10, "pooled_upper"] > -5
    ).all()
    width, pooled = found["upper"] - found["lower"], found["pooled_upper"] - found["pooled_lower"]
    assert pooled[8] < width[8] / 2


@pytest.mark.slow
def test_a_borrowing_wells_own_samples_count(wells):
    dates = pd.to_datetime(["2010-06-01", "2013-06-01", "2016-06-01", "2019-06-01"])
    leak = pd.DataFrame({"well": 12, "date": dates, "conc": [0.3, 2, 11, 70], "below": False})
    found = jc.trend_table(pd.concat([wells, leak]), "conc", pool="well", **OPTIONS).loc[12]
    assert found["borrowed"] and found["pooled_lower"] > 30


@pytest.mark.slow
def test_copies_of_one_well_tell_it_little(wells):
    one = wells[wells["well"] == 1]
    found = jc.trend_table(
        pd.concat([one.assign(well=k) for k in range(12)]), "conc", pool="well", **OPTIONS
    )
    ratio = (found["pooled_upper"] - found["pooled_lower"]) / (found["upper"] - found["lower"])
    assert ratio.min() > 0.6  # independent wells would give about 0.35


@pytest.mark.slow
def test_analytes_and_scales_stay_apart_in_the_command(wells, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = wells[wells["well"].isin([1, 2, 3, 9])]
    mirrored = rows.assign(analyte="pH", conc=7 - np.log(rows["conc"]) / 1000, below=False)
    pd.concat([rows.assign(analyte="Zn"), mirrored]).to_csv("wells.csv", index=False)
    words = "trend wells.csv conc --time date --flag below --by analyte --pool Well --json"
    words += " --ignore ties"  # the mirrored limits are written as results
    ran = CliRunner().invoke(app, [*words.split(), "--scale", "pH=linear", "--report", "a.html"])
    found = pd.DataFrame(json.loads(ran.stdout)["trends"]).set_index(["analyte", "well"])
    assert found.loc["pH", "pooled_change_a_year"].between(0, 1e-4).all()
    assert found.loc["Zn", "pooled_percent_a_year"].between(-10, 0).all()
    assert (tmp_path / "a.html").read_text("utf-8").count(", borrowed") == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pool": True}, "name the column of wells"),
        ({"pool": "wel"}, "no column 'wel'"),
        ({"pool": "well", "scale": {"3": "linear"}}, "differ in scale"),
    ],
)
def test_bad_pools_are_refused_before_sampling(wells, no_sampling, options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.trend_table(wells, "conc", **OPTIONS, **options)


@pytest.mark.slow
def test_one_well_keeps_its_own_figures(wells):
    with pytest.warns(jc.DataWarning, match="pool .* has no effect"):
        row = jc.trend_table(wells[wells["well"] == 1], "conc", pool="well", **OPTIONS).iloc[0]
    assert row["pooled_lower"] == row["lower"] and not row["borrowed"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_like_trends_halve_the_error_and_unlike_ones_lose_nothing():
    like, unlike = (pooling.scores(8, pooling.Case(spread)) for spread in (0.02, 0.25))
    assert like["pooled"] < like["error alone"] / 2 and unlike["pooled"] < unlike["error alone"]
    assert min(like["hold"], unlike["hold"]) >= 0.9
