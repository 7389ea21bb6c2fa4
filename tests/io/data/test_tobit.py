"""The quick censored regression, against SciPy's optimiser on the likelihood written out."""

import numpy as np
import pytest
from scipy import optimize, stats

from jaxcens.io.data.tobit import log_mass, tobit


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_maximum_and_its_curvature_in_any_unit(unit):
    random, t = np.random.default_rng(0), np.linspace(-1, 1, 90)
    y, X = 1 - t + np.exp(0.5 * t) * random.normal(size=90), np.column_stack([t**0, t])
    lower, upper = np.where(y < 0, -np.inf, y.clip(max=3)), np.where(y > 3, np.inf, y.clip(0))
    lower[::3], upper[::3] = np.floor(y[::3]), np.ceil(y[::3])

    def misfit(p):
        law = stats.norm(X @ p[:2], np.exp(X @ p[2:]))
        return -np.log(np.where(lower < upper, law.cdf(upper) - law.cdf(lower), law.pdf(y))).sum()

    best, steps = optimize.minimize(misfit, np.zeros(4)).x, 1e-3 * np.eye(4)
    second = [
        [sum(i * j * misfit(best + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    found, units = tobit(unit * lower, unit * upper, X, t[:, None]), np.array([unit, unit, 1, 1])
    np.testing.assert_allclose(found.parameters / units - [0, 0, np.log(unit), 0], best, atol=2e-3)
    expected = np.linalg.inv(np.divide(second, 4e-6))
    np.testing.assert_allclose(found.covariance / np.outer(units, units), expected, atol=1e-4)


def test_a_mass_far_in_either_tail():
    found = log_mass(np.array([40, -np.inf, -1]), np.array([np.inf, -40, 1]))
    np.testing.assert_allclose(found, [*[stats.norm.logsf(40)] * 2, np.log(0.682689492)])
