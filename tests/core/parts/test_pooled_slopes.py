import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests import oracles

FORMULA = "y ~ x + (1 + x || well)"


@pytest.fixture(scope="module")
def table():
    random, well = np.random.default_rng(0), np.repeat(np.arange(60), 12)
    (level, slope), x = random.normal([[2], [0.5]], [[1], [0.4]], (2, 60)), random.normal(size=720)
    y = level[well] + slope[well] * x + 0.7 * random.normal(size=720)
    return pd.DataFrame(
        {"well": [f"W{n:02}" for n in well], "t": np.arange(720) % 12, "x": x, "y": y}
    )


@pytest.fixture(scope="module")
def fit(table):
    return jc.fit_table(FORMULA, table, time="t", order=0)


def test_the_posterior_agrees_with_statsmodels_mixed_model(table, fit):
    """REML and the posterior differ by much less than their errors, with so many wells."""
    api, own = pytest.importorskip("statsmodels.formula.api"), {"slope": "0 + x"}
    found = api.mixedlm("y ~ x", table, groups="well", re_formula="1", vc_formula=own).fit()
    expected = [
        *found.fe_params,
        found.scale,
        found.cov_re.iloc[0, 0] ** 0.5,
        found.vcomp[0] ** 0.5,
    ]
    expected += [*np.array([*found.random_effects.values()]).T.ravel()]
    ours = jc.summary(fit)
    assert ours.index[[4, 5, 65]].tolist() == [
        "group_slope_sd[x]",
        "group_effect[W00]",
        "group_slope[W00, x]",
    ]
    assert (np.abs(ours["mean"] - expected) / ours["sd"]).max() < 0.2
    np.testing.assert_allclose(ours["sd"][:2], found.bse_fe, rtol=0.06)


def test_arrays_give_the_same_model_and_a_saved_one_opens(table, fit, tmp_path):
    given = {"time": table.t, "group": table.well, "slopes": table.x, "pooled": True}
    jc.save(jc.fit(table.y, table.x, order=0, **given), tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(jc.summary(tmp_path / "fit.nc"), jc.summary(fit))


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_a_well_that_was_never_sampled_is_drawn_from_the_population(table, order):
    fit = jc.fit_table(FORMULA, table, time="t", order=order).sel(chain=[0], draw=[0])
    draw = {name: values.values[0, 0] for name, values in fit["posterior"].items()}
    x = np.array([-2.0, 0, 3])
    cov = draw["group_sd"] ** 2 + draw["group_slope_sd"] ** 2 * np.outer(x, x)
    cov += draw["sigma2"] * oracles.covariance(3, draw.get("rho", ()))
    for found in (
        jc.forecast(fit, X={"x": x}, group="new"),
        jc.predict(fit, {"x": x, "t": [3, 4, 5], "well": ["new"] * 3}),
    ):
        u = found.draws - draw["beta"][0] - draw["beta"][1] * x
        assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], cov)).max() < 4
        assert found.group == "new"


def test_a_table_of_several_wells_is_predicted_in_its_own_order(fit):
    rows = pd.DataFrame({"well": ["W03", "new", "W01", "W03"], "t": 20, "x": [1.0, 0, 2, -1]})
    found, draws = jc.predict(fit, rows), fit["posterior"].stack(sample=("chain", "draw"))
    assert found.summary().index.get_level_values("group").tolist() == rows.well.tolist()
    for place, (well, _, x) in rows[rows.well != "new"].iterrows():
        own = draws.sel(group=well)
        mean = own.beta[0] + own.group_effect + (own.beta[1] + own.group_slope[0]) * x
        assert abs(oracles.z_score(found.draws[:, place] - mean.values)) < 4


@pytest.mark.parametrize("name", ["w03", "W3", "W-03 "])
def test_another_spelling_of_a_well_is_not_taken_for_a_new_one(fit, name):
    with pytest.raises(jc.InputError, match="write 'W03'"):
        jc.forecast(fit, X={"x": [0]}, group=name)


def test_a_name_with_other_numbers_is_a_new_well(fit):
    assert jc.forecast(fit, X={"x": [0]}, group="W1-1").group == "W1-1"


def test_simulated_slopes_have_their_covariance():
    x, group = np.array([1.0, 2, -1, 3]), np.array([0, 1, 0, 1])
    stated = {"beta": 0, "sigma2": 1, "slopes": x, "group_slope_sd": 2, "offset": x}
    u = jc.simulate(4, **stated, group=group, replicates=20_000).latent - x
    cov = np.eye(4) + 4 * np.outer(x, x) * np.equal.outer(group, group)
    assert np.abs(oracles.z_score(u[:, :, None] * u[:, None], cov)).max() < 4


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(1 | well)", {"group_sd"}),
        ("(x || well) - 1", {"group_sd", "group_slope_sd"}),
        ("x + (0 + x | well)", {"group_slope_sd"}),
        ("(1 | well) + (x - 1 | well)", {"group_sd", "group_slope_sd"}),
    ],
)
def test_the_usual_spellings_are_read(table, terms, names):
    prior = jc.Prior(beta_sd=1, sigma2_shape=2, sigma2_scale=1)
    options = {"time": "t", "order": 1, "prior": prior, "draws": 5}
    found = jc.prior_predictive(f"y ~ {terms}", table, **options)["prior"]
    assert {name for name in found if name.endswith("_sd")} == names


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 | well) + (1 | t)", {}, "one kind of group"),
        ("(1 + x | well) + (0 + t | well)", {}, "all correlated, or none"),
        ("(1 | well/t)", {}, "one column"),
        ("(smooth(x) | well)", {}, "fixed size"),
        ("(x | well)", {"group": "t"}, "leave out group"),
        ("(x | well)", {"by": "well"}, "keep one"),
        ("(x | well)", {"where": {"well": "W01"}}, "at least two groups"),
        ("(x | well)", {"method": "gda-msm"}, "not defined with pooled"),
    ],
)
def test_what_cannot_be_pooled_is_refused(table, terms, options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(f"y ~ {terms}", table, time="t", **options)


@pytest.mark.slow
def test_a_well_with_no_detect_mixes_as_the_others_do(table):
    low = table.assign(y=table.y - 6 * (table.well == "W00"))[:240]
    found = jc.summary(jc.fit_table(FORMULA, low, time="t", limit=0.5, order=1))
    assert found.loc[["group_effect[W00]", "group_slope[W00, x]"], "ess_bulk"].min() > 800
