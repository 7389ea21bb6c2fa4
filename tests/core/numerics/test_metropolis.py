import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcens.core.numerics.metropolis import Proposal, metropolis
from jaxcens.core.numerics.stream import Stream
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")
MEAN, COVARIANCE = np.array([1.5, -1]), 1e-4 * np.array([[4, 1.9], [1.9, 1]])


@pytest.mark.parametrize("together", [False, True])
def test_the_warm_up_finds_a_narrow_ridge_and_then_leaves_the_proposal_alone(together):
    def log_density(x):
        return -(x - MEAN) @ np.linalg.inv(COVARIANCE) @ (x - MEAN) / 2

    def sweep(now, key):
        x = metropolis(Stream(key, np.float64, 32), log_density, *now, 6, 0.01, together)
        return (x, now[1].adapted(x, 0.01)), (x, now[1].mean)

    def chain(key):
        start = jnp.zeros(2), Proposal.broad(jnp.zeros(2), 250)
        return jax.lax.scan(sweep, start, jax.random.split(key, 262))[1]

    x, centres = jax.device_get(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 1000)))
    assert (centres[:, 250] == centres[:, -1]).all()
    z = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (x[:, -2:] - MEAN)[..., None])[..., 0]
    assert np.abs(oracles.z_score(np.hstack([z[:, 1], z[:, 1] ** 2 - 1]))).max() < 4
    assert (z[:, 0] * z[:, 1]).mean() < 0.6
