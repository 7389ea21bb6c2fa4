"""Posteriors computed with no code of ours: by quadrature, other samplers or the paper."""

import numpy as np
import pytest

import jaxcens as jc

EXACT = {
    ("cloud", 1): ([4.405, 1.067, 0.879], [0.35, 0.078, 0.024]),
    ("cloud", 2): ([4.349, 1.042, 0.736, 0.159], [0.40, 0.076, 0.049, 0.049]),
    ("phosphorus", 1): ([-4.832, 0.426, 0.322, 0.104], [0.262, 0.042, 0.039, 0.081]),
}
PUBLISHED = {
    1: ([4.136, 0.862, 0.822], [0.205, 0.053, 0.022]),
    2: ([4.070, 0.839, 0.697, 0.160], [0.248, 0.053, 0.037, 0.037]),
}


@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("name", "order"), EXACT)
def test_exact_posterior(name, order, dtype, request):
    mean, sd = np.array(EXACT[name, order])
    result = jc.fit(**request.getfixturevalue(name), order=order, dtype=dtype, draws=5000, store=())
    table = jc.summary(result)
    assert (np.abs(table["mean"] - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")
def test_float32_keeps_its_digits_near_a_unit_root():
    """A few of so many draws come within 10⁻⁵ of it."""
    y = jc.simulate(300, beta=0.3, sigma2=1, rho=0.99, censoring=0.2, replicates=None).y
    fits = [jc.fit(y, chains=256, dtype=dtype, store=()) for dtype in ("float32", "float64")]
    single, double = (jc.summary(fit).iloc[1:] for fit in fits)  # β has no mean
    error = double["sd"] * np.sqrt(1 / single["ess_bulk"] + 1 / double["ess_bulk"])
    assert fits[0]["posterior"]["rho"].max() > 1 - 1e-5
    assert (np.abs(single["mean"] - double["mean"]) < 4 * error).all()


@pytest.mark.parametrize("order", PUBLISHED)
def test_the_papers_cloud_table(order, shared):
    mean, sd = np.array(PUBLISHED[order])
    y = jc.censor(jc.load_cloud_ceiling(shared / "data").y, limit=4.787, side="right")
    table = jc.summary(jc.fit(y, order=order, method="gda-msm", store=()))
    assert y.right.sum() == 298
    assert (np.abs(table["mean"] - mean) < 0.3 * sd).all()


def test_no_censoring_and_no_correlation_is_least_squares():
    random = np.random.default_rng(0)
    X = np.column_stack([np.ones(30), random.normal(size=30)])
    y = X @ [1, 2] + random.normal(size=30)
    beta, (squares,), *_ = np.linalg.lstsq(X, y)
    table = jc.summary(jc.fit(y, X[:, 1], order=0))
    error = table["sd"] / np.sqrt(table["ess_bulk"])
    assert (np.abs(table["mean"] - [*beta, squares / (30 - 2 - 2)]) < 4 * error).all()
