import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.core.model.likelihood import leave_one_out_log_likelihood
from jaxcens.core.model.variables import State
from tests import oracles
from tests.problems import make_problem, padded

INF = np.inf
LOWER = np.array([-INF, 0.3, -INF, 1.0, 0.2, -INF, 0.9, 0.4, -0.5, 1.1, 0.5])
UPPER = np.array([0.0, 0.3, INF, INF, 0.2, -0.4, 0.9, 0.4, 0.5, 1.1, INF])
N, Y = len(LOWER), jc.Censored(LOWER, UPPER)


@pytest.mark.parametrize(
    "model",
    [
        {"rho": []},
        {"rho": [0.6, -0.3, 0.2]},
        {"rho": [0.5, 0.3], "group": np.arange(N) // 4},
        {"tau": 4.0, "time": np.arange(N) ** 1.5},
    ],
)
def test_each_term_matches_the_dense_normal(model):
    found = np.cumsum(jc.log_likelihood(Y, beta=0.2, sigma2=1.3, **model))
    cov, mean = 1.3 * oracles.covariance(N, **model), np.full(N, 0.2)
    for t in range(2, N + 1):
        dense = oracles.log_likelihood(LOWER[:t], UPPER[:t], mean[:t], cov[:t, :t])
        assert found[t - 1] == pytest.approx(dense, abs=0.01)


@pytest.mark.slow
def test_student_t_matches_quadrature():
    y, t = jc.Censored([-INF, 2.5], [-0.5, 2.5]), scipy.stats.t(3)
    exact = scipy.integrate.quad(
        lambda w: (
            t.pdf(
                w,
            )
            * t.pdf(2.5 - 0.6 * w / 0.8)
        ),
        -INF,
        -0.5 * 0.8,
    )[0]
    found = jc.log_likelihood(y, beta=0, sigma2=1, rho=0.6, nu=3).sum()
    assert found == pytest.approx(np.log(exact), abs=0.01)


def test_values_come_back_in_the_users_order():
    model = {"beta": 0, "sigma2": 1, "rho": [0.6, -0.3, 0.2]}
    shuffled = np.random.default_rng(0).permutation(N)
    found = jc.log_likelihood(Y[shuffled], time=shuffled, **model)
    np.testing.assert_allclose(found, jc.log_likelihood(Y, **model)[shuffled])


def test_a_limit_forty_sd_away_is_finite():
    y = jc.Censored([0, 40, 40, 0], [0, INF, INF, 0])
    found = jc.log_likelihood(y, beta=0, sigma2=1, rho=0.5)
    assert np.isfinite(found).all()
    assert found[1] == pytest.approx(scipy.stats.norm.logsf(40))


@pytest.mark.parametrize(
    ("name", "beta", "sigma2", "rho", "total"),
    [
        ("cloud", 4.4, 1.0565, 0.8762, -747.925),
        ("cloud", 4.35, 1.04, [0.736, 0.158], -742.77),
        ("phosphorus", [-4.8257, 0.4252], 0.3112, 0.0913, -140.968),
        ("phosphorus", [-4.837, 0.428], 0.3075, [0.074, 0.118], -139.93),
    ],
)
def test_reference_totals(name, beta, sigma2, rho, total, request):
    found = jc.log_likelihood(**request.getfixturevalue(name), beta=beta, sigma2=sigma2, rho=rho)
    assert found.sum() == pytest.approx(total, abs=0.15)


def test_stored_terms_are_the_full_conditionals(result):
    fit = fitted(result)
    y, w = fit.data.y, fit.augmented()
    beta, sigma2, rho = (fit.draws[name][0, -1] for name in ("beta", "sigma2", "rho"))
    precision = np.linalg.inv(sigma2 * oracles.covariance(len(w), rho))
    mean = w - precision @ (w - fit.data.X @ beta) / np.diag(precision)
    distribution = scipy.stats.norm(mean, np.diag(precision) ** -0.5)
    expected = np.where(y.measured, distribution.logpdf(w), distribution.logcdf(y.upper))[
        ~y.missing
    ]
    np.testing.assert_allclose(fit.log_likelihood[0, -1], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": [0.7, 0.4]}, "not stationary"),
        ({"sigma2": -1}, "sigma2 is -1"),
        ({"beta": [1, 2]}, "one for each of Intercept"),
        ({"time": np.arange(N) ** 1.5}, "give tau"),
        ({"rho": None, "tau": 2}, "give time="),
    ],
)
def test_wrong_parameters_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        jc.log_likelihood(Y, **{"beta": 0, "sigma2": 1, "rho": 0.5} | changes)


@pytest.mark.parametrize("outlier", [2, 300])
def test_student_t_terms_for_leaving_out_match_quadrature(outlier, x64):
    w, weight, t = np.array([0.5, outlier, -1.0]), np.array([1, 1, 0.8]), scipy.stats.t(5)
    state = State(
        np.zeros(1), 1.0, np.array([0.6]), nu=5.0, latent=padded(w), weight=padded(weight, 1)
    )
    found = jax.jit(leave_one_out_log_likelihood)(make_problem(w, innovations="t").series, state)[1]

    def log_joint(value):
        return t.logpdf(value - 0.6 * w[0]) + t.logpdf(w[2] - 0.6 * value)

    total = scipy.integrate.quad(lambda value: np.exp(log_joint(value)), -30, 30)[0]
    assert found == pytest.approx(
        log_joint(outlier) - np.log(total), rel=0.02 if outlier > 9 else 1e-3
    )
