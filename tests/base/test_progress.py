import pytest

from jaxcens.base.progress import Progress


def test_a_running_part_counts_and_the_bar_never_goes_back():
    bar, part = Progress("Fitting", 100, parts=4), Progress("Sampling", 10)
    part.add(8)
    assert bar.share([part]) == pytest.approx(0.2)
    assert bar.share([]) == pytest.approx(0.2)
    bar.add(25)
    assert bar.share([]) == pytest.approx(0.25)
