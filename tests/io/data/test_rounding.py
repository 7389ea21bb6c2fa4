"""The interval that each rounded value stands for."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.data.rounding import bounds_of


@pytest.mark.parametrize(
    ("values", "first"),
    [
        ([10, 9, 20], (9.5, 15)),
        ([20, 9, 10], (15, 25)),
        ([-10, -9, -20], (-15, -9.5)),
        ([0.12, 1.4, 0.093], (0.115, 0.125)),
        ([1.4, 0.12, 0.093], (1.35, 1.45)),
        ([12.3, 0.4, 0], (12.25, 12.35)),
        ([0, 0.4, 12.3], (-0.05, 0.05)),
        ([7.5, 7, 8, 6.5] * 3, (7.25, 7.75)),
        ([7.5, 7, 8], (7.45, 7.55)),
        ([20, 10] * 6 + [13.2, 11.7], (15, 25)),
        ([20, 10, 13.2, 11.7], (19.95, 20.05)),
    ],
)
def test_steps_significant_digits_and_coarser_periods(values, first):
    x = np.array(values, float)
    np.testing.assert_allclose(bounds_of(x)[:, 0], first)
    np.testing.assert_allclose(bounds_of(x[::-1])[:, -1], first)


def test_auto_keeps_the_tables_order_and_stays_above_the_limit():
    cells = ["20", "<10", "10", "30", "20", "10", "40", "20"]
    table = pd.DataFrame({"year": np.arange(2020, 2012, -1), "conc": cells})
    found = jc.read_samples(table, "conc", time="year", rounded="auto")
    assert found["lower"].tolist() == [15, -np.inf, 10, 25, 15, 10, 35, 15]
    assert found["upper"].tolist() == [25, 10, 15, 35, 25, 15, 45, 25]
