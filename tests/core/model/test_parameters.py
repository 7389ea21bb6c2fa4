import dataclasses

import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.prediction.prior_draws import draw_prior
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.base.settings import Settings
from jaxcens.core.model.parameters import LOG, Parameter, Unconstrained
from jaxcens.core.model.variables import State
from jaxcens.core.parts import EVERY_PART, model_of
from jaxcens.io.data.arrange import arrange
from jaxcens.run.packing import pick
from jaxcens.run.preparation import prepare
from jaxcens.run.runner import Run
from tests import oracles


@pytest.mark.parametrize(("nu", "size"), [(None, 6), (5, 5)])
def test_the_free_vector_holds_what_is_estimated_and_is_undone(nu, size, x64):
    state = State(np.array([1.0, -2]), np.array(3.0), np.array([0.5, 0.3]), nu=np.array(5.0))
    model = model_of(Settings(order=2, innovations="t", nu=nu))
    form = Unconstrained.of(model, state)
    assert form.flat(state).tolist() == [1, -2, 3, 0.5, 0.3, 5][:size]
    jax.tree.map(np.testing.assert_allclose, form.state(form.free(state)), state)


def everything(uneven, **options):
    """Observations and settings of a model with every parameter that can join the others."""
    random = np.random.default_rng(0)
    w, time = random.normal(size=40), np.cumsum(random.uniform(1, 3, 40))
    rows, X = {"time": time} if uneven else {}, random.normal(size=(40, 4))
    y = jc.censor(w, w < -0.5, "estimate")
    if "outliers" in options:
        y = jc.censor(np.exp(np.maximum(w, -0.5)), w < -0.5).boxcox()
    rows |= {"sigma": np.arange(40) % 2 * 4, "slopes": np.arange(40) % 2}
    data = arrange(y, X, group=np.arange(40) // 10, noise="ma" not in options, **rows)
    data = dataclasses.replace(data, smooths={"first": (2, 3), "second": (4,)})
    proper = {"beta_mean": 0.3, "beta_sd": 2, "sigma2_shape": 3, "sigma2_scale": 2}
    prior = jc.Prior(
        tau_median=5, slow_tau_median=30, group_sd_scale=0.7, limit_range=(-3, 1), **proper
    )
    return data, Settings(pooled=True, prior=prior, **options)


_MODELS = [
    {"uneven": True, "innovations": "t"},
    {"uneven": False, "innovations": "t", "order": 2, "random_walk": True},
    {"uneven": True, "outliers": True, "slow": True},
    {"uneven": False, "order": 2, "ma": 1, "correlated": True},
]
MODELS = pytest.mark.parametrize("model", _MODELS)
# These join few others. The joint-distribution tests and NumPyro check their priors.
APART = {"seasonal_rho", "phi", "predictor_beta", "predictor_sd", "predictor_rho"}


def test_those_models_have_every_parameter_between_them():
    states = (draw_prior(np.random.default_rng(0), *everything(**model), 1) for model in _MODELS)
    found = {p.name for state in states for p in EVERY_PART.present(state)}
    assert found == set(EVERY_PART.parameters) - APART


@MODELS
def test_every_parameter_has_its_stated_prior(model):
    data, settings = everything(**model)
    s = draw_prior(np.random.default_rng(0), data, settings, 2000)
    variance = s.sigma2 * oracles.autocovariance(s.rho, 1)[:, 0]
    noise_sd, distributions = s.get("noise_sd", np.nan), scipy.stats
    share = noise_sd**2 / (noise_sd**2 + variance)
    nu, sd = distributions.gamma(2, scale=10), distributions.halfcauchy(scale=0.7)

    def tails(values):
        return distributions.uniform(nu.cdf(2), nu.sf(2)), nu.cdf(values), nu.logpdf(values)

    slow = s.get("slow_sd", np.nan) ** 2
    slow = slow / (slow + variance + noise_sd**2)
    # Each parameter's distribution, the values that have it, and the log Jacobian from those.
    stated = {
        "beta": (distributions.norm(0.3, 2), s.beta[:, :2], 0),
        "sigma2": (distributions.invgamma(3, scale=2), s.sigma2, 0),
        "rho": (distributions.uniform(-1, 2), s.rho[:, :1] / (1 - s.rho[:, 1:]), 0),
        "tau": (distributions.lognorm(2, scale=5), s.tau, 0),
        "noise_sd": (distributions.uniform(), share, np.log(share * (1 - share) / noise_sd)),
        "nu": s.nu is not None and tails(s.nu),
        "noise_nu": "noise_nu" in s and tails(s.noise_nu),
        "slow_sd": "slow_sd" in s
        and (distributions.beta(1, 3), slow, np.log(slow * (1 - slow) / s.slow_sd)),
        "slow_tau": (distributions.lognorm(0.5, scale=30), s.get("slow_tau"), 0),
        "power": (distributions.norm(0.25, 0.5), s.power, 0),
        "group_sd": (sd, s.group_sd, 0),
        "smooth_sd": (sd, s.smooth_sd, 0),
        "theta": (distributions.uniform(-1, 2), s.theta, 0),
        "sigma_beta": (distributions.norm(0, 0.5), s.get("sigma_beta"), 0),
        "group_slope_sd": (distributions.halfcauchy(scale=1.4), s.group_slope_sd, 0),
        "group_slope": (distributions.norm(), s.group_slope / s.group_slope_sd[:, None], None),
        "walk_sd": "walk_sd" in s
        and (distributions.lognorm(2, scale=2), s.walk_sd / s.sigma2**0.5, -np.log(s.sigma2) / 2),
        "group_corr": (distributions.uniform(-1, 2), s.get("group_corr"), 0),
        "limit": (distributions.uniform(-3, 4), s.limit, 0),
        "group_effect": (distributions.norm(), s.group_effect / s.group_sd[:, None], None),
    }
    assert set(stated) == set(EVERY_PART.parameters) - APART
    draws, none = pick(s, np.newaxis), np.empty((1, 2000, 4, settings.order))
    found = jc.log_prior(Fitted(data, settings, draws, np.ones((1, 2000)), none))["log_prior"]
    assert set(found) == {p.name for p in EVERY_PART.present(s)} - {"group_effect", "group_slope"}
    for parameter in EVERY_PART.present(s):
        distribution, values, jacobian = stated[parameter.name]
        assert distributions.kstest(values.ravel(), distribution.cdf).pvalue > 1e-3, parameter.name
        if jacobian is not None:
            expected = distribution.logpdf(values).reshape(2000, -1).sum(1) + jacobian
            assert np.ptp(found[parameter.name].values - expected) < 1e-8, parameter.name


def test_a_parameter_cannot_be_described_without_a_prior():
    with pytest.raises(TypeError, match="log_prior"):
        Parameter("new", start=lambda _: 1.0, unconstrained=LOG)


@MODELS
def test_every_parameter_starts_dispersed(model, x64):
    data, settings = everything(**model)
    run = Run(prepare([data], settings), settings, np.arange(1), 1)
    problem, _, starts, _ = run.arguments(run.batches()[0])
    for parameter in EVERY_PART.present(starts):
        assert np.std(getattr(starts, parameter.name), 0).min() > 0.01, parameter.name
    if starts.limit is not None:
        assert (starts.latent[:, problem.series.unknown_limit] <= starts.limit[:, None]).all()
