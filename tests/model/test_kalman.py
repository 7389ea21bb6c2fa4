"""The filter, the smoother and the likelihood beneath noise, against dense matrices."""

import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.model import kalman, long_lags, process
from jaxcens.model.variables import State
from jaxcens.numerics import compiling
from tests import oracles
from tests.problems import make_problem, padded

pytestmark = pytest.mark.usefixtures("x64")
STEP = np.array([0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 7, 7, 8, 9])
N, SDS, MISSING = len(STEP), np.linspace(0.3, 1.1, len(STEP)), [2, 5, 13]
SEEN = np.setdiff1d(np.arange(N), MISSING)
VALUES = np.random.default_rng(0).normal(size=N)
VALUES[MISSING] = np.nan
ROWS = {"time": STEP, "repeats": "keep"}


def signal_covariance(rho, sigma2=1.0):
    return sigma2 * oracles.covariance(10, rho)[np.ix_(STEP, STEP)]


@pytest.mark.parametrize("rho", [[], [0.8], [0.5, -0.3, 0.2], [0.3, 0.2, -0.1, 0.1, 0.2, -0.2]])
def test_the_smoother_matches_dense_conditioning(rho):
    rows = {"noise": SDS, "repeats": "keep", "freq": 1}
    series = make_problem(VALUES, time=STEP, order=len(rho), rows=rows).series
    state = State(np.zeros(1), np.float64(1), np.array(rho, float))

    @compiling.Program
    def run(series, state, errors, normals):
        law = kalman.law_of(series, state, process.process_band(series, state))
        draws = jax.vmap(lambda z: kalman.draw_signal(law, errors, z))(normals)
        return draws, kalman.given_the_others(law, errors)

    # The draw is linear in its normals, so unit vectors give its covariance exactly.
    normals = np.eye(2 * N + 5, 2 * N + 4, -1).reshape(-1, 2, N + 2)
    draws, left_out = jax.device_get(run(series, state, padded(np.nan_to_num(VALUES)), normals))
    signal = signal_covariance(rho)
    both = np.block([[signal, signal], [signal, signal + np.diag(SDS**2)]])
    mean, cov = oracles.conditional(np.zeros(2 * N), both, np.arange(N), N + SEEN, VALUES[SEEN])
    root = (draws[1:] - draws[0])[:, :N]
    np.testing.assert_allclose(draws[0, :N], mean, atol=1e-10)
    np.testing.assert_allclose(root.T @ root, cov, atol=1e-10)
    for row in SEEN:
        others = SEEN[row != SEEN]
        expected = oracles.conditional(np.zeros(N), both[N:, N:], [row], others, VALUES[others])
        expected = np.hstack([*map(np.ravel, expected)])
        np.testing.assert_allclose(np.array(left_out)[:, row], expected, atol=1e-10)


@pytest.mark.parametrize("rho", [[0.5, 0.2], [0.3, 0.2, -0.1, 0.1, 0.2, -0.2]])
def test_scaled_correlations_are_those_of_the_new_process(rho):
    partial = long_lags.scale_correlations(process.partial_autocorrelations(np.array(rho)), 0.7)
    old, new = (
        oracles.autocovariance(r, len(rho) + 1) for r in (rho, process.from_partial(partial))
    )
    np.testing.assert_allclose(new[1:] / new[0], 0.7 * old[1:] / old[0])


@pytest.mark.parametrize(("limit", "error"), [(None, 1e-9), (-0.4, 0.01)])
@pytest.mark.parametrize("sd", [0.6, SDS])
def test_the_likelihood_matches_the_dense_one(limit, error, sd):
    y, rho = jc.censor(VALUES, limit=limit), [0.6, 0.2]
    found = jc.log_likelihood(y, beta=0.1, sigma2=0.7, rho=rho, noise_sd=sd, **ROWS)
    cov = signal_covariance(rho, 0.7) + np.eye(N) * sd**2
    expected = oracles.log_likelihood(y.lower, y.upper, np.full(N, 0.1), cov)
    assert found.sum() == pytest.approx(expected, abs=error)
    assert found[MISSING] == pytest.approx(0, abs=1e-9)


def test_the_student_t_likelihood_matches_an_average_over_weights():
    time, y = np.array([0, 0, 0.4, 2, 2.1, 5]), np.array([0.3, 0.9, -0.5, 4.0, 3.2, 0.1])
    step, nu = np.array([0, 0, 1, 2, 3, 4]), 4
    found = jc.log_likelihood(
        y, beta=0, sigma2=0.8, tau=1.5, nu=nu, noise_sd=0.5, time=time, repeats="keep"
    )
    root = np.linalg.cholesky(0.8 * oracles.covariance(5, tau=1.5, time=np.unique(time)))[step]
    weights = np.random.default_rng(0).gamma(nu / 2, 2 / nu, (400_000, 1, 5))
    cov = (root / weights) @ root.T + 0.25 * np.eye(6)
    squares = np.linalg.solve(cov, np.broadcast_to(y[:, None], (len(cov), 6, 1)))[..., 0] @ y
    density = np.exp(-(squares + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2)
    assert abs(np.exp(found.sum()) - density.mean()) < 4 * scipy.stats.sem(density)
