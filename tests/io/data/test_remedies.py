"""A refusal's remedy, followed as it is printed, gives a right answer."""

import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests.tables import observe

pytestmark = [
    pytest.mark.usefixtures("few_programs"),
    pytest.mark.filterwarnings("error::jaxcens.DataWarning"),
    pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning"),
]
W, X = np.random.default_rng(0).normal(size=(2, 30))
ROW, LEVEL = np.arange(30), 5000 + 100 * W


def advised_prior(message):
    return eval(re.search(r"Prior\(.*?\)", str(message))[0], {"Prior": jc.Prior})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "x"),
    [
        (jc.censor(LEVEL, ROW > 1), 2000 + X),
        (jc.censor(LEVEL, ROW < 3), ROW < 3),
        (jc.censor(LEVEL, limit=5400), X),
        (np.full(30, 5000.0), X),
        (5000 + 2 * X, X),
    ],
    ids=["too few", "separated", "all censored", "constant", "exact fit"],
)
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_the_advised_prior_is_on_the_scale_of_the_data(y, x, unit):
    y = (y if isinstance(y, jc.Censored) else jc.censor(y)).transformed(("multiply", unit))
    with pytest.raises(jc.InputError) as refusal:
        jc.fit(y, x)
    beta = jc.fit(y, x, prior=advised_prior(refusal.value))["posterior"]["beta"].values
    level = np.median(beta @ [1, np.median(x * 1.0)]) / unit
    assert level == pytest.approx(5000, rel=0.5 if y.left.all() else 0.2)
    assert np.abs(level - 5000) < 100 or y.left.mean() > 0.9


@pytest.mark.parametrize(
    ("unit", "prior", "message"),
    [
        (1, jc.Prior(beta_sd=10), "Intercept is about 4.99e"),
        (1e-6, jc.Prior(sigma2_shape=2, sigma2_scale=1), "σ² is about"),
    ],
)
def test_a_prior_far_from_the_data_gets_a_warning(unit, prior, message):
    with pytest.warns(jc.DataWarning, match=message) as caught:
        jc.gibbs(LEVEL * unit, prior=prior)
    jc.gibbs(LEVEL * unit, prior=advised_prior(caught[0].message))
    jc.gibbs(LEVEL * unit, prior=prior, ignore="prior")


@pytest.mark.slow
@pytest.mark.parametrize(
    "values", [np.r_[np.zeros(26), -1, 1, 1, 2], np.repeat([3.0, 4, 5, 4, 6], 6)]
)
def test_student_t_on_tied_values_is_refused_and_intervals_fit(values):
    with pytest.raises(jc.InputError, match=r"tied.*no proper posterior.*rounded=1 "):
        jc.fit(values, innovations="t", ignore="ties")
    found = jc.summary(jc.fit(jc.censor(values, rounded=1), innovations="t", nu=4))
    assert 0.005 < found["median"]["sigma2"] < 1


DATED = pd.DataFrame({"y": np.exp(W), "x": X, "day": pd.date_range("2020-01-01", periods=30)})


@pytest.mark.parametrize(
    ("changes", "options", "message", "remedy"),
    [
        ({"y": DATED.y.where(ROW != 3, 0)}, {}, "floor=", {"floor": 0.01}),
        ({"y": DATED.y.astype(object).where(ROW != 3, "ND")}, {}, "limit=", {"limit": 0.01}),
        ({"y": DATED.y.astype(object).where(ROW != 3, "ND")}, {}, "estim", {"limit": "estimate"}),
        (
            {"f": np.where(ROW == 3, "DNQ", "")},
            {"flag": "f"},
            "word to 'left'",
            {"words": {"DNQ": "left"}},
        ),
        (
            {"x": DATED.x.astype(object).where(ROW != 3, "*")},
            {},
            "words=",
            {"words": {"*": "missing"}},
        ),
        ({}, {"freq": "week"}, "freq='uneven'", {"freq": "uneven"}),
        ({}, {"freq": "B"}, "freq='D'", {"freq": "D"}),
        ({"day": ROW // 2, "s": ROW % 2}, {}, "group=", {"group": "s"}),
        ({"day": ROW // 2, "s": ROW % 2}, {}, "where=", {"where": "s=1"}),
        ({"day": ROW**1.5}, {"freq": 1}, "freq='uneven'", {"freq": "uneven"}),
    ],
)
def test_an_option_that_a_refusal_names_works(changes, options, message, remedy):
    table, options = DATED.assign(**changes), {"time": "day"} | options
    with pytest.raises(jc.InputError, match=message):
        observe("log(y) ~ x", table, **options)
    with warnings.catch_warnings(action="ignore"):
        data = observe("log(y) ~ x", table, **options | remedy)
    assert set(data.y.lower[data.y.measured].round(9)) <= set(W.round(9))
    assert data.y.measured.sum() >= 15


@pytest.mark.parametrize(
    ("arguments", "message", "remedy"),
    [
        ({"order": 2, "time": ROW**1.5}, "order=1", {"order": 1}),
        ({"order": 2, "time": ROW**1.5}, "order=0", {"order": 0}),
        (
            {"order": 2, "time": DATED.day[0] + pd.to_timedelta(31 * ROW + ROW % 3, "D")},
            "freq='month'",
            {"freq": "month"},
        ),
        ({"order": 30}, "lower the order", {"order": 2}),
        ({"freq": 1}, "give time=", {"time": ROW}),
        ({"pooled": True}, "give group=", {"group": ROW % 3}),
        ({"pooled": True, "group": ROW, "order": 0}, "leave out pooled", {"pooled": False}),
        ({"nu": 4}, "innovations='t'", {"innovations": "t"}),
        ({"method": "gda-msm", "innovations": "t"}, "method='exact'", {"method": "exact"}),
        ({"X": {"Intercept": ROW * 0 + 1}}, "intercept=False", {"intercept": False}),
        ({"X": np.where(ROW == 4, np.nan, X)}, "make y NaN", {"y": np.where(ROW == 4, np.nan, W)}),
    ],
)
def test_a_model_that_is_refused_is_accepted_with_its_remedy(arguments, message, remedy):
    with pytest.raises(jc.InputError, match=message):
        jc.gibbs(**{"y": W} | arguments)
    assert jc.gibbs(**{"y": W} | arguments | remedy).init(jax.random.key(0)).latent.size >= 30


@pytest.mark.slow
def test_the_prior_advised_for_one_or_two_detects_is_not_overconfident():
    random, x, held = np.random.default_rng(5), np.arange(24) / 4, []
    while len(held) < 80:
        sd = random.uniform(0.5, 1.3)
        values = np.exp(sd * random.normal(size=24))
        y = jc.censor(values, limit=np.exp(1.55 * sd)).log()
        if y.measured.sum() in (1, 2):
            with pytest.raises(jc.InputError) as refusal:
                jc.fit(y, x)
            fit = jc.fit(y, x, prior=advised_prior(refusal.value), progress=False)
            low, high = np.quantile(fit["posterior"]["beta"].values, [0.025, 0.975], (0, 1))
            held.append((low < 0) & (high > 0))
    assert (np.mean(held, 0) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 80)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"m": 1},
        {"repeats": "mean"},
        *(
            {"prior": {name: 2}}
            for name in ("beta_mean", "tau_median", "power_sd", "group_sd_scale")
        ),
    ],
)
def test_an_option_that_does_nothing_warns(options):
    with pytest.warns(jc.DataWarning, match="has no effect"):
        jc.gibbs(W, **options)
    jc.gibbs(W, method="gda-msm", m=1)
