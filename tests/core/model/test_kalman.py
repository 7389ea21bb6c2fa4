"""The filter, the smoother and the likelihood beneath noise, against dense matrices."""

import functools

import jax
import numpy as np
import pytest
import scipy.stats

import jaxcens as jc
from jaxcens.core.model import kalman
from jaxcens.core.model.variables import State
from jaxcens.core.tunings import compiling
from jaxcens.run.packing import pick, stack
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


SLOW_TAU, SLOW_VARIANCE = 9.0, 0.6


@pytest.mark.parametrize(
    ("rho", "slow", "parallel"),
    [
        ([], False, False),
        ([0.8], False, True),
        ([0.8], True, False),
        ([0.5, -0.3], True, True),
        ([0.5, -0.3, 0.2], False, False),
        ([0.3, 0.2, -0.1, 0.1, 0.2, -0.2], False, False),
    ],
)
def test_the_filter_and_smoother_match_dense_conditioning(rho, slow, parallel):
    rows = {"noise": SDS, "repeats": "keep", "freq": 1}
    series = make_problem(VALUES, time=STEP, order=len(rho), rows=rows, slow=slow).series
    state, parts = State(np.zeros(1), np.float64(1), np.array(rho, float)), 2 + slow
    state = state._replace(slow_sd=SLOW_VARIANCE**0.5, slow_tau=SLOW_TAU)

    @compiling.Program
    def run(series, state, errors, normals):
        model = kalman.state_space(series, state)
        found = kalman.Filter.of(model, parallel)
        return (
            jax.vmap(lambda z: found.draw_signal(errors, z))(normals),
            jax.vmap(lambda z: kalman.simulate(model, z))(normals),
            found.given_the_others(errors),
            kalman.likelihood_sums(model, errors, parallel),
        )

    # A draw is linear in its normals, so unit vectors give its covariance exactly.
    normals = np.eye(parts * (N + 2) + 1, parts * (N + 2), -1).reshape(-1, parts, N + 2)
    found = run(series, state, padded(np.nan_to_num(VALUES)), normals)
    draws, simulated, left_out, sums = jax.device_get(found)
    signal = signal_covariance(rho) + slow * SLOW_VARIANCE * oracles.covariance(
        N, (), SLOW_TAU, STEP
    )
    cov = (signal + np.diag(SDS**2))[np.ix_(SEEN, SEEN)]
    np.testing.assert_allclose(simulated[:, SEEN].T @ simulated[:, SEEN], cov, atol=1e-10)
    squares = VALUES[SEEN] @ np.linalg.solve(cov, VALUES[SEEN])
    np.testing.assert_allclose(sums, [squares, np.linalg.slogdet(cov)[1]])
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


@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-9), ("float32", 2e-4)])
@pytest.mark.parametrize("memory", [{"rho": (), "tau": 40.0}, {"rho": (1.2, -0.25)}])
@pytest.mark.slow
def test_logarithmic_depth_gives_what_the_serial_filter_does(memory, dtype, error):
    random = np.random.default_rng(0)
    y = np.where(random.random(716) < 0.1, np.nan, oracles.ar_series(0, 716, [0.9]))
    time = np.cumsum(random.exponential(size=716) if "tau" in memory else random.random(716) < 0.9)
    rows = {"noise": True, "repeats": "keep", "freq": "uneven" if "tau" in memory else 1}
    series = make_problem(y, time=time, order=len(memory["rho"]) or 1, rows=rows).series
    state = State(np.zeros(1), 1.0, noise_sd=0.3, **{k: np.array(v) for k, v in memory.items()})
    given = series, state, padded(np.nan_to_num(y)), random.normal(size=(2, 718))

    @functools.partial(compiling.Program, static=1)
    def run(parallel, series, state, errors, normals):
        found = kalman.Filter.of(kalman.state_space(series, state), parallel)
        whitened = found.whiten(jax.numpy.stack([errors, normals[0]]))
        return whitened, found.draw_signal(errors, normals), *found.given_the_others(errors)

    serial, parallel = run(False, *given), run(True, *pick(stack([given], dtype), 0))
    for expected, found in zip(serial, parallel, strict=True):
        assert found.dtype == dtype
        np.testing.assert_allclose(found, expected, rtol=error, atol=error)


@pytest.mark.parametrize(("limit", "error"), [(None, 1e-9), (-0.4, 0.01)])
@pytest.mark.parametrize("sd", [0.6, SDS])
def test_the_likelihood_matches_the_dense_one(limit, error, sd):
    y, rho = jc.censor(VALUES, limit=limit), [0.6, 0.2]
    found = jc.log_likelihood(y, beta=0.1, sigma2=0.7, rho=rho, noise_sd=sd, **ROWS)
    cov = signal_covariance(rho, 0.7) + np.eye(N) * sd**2
    expected = oracles.log_likelihood(y.lower, y.upper, np.full(N, 0.1), cov)
    assert found.sum() == pytest.approx(expected, abs=error)
    assert found[MISSING] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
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
