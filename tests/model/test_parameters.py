import jax
import numpy as np
import pytest

from jaxcens.base.settings import Settings
from jaxcens.likelihood.unbounded import Chart
from jaxcens.model.parameters import BY_NAME
from jaxcens.model.variables import BY_ROW, State


def test_every_field_of_a_state_but_those_by_row_is_described():
    assert set(State._fields) - set(BY_NAME) == set(BY_ROW)
    assert set(BY_NAME) <= set(State._fields)


@pytest.mark.parametrize(("nu", "size"), [(None, 6), (5, 5)])
def test_a_chart_holds_what_is_estimated_and_is_undone(nu, size, x64):
    state = State(np.array([1.0, -2]), np.array(3.0), np.array([0.5, 0.3]), nu=np.array(5.0))
    chart = Chart.of(state, Settings(innovations="t", nu=nu))
    assert chart.flat(state).tolist() == [1, -2, 3, 0.5, 0.3, 5][:size]
    jax.tree.map(np.testing.assert_allclose, chart.state(chart.free(state)), state)
