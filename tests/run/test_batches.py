import numpy as np
import pytest

from jaxcens.base.settings import Settings
from jaxcens.io.data.arrange import arrange
from jaxcens.run import batches
from jaxcens.run.choices import sampling_cost
from jaxcens.run.padding import padded


def test_short_series_do_not_pay_for_a_long_one():
    def members(lengths, settings):
        cost = sampling_cost(arrange(np.zeros(9), noise=True), settings)
        return [b.members for b in batches.plan([batches.Need(None, n, cost) for n in lengths])]

    lengths = [60, 5000, *[100] * 40, 4800]
    assert members(lengths, Settings()) == [[1, 42], [0, *range(2, 42)]]
    assert members(lengths[2:], Settings(draws=5, warmup=5)) == [list(range(41))]


@pytest.mark.parametrize(("workers", "size"), [(1, 4), (2, 3)])
def test_each_kind_is_shared_out_evenly_within_its_room(workers, size):
    needs = [batches.Need(item % 2, 100, 1, most=4) for item in range(20)]
    found = batches.plan(needs, workers)
    assert {bundle.size for bundle in found} == {size}
    assert [item for bundle in found for item in bundle.members] == [
        *range(0, 20, 2),
        *range(1, 20, 2),
    ]


def test_a_run_that_resumes_keeps_its_sizes():
    needs = [batches.Need(None, 100, 1, most=4)] * 10
    assert batches.plan(needs, finished=range(9)) == [([9], 4, list(range(10)))]


def test_spare_places_hold_the_fill_or_the_last_value():
    assert np.array(batches.cut(5, 3)).tolist() == [[0, 1, 2], [3, 4, 4]]
    assert padded(np.array([[1, 2]]), 3, -1).tolist() == [[1, 2, -1]]
