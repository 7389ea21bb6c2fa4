import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import jaxcens as jc
from tests import oracles

pytestmark = pytest.mark.usefixtures("few_programs")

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
        jc.fit_table("log(ConcHigh) ~ LogQ", file, lower="ConcLow", time="Date", order=1)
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


def test_the_tobit_example_to_every_published_digit(shared):
    table = jc.read_table(shared / "data" / "affairs.csv")
    X = table[["age", "yearsmarried", "religiousness", "occupation", "rating"]]
    found = jc.maximum_likelihood(jc.censor(table.affairs, floor=0), X, order=0)
    assert found.beta.round(4).tolist() == [8.1742, -0.1793, 0.5541, -1.6862, 0.3261, -2.285]
    se = found.standard_errors[:6].round(4).tolist()
    assert se == [2.7414, 0.0791, 0.1345, 0.4038, 0.2544, 0.4078]
    assert round(np.log(found.sigma2) / 2, 4) == 2.1099
    assert round(found.log_likelihood, 3) == -705.576


@pytest.mark.parametrize("missing", [[], [0, 7, 8, 30, 49]])
def test_a_closed_form_is_maximised_to_full_precision(missing):
    w = 2 + oracles.ar_series(0, 50, [0.6])
    w[missing] = np.nan
    seen = ~np.isnan(w)

    def loss(p):
        cov = p[1] * oracles.covariance(50, p[2:])[np.ix_(seen, seen)]
        return -scipy.stats.multivariate_normal(np.full(seen.sum(), p[0]), cov).logpdf(w[seen])

    tight = {"xatol": 1e-8, "fatol": 1e-13}
    best = scipy.optimize.minimize(loss, [2, 1, 0.5], method="Nelder-Mead", options=tight)
    found = jc.maximum_likelihood(w)
    np.testing.assert_allclose(found.table["estimate"], best.x, atol=2e-6)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-8)


def test_a_student_t_tobit_is_maximised_to_full_precision():
    w = 1 + np.random.default_rng(0).standard_t(3, 150)

    def loss(p):
        distribution = scipy.stats.t(p[2], p[0], np.sqrt(p[1]))
        return -np.where(w < 0.5, distribution.logcdf(0.5), distribution.logpdf(w)).sum()

    tight = {"xatol": 1e-8, "fatol": 1e-13}
    best = scipy.optimize.minimize(loss, [1, 1, 4], method="Nelder-Mead", options=tight)
    found = jc.maximum_likelihood(jc.censor(w, limit=0.5), order=0, innovations="t")
    np.testing.assert_allclose(found.table["estimate"], best.x, rtol=1e-4)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-5)


@pytest.mark.slow
def test_a_batch_agrees_with_single_calls_and_marks_its_failures():
    sim = jc.simulate(100, beta=2, sigma2=2, rho=0.7, censoring=0.4, replicates=5)
    series = {name: sim.y[i, : 100 - 9 * i] for i, name in enumerate("abcde")}
    series["none measured"] = jc.censor(np.zeros(50), floor=1)
    series["alternating"] = np.tile([1.0, -1.0], 30)  # its likelihood grows without bound
    with pytest.warns((jc.DataWarning, jc.ConvergenceWarning)) as caught:
        found = jc.maximum_likelihood_many(series)
    assert "none measured" in str(caught[-2].message) and "alternating" in str(caught[-1].message)
    assert found.index.names == ["series", "parameter"]
    assert found["converged"][::3].tolist() == [True] * 5 + [False] * 2
    assert found["se"][15:].isna().all()
    for name in "ae":
        alone = jc.maximum_likelihood(series[name]).table
        np.testing.assert_allclose(found.loc[name][["estimate", "se"]], alone, rtol=1e-4)


def test_a_parameter_at_its_edge_leaves_the_others_their_errors():
    w = oracles.ar_series(0, 120, [0.5])
    w = np.convolve(w, [1, 0.6], "valid")  # smoother than any AR(1) beneath noise
    with pytest.warns(jc.ConvergenceWarning, match="edge of the range of noise_sd"):
        found = jc.maximum_likelihood(w, noise=True).table
    np.testing.assert_allclose(found[:3], jc.maximum_likelihood(w).table, rtol=1e-3)


@slow
def test_long_runs_of_censored_rows_agree_with_simulation(cloud):
    alone, (_, batch) = (
        jc.maximum_likelihood(**cloud).table,
        *jc.maximum_likelihood_many([cloud["y"]]).groupby("series"),
    )
    apart = np.abs(batch["estimate"].to_numpy() - alone["estimate"]) / alone["se"]
    assert 1e-3 < apart.max() < 0.1


def test_optax_is_imported_only_to_maximise(python):
    script = "import sys, jaxcens as jc; jc.study, jc.trend_table, jc.maximum_likelihood"
    assert python("-c", script + "; print('optax' in sys.modules)").strip() == "False"
