"""The kernel's density, its starts from new data, and its way back to ArviZ."""

import arviz as az
import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")
N, KEY = 40, jax.random.key(0)
RANDOM = np.random.default_rng(0)
X, OTHER_X = RANDOM.normal(size=(2, N))
VALUES, OTHER = 3 + X / 3 + oracles.ar_series(1, N, [0.5]) / 3, 9 + RANDOM.normal(size=N)
Y = jc.censor(VALUES, limit=2.8)
GROUP = np.arange(N) // 10
PARTS = {
    "plain": {},
    "t, an offset": {"innovations": "t", "offset": X**2},
    "known noise": {"noise": np.linspace(0.1, 0.2, N)},
    "outliers, slow": {"noise": True, "outliers": True, "slow": True},
    "ma, sigma": {"ma": 1, "sigma": X},
    "groups": {"group": GROUP, "pooled": True, "slopes": X},
    "boxcox": {"y": Y.boxcox()},
    "a limit": {"y": jc.censor(np.where(Y.left, np.nan, VALUES), Y.left, limit="estimate")},
}


def run(kernel, chains, sweeps, **data):
    def chain(key):
        def sweep(state, key):
            return (kernel.step(key, state, **data)[0],) * 2

        return jax.lax.scan(sweep, kernel.init(key, **data), jax.random.split(key, sweeps))[1]

    return jax.jit(jax.vmap(chain))(jax.random.split(KEY, chains))


@pytest.mark.parametrize("noise", [False, True])
def test_the_log_density_is_the_dense_one_but_for_a_constant(noise):
    prior = jc.Prior(beta_sd=4, sigma2_shape=3, sigma2_scale=1, rho_mean=0.4, rho_sd=0.2)
    kernel = jc.gibbs(Y, X, prior=prior, noise=np.full(N, 0.2) if noise else False)
    gaps = []
    for key in jax.random.split(KEY, 4):
        state = kernel.init(key)
        state = state._replace(latent=state.latent - Y.left * RANDOM.exponential(size=N))
        cov = state.sigma2 * oracles.covariance(N, np.array(state.rho)) + noise * 0.04 * np.eye(N)
        mean = state.beta[0] + state.beta[1] * X
        expected = scipy.stats.multivariate_normal.logpdf(state.latent, mean, cov)
        expected += scipy.stats.norm.logpdf(state.beta, 0, 4).sum()
        expected += scipy.stats.invgamma.logpdf(state.sigma2, 3)
        expected += scipy.stats.norm.logpdf(state.rho[0], 0.4, 0.2)
        gaps.append(kernel.log_density(state) - expected)
    assert np.ptp(gaps) < 1e-6
    slope = jax.grad(kernel.log_density)(state)
    assert all(np.isfinite(value).all() for value in slope.values()) and slope.beta.any()
    for wrong in ({"rho": state.rho + 2}, {"sigma2": -1.0}, {"latent": state.latent + 9 * Y.left}):
        assert kernel.log_density(state._replace(**wrong)) == -np.inf


def test_a_start_from_new_data_lies_near_them():
    kernel = jc.gibbs(Y, X)
    state = jax.jit(kernel.init)(KEY, 100 * OTHER, OTHER_X)
    np.testing.assert_allclose(state.latent, 100 * OTHER)
    assert abs(state.beta[0] - 900) < 150 and 1e3 < state.sigma2 < 1e5


def test_kernels_of_one_shape_share_a_program():
    traced = []
    start = jax.jit(lambda kernel: traced.append(1) or kernel.init(KEY))
    kernels = jc.gibbs(VALUES, X), jc.gibbs(OTHER, OTHER_X)
    np.testing.assert_allclose([start(kernel).latent for kernel in kernels], [VALUES, OTHER])
    assert len(traced) == 1
    rebuilt = jax.tree.map(lambda _, second: second, *kernels)
    with pytest.raises(jc.InputError, match="that gibbs returned"):
        rebuilt.to_inference_data(None)


@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning", "ignore::jaxcens.ConvergenceWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "plain")) for name in PARTS]
)
def test_new_data_for_every_part_lead_to_the_result_of_fit(name):
    given = {"y": Y, "X": X} | PARTS[name]
    data = {k: v for k, v in given.items() if k != "group" and not isinstance(v, int | str)}
    first = {k: v[::-1] for k, v in data.items()}
    kernel = jc.gibbs(**given | first)
    states = jax.tree.map(lambda x: x[:, 300:], run(kernel, 8, 900, **data))
    found, expected = kernel.to_inference_data(states, **data), jc.fit(**given, chains=8)
    assert np.isfinite(kernel.log_density(jax.tree.map(lambda x: x[0, 0], states), **data))
    assert set(found) == set(expected)
    for group in ("posterior", "log_likelihood", "imputed"):
        for variable in expected[group].data_vars:
            each = [np.arcsinh(one[group][variable].values).mean(1) for one in (found, expected)]
            assert np.abs(oracles.z_score(each[0] - each[1])).max() < 8  # t, with 7 degrees
    assert list(az.summary(found).index) == list(az.summary(expected).index)
    with pytest.warns(jc.DataWarning, match="of other data"):
        assert list(kernel.to_inference_data(states)) == ["posterior"]


@pytest.mark.parametrize(
    ("prior", "options", "said"),
    [
        ({"rho_mean": 0.5}, {}, "give rho_sd"),
        ({"rho_sd": [0.1, 0.2]}, {}, "one a lag"),
        ({"rho_mean": 3, "rho_sd": 0.1}, {}, "lower rho_sd"),
        ({"rho_sd": 0.1}, {"time": np.arange(N) ** 1.5}, "give tau_median"),
        ({"nu_rate": 1e4}, {"innovations": "t"}, "lower nu_rate"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(prior, options, said):
    with pytest.raises(jc.InputError, match=said):
        jc.gibbs(Y, prior=prior, **options)


def test_the_density_has_nus_prior_only_where_nu_is_estimated():
    def density(value, **options):
        kernel = jc.gibbs(Y, innovations="t", prior={"nu_rate": 1}, ignore="prior", **options)
        state = jc.gibbs(Y, innovations="t").init(KEY)
        return kernel.log_density(state._replace(nu=value))

    with pytest.warns(jc.DataWarning, match="nu is fixed"):
        fixed = density(30.0, nu=4) - density(4.0, nu=4)
    assert density(30.0) - density(4.0) - fixed == pytest.approx(np.log(30 / 4) - 26)
    assert density(1.5) == -np.inf


def test_a_stated_centre_does_not_tilt_the_kernels_power():
    """The density about that centre is the one about the mean, times the change of variables."""
    y = jc.simulate(N, beta=6, sigma2=1, power=0.5, censoring=0, replicates=None).y
    stated, plain = (jc.gibbs(one, order=0) for one in (y, jc.censor(np.exp(y.lower)).boxcox()))
    centre, gaps = y.lower.mean(), []
    for key in jax.random.split(KEY, 3):
        state = plain.init(key)
        slope = np.exp(state.power * centre)
        shift = (slope - 1) / state.power - slope * centre
        moved = state._replace(beta=shift + slope * state.beta, sigma2=slope**2 * state.sigma2)
        gaps.append(stated.log_density(moved) + 3 * np.log(slope) - plain.log_density(state))
    assert np.ptp(gaps) < 1e-6
