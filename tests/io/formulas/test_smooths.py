import numpy as np
import pandas as pd
import pytest
import scipy.interpolate

import jaxcens as jc
from jaxcens.io.formulas.terms.smooth import Smooth
from tests.tables import observe

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2001-01-15", periods=80, freq="40D"),
        "flow": RANDOM.lognormal(size=80),
        "site": ["a", "b"] * 40,
        "y": RANDOM.normal(size=80),
    }
)


def test_curves_are_natural_splines_whose_roughness_is_their_squared_length():
    state, x = {}, np.sort(RANDOM.uniform(3, 9, 50))
    Smooth(state).columns(x, 7)
    knots, fine = state["centre"] + state["width"] * state["knots"], np.linspace(0, 12, 24001)

    def curves(at):
        return np.column_stack(list(Smooth(state).columns(at, 7).values())[1:])

    spline = scipy.interpolate.CubicSpline(knots, curves(knots), bc_type="natural")
    edge = np.clip(fine, x[0], x[-1])
    straight_on = spline(edge) + (fine - edge)[:, None] * spline(edge, 1)
    np.testing.assert_allclose(curves(fine), straight_on, atol=1e-10)
    roughness = spline(edge, 2).T @ spline(edge, 2)
    np.testing.assert_allclose(roughness / roughness[0, 0], np.eye(5), atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "blocks", "free"),
    [
        ("smooth(date) + smooth(log(flow), 5)", [13, 3], 3),
        ("smooth(date, knots=6) + trend(date) * log(flow)", [4], 4),
        ("site + smooth(date, 5):site", [3, 3], 4),
    ],
)
def test_each_smooth_is_a_block(terms, blocks, free):
    data = observe(f"y ~ {terms}", TABLE, time="date")
    assert [len(block) for block in data.smooths.values()] == blocks
    assert np.linalg.matrix_rank(data.without_curves().X) == data.unpenalised.sum() == free


def test_the_slope_of_a_smooth_date_is_averaged_over_the_rows():
    data = observe("y ~ smooth(date)", TABLE.assign(date=TABLE.date.astype(str)), time="date")
    beta, years = RANDOM.normal(size=len(data.names)), np.arange(80) * 40 / 365.25
    expected = np.gradient(data.X @ beta, years, edge_order=2).mean()
    assert data.slopes["smooth(date)"] @ beta == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ I(2 * smooth(flow))", 80, "a term of its own"),
        ("y ~ smooth(site)", 80, "must hold numbers"),
        ("y ~ smooth(flow > 1)", 80, "3 distinct values"),
        ("y ~ smooth(flow, 2)", 80, "3 or more"),
        ("y ~ smooth(log(flow - 1))", 80, "not a finite number"),
        ("y ~ smooth(flow, 10)", 10, "make them smaller"),
    ],
)
def test_what_cannot_be_smoothed_is_refused(formula, rows, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit_table(formula, TABLE.head(rows), time="date")


@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
def test_a_curve_that_is_zero_on_some_rows_is_judged_on_the_others():
    with pytest.warns(jc.ConvergenceWarning, match=r"R-hat up to \d"):
        jc.fit_table("y ~ site + smooth(date, 5):site", TABLE, order=0, draws=20, store=())
