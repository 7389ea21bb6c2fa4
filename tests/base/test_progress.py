import pytest

from jaxcens.base.progress import Progress


def test_the_time_left_starts_as_a_guess_and_then_follows_the_pace():
    bar = Progress("Fitting", 100, seconds=10)
    assert bar.standing([], bar._began + 1) == pytest.approx((0, 9))
    bar.add(25)
    assert bar.standing([], bar._began + 20) == pytest.approx((0.25, 60))


def test_compiling_adds_its_own_time_and_does_not_set_the_pace():
    bar, compiling = Progress("Fitting", 100, seconds=10), Progress("Compiling", seconds=12)
    compiling._began = bar._began
    assert bar.standing([compiling], bar._began + 8) == pytest.approx((0, 14))
    bar.add(50)
    assert bar.standing([], bar._began + 11) == pytest.approx((0.5, 3))


def test_a_running_part_counts_and_the_bar_never_goes_back():
    bar, part = Progress("Fitting", 100, parts=4), Progress("Sampling", 10)
    part.add(8)
    assert bar.standing([part], bar._began + 2)[0] == pytest.approx(0.2)
    assert bar.standing([], bar._began + 3)[0] == pytest.approx(0.2)
