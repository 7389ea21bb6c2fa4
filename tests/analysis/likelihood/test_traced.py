"""The likelihood under `jax.grad`, `jit` and `vmap`, against dense ones."""

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from tests import oracles

N = 24
RANDOM = np.random.default_rng(0)
X, VALUES = RANDOM.normal(size=N), 1 + oracles.ar_series(1, N, [0.5])
GAPPY = np.where(np.isin(np.arange(N), [0, 7, 8]), np.nan, VALUES)
TIME, GROUP = RANDOM.uniform(0, 30, N), np.arange(N) // 12
BASE = {"beta": [0.8, 0.3], "sigma2": 1.3}
LIMITED = jc.censor(GAPPY, floor=0.2, ceiling=1.8)
ROUNDED = jc.Censored(np.floor(VALUES), np.where(X > 0, np.floor(VALUES), np.ceil(VALUES)))


def dense(y, beta, sigma2, rho=(), tau=None, noise_sd=0, slow_sd=0, slow_tau=1, **rows):
    y, time = jc.censor(y) if isinstance(y, np.ndarray) else y, rows.get("time", np.arange(N))
    cov = sigma2 * oracles.covariance(N, rho, tau, time, rows.get("group"))
    cov = cov + np.eye(N) * noise_sd**2 + slow_sd**2 * oracles.covariance(N, (), slow_tau, time)
    mean = beta[0] + beta[1] * X
    if len(rho) or tau:
        return oracles.log_likelihood(y.lower, y.upper, mean, cov)
    return independent(y, scipy.stats.norm(mean, np.sqrt(np.diag(cov))))


def independent(y, law):
    return np.log(np.where(y.measured, law.pdf(y.lower), law.cdf(y.upper) - law.cdf(y.lower))).sum()


def assert_agrees(ours, oracle, point, tolerance=1e-6):
    flat, unravel = jax.flatten_util.ravel_pytree(jax.tree.map(float, point))
    value, gradient = jax.jit(jax.value_and_grad(lambda v: ours(**unravel(v)).sum()))(flat)

    def at(v):
        return oracle(**jax.tree.map(float, unravel(v)))

    differences = [(at(flat + step) - at(flat - step)) / 2e-5 for step in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(value, at(flat), rtol=tolerance)
    np.testing.assert_allclose(gradient, differences, rtol=tolerance, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "point", "fixed"),
    [
        (VALUES, {"rho": [0.5, -0.2]}, {"group": GROUP}),
        (GAPPY, {"rho": [0.5, -0.2]}, {}),
        (GAPPY, {"rho": [0.6], "noise_sd": 0.4, "slow_sd": 0.5, "slow_tau": 9}, {}),
        (GAPPY, {"tau": 2, "noise_sd": 0.4}, {"time": TIME}),
        (LIMITED, {}, {}),
        (LIMITED, {"beta": [0.2, 0]}, {}),  # the mean is at the limit
        (LIMITED, {}, {"noise_sd": np.linspace(0.1, 1, N)}),
        (ROUNDED, {}, {}),
    ],
)
def test_the_gradient_is_that_of_a_dense_likelihood(y, point, fixed, x64):
    assert_agrees(
        lambda **given: jc.log_likelihood(y, X, **given, **fixed),
        lambda **given: dense(y, **given, **fixed),
        BASE | point,
    )


@pytest.mark.slow
def test_student_t_rows_have_their_gradient(x64):
    def oracle(y, beta, sigma2, nu):
        return independent(y, scipy.stats.t(nu, beta[0] + beta[1] * X, np.sqrt(sigma2)))

    for y in (jc.censor(GAPPY), LIMITED):
        assert_agrees(
            lambda y=y, **given: jc.log_likelihood(y, X, **given),
            lambda y=y, **given: oracle(y, **given),
            BASE | {"nu": 4},
        )


def test_a_censored_student_t_row_has_its_chance_for_any_tails_and_at_any_distance(x64):
    lower, upper = np.array([[-np.inf, -np.inf, -np.inf, -3, 0.5], [-30, 0, 4, 2, 0.6]])
    y, nu = jc.Censored(lower, upper), np.array([1.5, 4, 30, 2000])
    found = jax.vmap(lambda nu: jc.log_likelihood(y, beta=0, sigma2=1, nu=nu))(nu)
    t = scipy.stats.t(nu[:, None])
    np.testing.assert_allclose(found, np.log(t.cdf(upper) - t.cdf(lower)), atol=1e-6, rtol=0)


def test_a_power_has_the_gradient_of_the_plain_likelihood(x64):
    def ours(**given):
        return jc.log_likelihood(y, X, **given)

    y = jc.censor(np.exp(GAPPY), limit=1.2).boxcox()
    assert_agrees(ours, lambda **given: ours(**given).sum(), BASE | {"power": 0.3})


def test_vmap_gives_the_plain_rows_in_single_precision_and_nan_out_of_range():
    def rows(rho, sigma2):
        return jc.log_likelihood(VALUES, beta=1, sigma2=sigma2, rho=rho, time=np.arange(N)[::-1])

    found = jax.vmap(rows)(jnp.array([0.5, -0.3, 1.2, 0.5]), jnp.array([1.0, 2, 1, -1]))
    np.testing.assert_allclose(found[:2], [rows(0.5, 1), rows(-0.3, 2)], rtol=1e-5)
    assert np.isnan(found[2:]).all() and np.isnan(jax.grad(lambda r: rows(r, 1).sum())(1.2))


def test_a_result_lends_its_other_parameters(few_programs, x64):
    fit = jc.fit(VALUES, X, draws=500)
    assert_agrees(
        lambda beta: jc.log_likelihood(fit, beta=beta),
        lambda beta: jc.log_likelihood(fit, beta=beta).sum(),
        {"beta": [0.8, 0.3]},
    )


@pytest.mark.parametrize(
    ("y", "given", "message"),
    [
        (LIMITED, {"rho": 0.5}, "censored rows and correlated errors"),
        (LIMITED, {"noise_sd": 1, "slow_sd": 1, "slow_tau": 5}, "censored rows and correlated"),
        (LIMITED, {"noise_sd": 1, "time": np.arange(N) // 2, "repeats": "keep"}, "censored rows"),
        (GAPPY, {"rho": 0.5, "nu": 4}, "missing rows and correlated Student-t"),
        (VALUES, {"rho": 0.5, "noise_sd": 1, "noise_nu": 4}, "Student-t tails together with"),
    ],
)
def test_it_is_refused_where_it_needs_particles(y, given, message):
    with pytest.raises(jc.InputError, match=f"{message}.*cannot be traced"):
        jax.grad(lambda b: jc.log_likelihood(y, beta=b, sigma2=1, **given).sum())(0.5)


def test_traced_data_are_refused():
    with pytest.raises(jc.InputError, match="Only the parameters"):
        jax.jit(lambda y: jc.log_likelihood(y, beta=0, sigma2=1))(VALUES)
