import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.data.arrange import arrange
from jaxcens.io.text.dates import as_times


@pytest.mark.parametrize(
    ("freq", "words"),
    [
        ("MS", "month"),
        ("ME", "month"),
        ("QS", "quarter"),
        ("YE", "year"),
        ("2W", "2 weeks"),
        ("h", "hour"),
    ],
)
def test_grids_are_recognised_in_any_order_and_absent_steps_filled(freq, words):
    dates = pd.date_range("2019-12-01", periods=20, freq=freq)
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(20), [3, 4, 11]))
    data = arrange(kept * 1.0, kept**2.0, time=dates[kept])
    assert str(data.spacing) == f"every {words}"
    assert list(data.time) == list(dates)
    assert np.flatnonzero(data.y.missing).tolist() == [3, 4, 11]
    np.testing.assert_array_equal(data.in_source_order(data.y.lower), kept)


def test_uneven_dates_keep_their_gaps_unless_a_grid_is_stated():
    dates = ["2020-01-03", "2020-02-20", "2020-03-01", "2020-06-11"]
    assert arrange([1, 2, 3, 4], time=dates).gaps[1:].tolist() == [48, 10, 102]
    monthly = arrange([1, 2, 3, 4], time=dates, freq="month")
    np.testing.assert_array_equal(monthly.y.recorded, [1, 2, 3, np.nan, np.nan, 4])


def test_a_mean_of_repeats_never_mixes_censored_rows_with_measured_ones():
    time = [0, 0, 1, 1, 2, 2]
    data = arrange(jc.censor(["1", "3", "<1", "<1", "NA", "5"]), time=time, repeats="mean")
    assert (data.y.lower.tolist(), data.y.upper.tolist()) == ([2, -np.inf, 5], [2, 1, 5])
    with pytest.raises(jc.InputError, match=r"biases the level.*repeats='keep'"):
        arrange(jc.censor(["1", "3", "<1", "3", "NA", "5"]), time=time, repeats="mean")


@pytest.mark.parametrize(
    "text",
    [
        "2021-02-25",
        "25.02.2021",
        "2/25/21",
        "25/02/2021",
        "25-Feb-21",
        "February 25th, 2021",
        "20210225",
    ]
    + ["2021/2/25 00:00", "25 févr. 2021", "Thu, 25 Feb 2021", "2/25/2021 12:00 AM"],
)
def test_date_spellings(text):
    assert as_times([text])[0] == np.datetime64("2021-02-25")


def test_day_or_month_is_never_guessed():
    with pytest.raises(ValueError, match="day-first"):
        as_times(["01/02/2021", "03/04/2021"])
    assert as_times(["01/02/2021"], "day-first")[0] == np.datetime64("2021-02-01")


@pytest.mark.parametrize(
    "times", [["01-Jan", "02-Jan"], ["Jan 15"], ["Marsh 12"], ["2001-02", "2002-03", "2003-04"]]
)
def test_what_is_not_a_whole_date_is_refused(times):
    with pytest.raises(ValueError, match=r"cannot be read|span two years"):
        as_times(times)


def test_short_years_and_compact_hours():
    assert as_times(["01/15/65"])[0] == np.datetime64("1965-01-15")
    assert np.diff(as_times([2021013123, 2021020100])) == np.timedelta64(1, "h")


def test_weeks_are_the_calendars():
    data = arrange([1, 2, 3], time=["2021-01-04", "2021-01-15", "2021-01-18"], freq="week")
    assert data.y.recorded.tolist() == [1, 2, 3]
