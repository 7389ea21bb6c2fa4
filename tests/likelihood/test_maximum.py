import numpy as np
import pytest
import scipy.optimize

import jaxcens as jc
from tests import oracles

slow = pytest.mark.slow


def test_matches_a_dense_optimiser():
    w = 2 + oracles.ar_series(0, 50, [0.6])
    lower, upper = w.copy(), w.copy()
    lower[[5, 20]], upper[[5, 20]] = -np.inf, [2, 1.5]
    lower[30:33], upper[30:33] = -np.inf, np.inf

    def loss(p):
        cov = p[1] * oracles.covariance(50, p[2:])
        return -oracles.log_likelihood(lower, upper, np.full(50, p[0]), cov)

    best = scipy.optimize.minimize(loss, [2, 1, 0.5], method="Nelder-Mead")
    steps = 1e-2 * np.eye(3)
    hessian = [
        [
            sum(a * b * loss(best.x + a * i + b * j) for a in (1, -1) for b in (1, -1)) / 4e-4
            for i in steps
        ]
        for j in steps
    ]
    found = jc.maximum_likelihood(jc.Censored(lower, upper))
    se = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert (np.abs(found.table["estimate"] - best.x) < 0.05 * se).all()
    np.testing.assert_allclose(found.standard_errors, se, rtol=0.03)
    assert found.aic == pytest.approx(2 * best.fun + 6, abs=0.05)
    assert found.bic == pytest.approx(2 * best.fun + 3 * np.log(47), abs=0.05)


@slow
@pytest.mark.parametrize(
    ("name", "order", "estimates", "total"),
    [
        ("cloud", 1, [4.400, 1.0565, 0.8762], -747.925),
        ("phosphorus", 1, [-4.8257, 0.4252, 0.3112, 0.0913], -140.968),
        ("phosphorus", 2, [-4.837, 0.428, 0.3075, 0.074, 0.118], -139.93),
    ],
)
def test_reference_maxima(name, order, estimates, total, request):
    found = jc.maximum_likelihood(**request.getfixturevalue(name), order=order)
    assert (np.abs(found.table["estimate"] - estimates) < 0.1 * found.standard_errors).all()
    assert found.log_likelihood == pytest.approx(total, abs=0.15)


@slow
def test_arkansas_on_uneven_dates(shared):
    file = shared / "data" / "arkansas_ammonia.csv"
    found = jc.maximum_likelihood(
        jc.fit_table("log(ConcHigh) ~ LogQ", file, lower="ConcLow", time="Date")
    )
    expected = [-4.718, 0.1161, 0.7243, 16.3]
    assert (np.abs(found.table["estimate"] - expected) < 0.1 * found.standard_errors).all()
    assert found.log_likelihood == pytest.approx(-244.738, abs=0.15)


@slow
def test_student_t_does_as_well_as_arcensreg(phosphorus):
    theirs = {"beta": [-4.80, 0.421], "sigma2": 0.285, "rho": 0.099, "nu": 22}
    found = jc.maximum_likelihood(**phosphorus, innovations="t")
    assert (
        np.abs(found.table["estimate"] - np.hstack([*theirs.values()]))
        < 0.3 * found.standard_errors
    ).all()
    assert found.log_likelihood > jc.log_likelihood(**phosphorus, **theirs).sum() - 0.02
