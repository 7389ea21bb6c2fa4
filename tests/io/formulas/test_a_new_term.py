"""A new function in formulas is one class, and needs no edit to the package."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.selecting import read_design
from jaxcens.io.formulas.terms.term import Term
from tests.tables import observe


class Hinges(Term):
    """A line that bends at some quantiles, with a penalty on the bends."""

    name = "hinges"
    basis = penalised = has_line = True

    def columns(self, x, count=3):
        x = self.numbers(x)
        if not self.state:
            self.state["knots"] = np.quantile(x, np.arange(1, count + 1) / (count + 1))
        bends = enumerate(self.state["knots"], 1)
        return {"linear": x} | {f"curve {j}": np.maximum(x - knot, 0) for j, knot in bends}


TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2001-01-15", periods=41, freq="40D"),
        "x": np.arange(41.0),
        "y": np.random.default_rng(0).normal(size=41),
    }
)


def test_it_names_its_columns_and_its_penalised_block():
    data = observe("y ~ hinges(x, 2)", TABLE, time="date")
    keys = "linear", "curve 1", "curve 2"
    assert data.names == ("Intercept", *(f"hinges(x, 2)[{key}]" for key in keys))
    assert data.smooths == {"hinges(x, 2)": (2, 3)}


def test_new_rows_take_the_fitted_knots_after_saving():
    encoding = read_design("y ~ hinges(x)", Source.of(TABLE), Roles(time="date"), 1).encoding
    opened = Encoding.from_json(json.loads(encoding.saved))
    X = opened.predictors(opened.columns(pd.DataFrame({"x": [25.0, 100.0]})))
    np.testing.assert_allclose(X, [[1, 25, 15, 5, 0], [1, 100, 90, 80, 70]])


def test_of_dates_it_is_a_trend():
    slopes = observe("y ~ hinges(date, 1)", TABLE, time="date").slopes
    np.testing.assert_allclose(slopes["hinges(date)"], [0, 1, 0.5], atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "said"), [("hinges(x, 9999)", "size of hinges"), ("log(hinges(x))", "of its own")]
)
def test_it_is_checked_as_the_others_are(terms, said):
    with pytest.raises(jc.InputError, match=said):
        observe(f"y ~ {terms}", TABLE, time="date")
