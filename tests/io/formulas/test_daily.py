"""A sample takes the flow of its own day, however the daily table writes that day."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.doubts import ignoring
from jaxcens.base.input_options import Roles, Trend
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design
from jaxcens.monitoring.series import read_network

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")

DAYS = pd.date_range("2020-01-01", periods=400)
FLOW = np.arange(1.0, 401)
SAMPLES = pd.DataFrame({"date": DAYS[5::20], "conc": np.linspace(1, 3, 20)})


def midnights(zone):
    return DAYS.tz_localize(zone).tz_convert("UTC")


def flows_taken(daily, samples=SAMPLES, **roles):
    daily = pd.DataFrame({"date": daily, "flow": FLOW}) if isinstance(daily, pd.Index) else daily
    rows = read_design("conc ~ flow", Source.of(samples), Roles(time="date", **roles), 1, daily)
    return rows.series.table["flow"].tolist()


RIGHT = FLOW[5::20].tolist()


@pytest.mark.parametrize("zone", ["Etc/GMT-1", "Europe/Berlin", "Europe/London"])
def test_a_european_midnight_in_utc_starts_the_next_day(zone):
    with pytest.warns(jc.DataWarning, match="stands for 2020-01-01"):
        assert flows_taken(midnights(zone)) == RIGHT


@pytest.mark.parametrize("hours", [0, 9, 12, 23.5])
def test_other_times_of_day_keep_their_date(hours):
    assert flows_taken(DAYS + pd.Timedelta(hours=hours)) == RIGHT
    assert flows_taken(midnights("America/Denver")) == RIGHT


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "Australia/Sydney", "Asia/Kolkata"])
def test_a_midnight_that_may_be_an_afternoon_needs_its_zone(zone, tmp_path):
    pd.DataFrame({"date": midnights(zone), "flow": FLOW}).to_csv(path := tmp_path / "q.csv")
    with pytest.raises(jc.InputError, match=r"local midnight.*--zone"):
        flows_taken(path)
    assert flows_taken(jc.read_table(path, zone=zone)) == RIGHT
    with ignoring(["days"]):
        assert flows_taken(path) == (FLOW[5::20] + 1).tolist()
    at_ten = (DAYS[5::20] + pd.Timedelta(hours=10)).tz_localize(zone)
    assert flows_taken(path, SAMPLES.assign(date=at_ten)) == RIGHT


def test_a_date_written_as_midnight_in_utc_is_that_date_in_the_west():
    at_ten = (DAYS[5::20] + pd.Timedelta(hours=10)).tz_localize("America/Denver")
    with pytest.warns(jc.DataWarning, match="stands for 2020-01-01"):
        assert flows_taken(midnights("UTC"), SAMPLES.assign(date=at_ten)) == RIGHT


def test_samples_may_be_stamped_too():
    stamps = midnights("Europe/Berlin")
    assert flows_taken(stamps, SAMPLES.assign(date=stamps[5::20])) == RIGHT
    with pytest.raises(jc.InputError, match=r"The samples have.*--zone"):
        flows_taken(DAYS, SAMPLES.assign(date=stamps[5::20]))


def test_stamps_that_have_lost_their_zone_are_refused():
    with pytest.raises(jc.InputError, match="write the dates alone"):
        flows_taken(midnights("Europe/Berlin").tz_localize(None))


@pytest.mark.parametrize("iced", "ABC")
def test_a_word_among_the_flows_is_refused_before_any_fit(iced):
    samples = pd.concat([SAMPLES.assign(site=site) for site in "AB"], ignore_index=True)
    daily = [pd.DataFrame({"site": site, "date": DAYS, "flow": FLOW.astype(str)}) for site in "ABC"]
    daily["ABC".index(iced)].loc[7, "flow"] = "Ice"
    asked = Trend(flow="flow", daily=pd.concat(daily, ignore_index=True))

    def read(**options):
        given = {"time": "date", "by": "site", **options}
        return read_network(Source.of(samples), "conc", asked, given)

    refused = pytest.raises(jc.InputError, match=r"'Ice'.*--word Ice=missing")
    with contextlib.nullcontext() if iced == "C" else refused:  # C has no samples
        read()
    flows = read(words={"Ice": "missing"}).daily.table["flow"]
    assert np.flatnonzero(flows.isna()).tolist() == [7 + 400 * "ABC".index(iced)]
