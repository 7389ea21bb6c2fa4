"""Times of day without a colon, beside a date."""

import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.tables.time_columns import joined_time
from tests.tables import observe

DAY = pd.Timestamp("2021-02-28")


def clocks(cells, name="Time", **date):
    table = pd.DataFrame((date or {"Date": "2021-02-28"}) | {name: cells})
    minutes = (joined_time(table, list(table)) - DAY) / pd.Timedelta(minutes=1)
    return minutes.tolist()


@pytest.mark.parametrize("kind", [int, float, str, object, "Int64", "category"])
def test_numbers_and_text(kind):
    assert clocks(pd.Series([1307, 907, 7, 0, 2400]).astype(kind)) == [787, 547, 7, 0, 1440]


@pytest.mark.parametrize(
    ("cells", "name", "minutes"),
    [
        (["0907", "0007", " 1307 ", "1307h"], "Time", [547, 7, 787, 787]),
        (["0007", "0015"], "Time", [7, 15]),
        (["13:07", "907", "24:00", "1:07 pm"], "Time", [787, 547, 1440, 787]),
        ([130700, 90730, 240000, 0], "sample_tm", [787, 547.5, 1440, 0]),
        ([130700, 20000, 1330], "Time of day", [787, 120, 13.5]),
        (["130700", "001330"], "Time", [787, 13.5]),
        ([7, 13, 24], "Hour", [420, 780, 1440]),
        ([100, 1300, 2400], "Hour", [60, 780, 1440]),
    ],
)
def test_other_ways_to_write_them(cells, name, minutes):
    assert clocks(cells, name) == minutes


@pytest.mark.parametrize(
    "date", [{"Date": 20210228}, {"Year": 2021, "Month": 2, "Day": 28}, {"Year": 2021, "DOY": 59}]
)
def test_beside_any_form_of_date(date):
    assert clocks([1307, 7], **date) == clocks(["13:07", "0:07"], **date) == [787, 7]


def test_a_mix_with_and_without_seconds_draws_a_warning():
    with pytest.warns(jc.DataWarning, match="00:13:07"):
        assert clocks([130700, 1307]) == [787, 787]


@pytest.mark.parametrize("cell", [1360, 2401, 9999, -1, 13.07, "noon", 1307000])
def test_what_is_no_time_of_day_is_refused(cell):
    with pytest.raises(jc.InputError, match="not a time of day in row 1"):
        clocks([1307, cell])
    with pytest.raises(jc.InputError, match="not a time of day in row 1"):
        clocks([130700, 130761])


def test_small_numbers_are_not_guessed():
    with pytest.raises(jc.InputError, match="call the column Hour"):
        clocks([7, 13])
    with pytest.raises(jc.InputError, match="from 0 to 24 in row 2"):
        clocks([7, 13, 1307], "Hour")
    with pytest.raises(jc.InputError, match="Cannot make a time"):
        clocks([7, 28], "Day", Month=202102)


@pytest.mark.parametrize("written", ["{:04}", "{}", "{:04}00", "{}00"])
def test_in_a_file(written, tmp_path):
    rows = [
        f"2021-03-{d:02},{written.format(807 + 100 * (d % 6))},{d * 7 % 11}" for d in range(1, 13)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["Date,Time,y", *rows]))
    times = pd.DatetimeIndex(observe("y ~ 1", tmp_path / "a.csv", time="Date,Time", order=0).time)
    assert times.strftime("%H:%M").tolist() == [f"{8 + d % 6:02}:07" for d in range(1, 13)]
