"""The condensed sums against dense matrices."""

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.base.settings import Settings
from jaxcens.core.model import process
from jaxcens.core.model.variables import State
from jaxcens.core.sampler import condensed
from jaxcens.io.data.arrange import arrange
from jaxcens.run.preparation import prepare
from tests import oracles

N, GROUP = 30, np.repeat([0, 1], [8, 22])


@pytest.mark.parametrize("rho", [[], [0.6], [0.5, -0.3, 0.2, 0.1]])
def test_sums_over_the_latent_rows_give_what_all_rows_do(rho, x64):
    random, rho = np.random.default_rng(0), np.array(rho)
    values, x = random.normal(size=(2, N))
    values[[0, 7, 8, 12, N - 1]] = np.nan
    prepared = prepare(
        [arrange(jc.censor(values, limit=0), x, group=GROUP)], Settings(order=len(rho))
    )
    problem = prepared.problem(0)
    series, slots = problem.series, problem.layout.slots
    w = np.where(series.lower == series.upper, series.lower, random.normal(size=len(series.age)))
    state = State(np.array([0.3, -0.2]), 1.0, rho)

    @jax.jit
    def sums(problem, state, w):
        data = condensed.condense(problem)
        products, field = condensed.lagged_products(data, w), condensed.field_of(data, state)
        z = list(w - data.origin)
        around = [condensed._from_neighbours(field, z, c) for c in range(len(z))]
        return (
            condensed.whitened_products(data, products, state),
            condensed.error_products(data, products, state),
            field.linear + field.weights[0] * jax.numpy.stack(z) + jax.numpy.stack(around),
            process.log_start(process.partial_autocorrelations(state.rho)),
        )

    gram, lagged, pulled, log_start = sums(problem, state, w[slots])
    precision = np.linalg.inv(oracles.covariance(N, rho, group=GROUP))
    columns = np.vstack([series.X, w - state.beta @ series.X])[:, :N]
    a, real = np.append(1, -rho), slots < N
    assert prepared.plan.condensed
    np.testing.assert_allclose(gram, columns @ precision @ columns.T, atol=1e-10)
    assert a @ lagged @ a == pytest.approx(gram[-1, -1])
    np.testing.assert_allclose(pulled[real], (precision @ columns[-1])[slots[real]], atol=1e-10)
    assert 2 * log_start == pytest.approx(np.linalg.slogdet(precision)[1] / 2, abs=1e-10)


@pytest.mark.parametrize(
    ("limit", "dtype", "expected"),
    [
        (9, "float32", False),
        (1e4, "float64", True),
        (1e9, "float64", False),
    ],
)
def test_a_series_whose_sums_would_lose_digits_is_swept_by_rows(limit, dtype, expected):
    y = jc.censor(oracles.ar_series(0, N, [0.5]), np.arange(N) == 3, limit)
    assert prepare([arrange(y)], Settings(dtype=dtype)).plan.condensed == expected
