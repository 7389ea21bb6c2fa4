"""Each sample's chance of being a fault, and the mixture of draws that follows from it."""

import numpy as np
import pandas as pd
import pytest

from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design
from jaxcens.monitoring.loads.faults import accounts_of, chances_of_fault
from jaxcens.monitoring.loads.figures import Figure, mixed

COUNT = 120
_random = np.random.default_rng(0)
FLOWS = _random.lognormal(2, 1, COUNT)
EXPECTED, NOISE = FLOWS**0.5, _random.lognormal(0, 0.4, COUNT)
USUAL, FLOOD = np.argsort(FLOWS)[[COUNT // 2, -1]]


def chances(factors, response="log(conc)", expected=EXPECTED, noise=NOISE):
    """`factors` gives some rows' ratios to what is expected."""
    noise = noise.copy()
    noise[list(factors)] = list(factors.values())
    dates = pd.date_range("2010", periods=COUNT, freq="MS")
    table = pd.DataFrame({"date": dates, "flow": FLOWS, "conc": expected * noise})
    formula = f"{response} ~ trend(date) + log(flow)"
    rows = read_design(formula, Source.of(table), Roles(time="date"), 1)
    return chances_of_fault(rows.observe(None, rows.response()), FLOWS)


def test_an_ordinary_record_needs_one_fit():
    ((faults, share),) = accounts_of(chances({}))
    assert not faults.any() and share == 1


@pytest.mark.parametrize("factor", [100, 1000, 0.01, 0.001])
def test_a_point_that_slipped_far_is_in_no_draw(factor):
    ((faults, _),) = accounts_of(chances({USUAL: factor}))
    assert np.flatnonzero(faults).tolist() == [USUAL]


def test_a_slip_is_found_on_a_linear_scale_in_any_unit():
    found = [chances({USUAL: 10}, "conc", level, NOISE**0.1) for level in (7e-3, 7e3)]
    np.testing.assert_allclose(*found, atol=1e-6)
    assert np.flatnonzero(found[0] > 0.05).tolist() == [USUAL] and found[0][USUAL] > 0.95


def test_the_chance_rises_with_no_cliff():
    found = np.array([chances({USUAL: f})[USUAL] for f in np.geomspace(2, 100, 25)])
    assert found[0] < 0.01 and found[-1] > 0.99
    assert (np.diff(found) > 0).all() and (np.diff(found) < 0.25).all()


def test_a_high_value_is_likelier_real_in_a_flood_or_among_others():
    alone = chances({USUAL: 15})[USUAL]
    assert chances({FLOOD: 15})[FLOOD] < alone / 2 < chances({FLOOD: 1 / 15})[FLOOD]
    assert chances({USUAL: 15} | dict.fromkeys(range(0, COUNT, 30), 6))[USUAL] < 0.75 * alone


def test_each_sample_is_out_of_its_own_share_of_the_draws():
    accounts = accounts_of(np.array([0.01, 0.31, 0.99, 0.68]))
    each = [np.tile(account.faults[:, None], 1000) * 1.0 for account in accounts]
    found = mixed([Figure(one, -one) for one in each], [account.share for account in accounts])
    np.testing.assert_allclose(found.values.mean(1), [0, 0.3, 1, 0.7])
    np.testing.assert_array_equal(found.of_flows, -found.values)
    assert all((accounts[0].faults <= account.faults).all() for account in accounts)
