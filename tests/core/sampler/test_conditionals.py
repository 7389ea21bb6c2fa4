"""Each step against its distribution written with dense matrices."""

import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.core.model import process
from jaxcens.core.model.band import whiten
from jaxcens.core.model.variables import State
from jaxcens.core.numerics import linear
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import conditionals, latent
from jaxcens.core.sampler.problem import Plan
from tests import oracles
from tests.problems import EVERY_MOVE, PLAIN, make_problem, padded

pytestmark = pytest.mark.usefixtures("x64")
N, COUNT, LEVEL = 10, 20_000, 1e-3
X = np.column_stack([np.ones(N), np.linspace(-1, 2, N)])
W = 1 + oracles.ar_series(0, N, [0.7])
STATE = State(np.array([0.8, 0.1]), np.float64(1.3), np.array([0.5, 0.3]), latent=padded(W))
COV = oracles.covariance(N, STATE.rho)
U = W - X @ STATE.beta


def draws(step, repeats=1, state=STATE):
    def chain(key):
        def once(state, key):
            return step(Stream(key, np.float64, 64), state), None

        return jax.lax.scan(once, state, jax.random.split(key, repeats))[0]

    return jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), COUNT)))


def is_standard_normal(values, mean, cov):
    white = np.linalg.solve(np.linalg.cholesky(cov), (values - mean).T)
    return (
        min(
            scipy.stats.kstest(z, "norm").pvalue for z in [*white, white.sum(0) / len(white) ** 0.5]
        )
        > LEVEL
    )


@pytest.mark.parametrize("prior", [{}, {"beta_sd": 0.5}, {"beta_sd": 0.5, "conjugate": True}])
def test_beta(prior):
    relaxation = 0.6 * (
        "conjugate" in prior
    )  # which keeps the distribution, once a chain has reached it
    problem = make_problem(W, X[:, 1], order=2, prior=jc.Prior(beta_mean=2, **prior))

    def step(random, state):
        band = process.weighted_band(problem.series, state)
        products = linear.gram(whiten(band, conditionals.columns(problem.series, state)))
        return conditionals.draw_beta(random, problem.prior, state, products, relaxation)

    own = prior.get("beta_sd", np.inf) ** -2 / (STATE.sigma2 if "conjugate" in prior else 1)
    weighted = np.linalg.solve(STATE.sigma2 * COV, X).T
    cov = np.linalg.inv(weighted @ X + own * np.eye(2))
    found = draws(step, 30 if relaxation else 1).beta
    assert is_standard_normal(found, cov @ (weighted @ W + 2 * own), cov)
    assert not is_standard_normal(found, cov @ (weighted @ W + 2 * own), 1.2 * cov)


@pytest.mark.parametrize("conjugate", [False, True])
def test_sigma2(conjugate):
    prior = jc.Prior(beta_sd=0.5, conjugate=conjugate, sigma2_shape=2, sigma2_scale=3)
    problem = make_problem(W, X[:, 1], order=2, prior=prior)

    def step(random, state):
        squares = conditionals.sum_of_squares(problem.series, state)
        return conditionals.draw_sigma2(random, problem.prior, state, N, squares)

    scale = 3 + U @ np.linalg.solve(COV, U) / 2 + conjugate * (STATE.beta**2).sum() / 0.5
    found, shape = draws(step).sigma2, 2 + N / 2 + conjugate
    assert scipy.stats.kstest(found, scipy.stats.invgamma(shape, 0, scale).cdf).pvalue > LEVEL
    assert scipy.stats.kstest(found, scipy.stats.invgamma(shape + 0.5, 0, scale).cdf).pvalue < LEVEL


@pytest.mark.parametrize("tuning", [PLAIN, EVERY_MOVE])
def test_rho(tuning):
    problem = make_problem(W, X[:, 1], order=1, tuning=tuning)
    problem, start = jax.device_put((problem, STATE._replace(rho=np.array([0.5]))))
    found = draws(lambda random, s: conditionals.draw_rho(random, problem, s)[0], 60, start).rho[
        :, 0
    ]
    grid = np.linspace(-0.9999, 0.9999, 2001)
    covs = STATE.sigma2 * oracles.covariance(N, grid[:, None])
    density = np.array([scipy.stats.multivariate_normal.logpdf(U, cov=cov) for cov in covs])
    assert oracles.follows_density(found, grid, density) > LEVEL
    without_determinant = density - np.log1p(-(grid**2)) / 2
    assert oracles.follows_density(found, grid, without_determinant) < LEVEL


def latent_problem(row, low, high, **options):
    lower, upper = W.copy(), W.copy()
    lower[row], upper[row] = low, high
    return jax.device_put(make_problem(jc.Censored(lower, upper), X[:, 1], order=2, **options))


def truncated(row, given, low, high):
    given = np.array(given, int)
    (mean,), ((variance,),) = oracles.conditional(
        X @ STATE.beta, STATE.sigma2 * COV, [row], given, W[given]
    )
    sd = np.sqrt(variance)
    return scipy.stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


@pytest.mark.parametrize(("row", "low", "high"), [(0, -np.inf, 1), (4, 0, np.inf), (N - 1, -1, 2)])
def test_latent_value_depends_on_past_and_future(row, low, high):
    problem = latent_problem(row, low, high)
    found = draws(lambda random, state: latent.draw_latent(random, Plan(), problem, state)).latent
    distribution = truncated(row, np.delete(range(N), row), low, high)
    assert scipy.stats.kstest(found[:, row], distribution.cdf).pvalue > LEVEL
    assert (np.delete(found, row, 1) == np.delete(STATE.latent, row)).all()


@pytest.mark.parametrize("m", [1, 5])
def test_paper_imputes_the_mean_of_m_draws_given_the_past(m):
    problem = latent_problem(4, 0, np.inf, method="gda-msm")
    found = draws(lambda random, s: latent.impute_from_past(random, Plan(m=m), problem, s)).latent[
        :, 4
    ]
    distribution = truncated(4, range(4), 0, np.inf)
    assert abs(oracles.z_score(found, distribution.mean())) < 4
    assert abs(oracles.z_score((found - distribution.mean()) ** 2, distribution.var() / m)) < 4


@pytest.mark.parametrize("shape", [1, 1.5, 7, 5e5])
def test_gamma_noise(shape):
    found = Stream(jax.random.key(0), np.float64, 0).gamma(np.float64(shape), 200_000)
    assert scipy.stats.kstest(found, scipy.stats.gamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize("size", [1, 4, 9])
def test_gaussian_has_the_stated_moments(size):
    random = np.random.default_rng(size)
    factor, term = random.normal(size=(size, 2 * size)), random.normal(size=size)
    cov = np.linalg.inv(factor @ factor.T)
    step = jax.jit(jax.vmap(linear.gaussian, (0, None, None)))
    mean, *moved = np.asarray(step(np.eye(size + 1, size, -1), factor @ factor.T, term))
    np.testing.assert_allclose(mean, cov @ term)
    np.testing.assert_allclose((moved - mean).T @ (moved - mean), cov, atol=1e-12)
