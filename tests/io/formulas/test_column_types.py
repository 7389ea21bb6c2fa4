"""Levels and zones, whichever library holds them."""

import importlib.resources
import json
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from jaxcens.base.errors import InputError
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.formulas.selecting import read_design
from jaxcens.io.text.zones import Zone
from tests.tables import observe

LEVELS = ["low", "mid", "high"]
LABELS = ["high", "low", "mid"] * 10
Y = np.random.default_rng(0).normal(size=30)
SYDNEY = "Australia/Sydney"
TIMES = pd.date_range("2014-12-31 14:00", periods=30, freq="401h", tz="UTC").tz_convert(SYDNEY)


def rows_of(formula, table, **roles):
    return read_design(formula, Source.of(table), Roles(**roles), 0)


def predictors(encoding, table):
    saved = Encoding.from_json(json.loads(encoding.saved))
    return saved.predictors(saved.columns(Source.of(table).table))


def with_levels(kind, levels=LEVELS):
    if kind == "pandas":
        return pd.DataFrame({"y": Y, "g": pd.Categorical(LABELS, levels, ordered=True)})
    if kind == "enum":
        pl = pytest.importorskip("polars")
        return pl.DataFrame({"y": Y, "g": pl.Series(LABELS, dtype=pl.Enum(levels))})
    pa = pytest.importorskip("pyarrow")
    codes = pa.array([levels.index(label) for label in LABELS], pa.int8())
    table = pa.table({"y": Y, "g": pa.DictionaryArray.from_arrays(codes, levels, ordered=True)})
    table = pa.concat_tables([table[:10], table[10:]])
    if kind == "arrays":
        return {name: table[name].combine_chunks() for name in table.column_names}
    return table if kind == "dictionary" else table.to_pandas(types_mapper=pd.ArrowDtype)


KINDS = ["pandas", "enum", "dictionary", "arrays", "ArrowDtype"]


@pytest.mark.parametrize("kind", KINDS)
def test_levels_keep_their_order(kind):
    table = with_levels(kind)
    design = rows_of("y ~ g", table)
    assert design.layout.names == ("Intercept", "g[T.mid]", "g[T.high]")
    for new in (with_levels(kind, LEVELS[::-1]), {"g": LABELS}):
        np.testing.assert_array_equal(predictors(design.encoding, new), design.X)
    series = rows_of("y ~ 1", table, by="g").by_series()
    assert list(series) == LEVELS
    np.testing.assert_array_equal(series["low"].series.table["y"], Y[1::3])
    data = observe("y ~ 1", table, group="g")
    assert data.group_names == tuple(LEVELS)
    np.testing.assert_array_equal(data.y.recorded[data.group == 0], Y[1::3])


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_with_no_rows_has_no_coefficient(kind):
    design = rows_of("y ~ g", with_levels(kind, ["none", *LEVELS]))
    assert design.layout.names == ("Intercept", "g[T.mid]", "g[T.high]")
    with pytest.raises(InputError, match="g has a level that was not fitted"):
        predictors(design.encoding, {"g": ["none"]})


def test_new_text_is_compared_in_the_fitted_order():
    encoding = rows_of("y ~ I(g > 'low')", with_levels("pandas")).encoding
    assert predictors(encoding, {"g": LEVELS})[:, 1].tolist() == [0, 1, 1]


def test_numbers_and_dates_in_a_dictionary_are_read_inside_a_function():
    pa = pytest.importorskip("pyarrow")
    text = {"q": ["1.5", "NA", "2"] * 10, "t": list(TIMES.strftime("%d %b %Y"))}
    packed = {name: pa.array(cells).dictionary_encode() for name, cells in text.items()}
    found, expected = (
        rows_of("y ~ log(q) + smooth(t) + I(t > '2016')", {"y": Y, **columns})
        for columns in (packed, text)
    )
    np.testing.assert_array_equal(found.X, expected.X)
    np.testing.assert_array_equal(predictors(found.encoding, packed), expected.X)


def test_a_polars_categorical_is_sorted_as_polars_sorts_it():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({"y": Y, "g": pl.Series(LABELS[::-1], dtype=pl.Categorical)})
    assert list(rows_of("y ~ 1", table, by="g").by_series()) == ["high", "low", "mid"]
    assert table["g"].unique().sort().to_list() == ["high", "low", "mid"]


@pytest.mark.parametrize("kind", ["zoned", "naive", "date32", "date64"])
@pytest.mark.parametrize("as_index", [False, True])
def test_arrow_times_are_read_as_pandas_own(kind, as_index):
    pa = pytest.importorskip("pyarrow")
    times = TIMES if kind == "zoned" else TIMES.tz_localize(None).normalize()
    array = pa.array(times).cast(kind) if "date" in kind else pa.array(times)
    table = pd.DataFrame({"y": Y, "t": pd.arrays.ArrowExtensionArray(array)})
    found, expected = (
        observe("y ~ trend(t) + season(t)", one, time="t", where="t >= 2015-02")
        for one in (table.set_index("t") if as_index else table, table.assign(t=times))
    )
    np.testing.assert_array_equal(found.X, expected.X)
    np.testing.assert_array_equal(found.time, expected.time)
    assert found.zone == expected.zone
    assert isinstance(table["t"].dtype, pd.ArrowDtype)


@pytest.mark.parametrize("named", [True, False])
def test_a_dateutil_zone_keeps_its_daylight_saving(named, tmp_path):
    zone = tz.gettz(SYDNEY)
    if not named:
        source = importlib.resources.files("tzdata") / "zoneinfo" / SYDNEY
        (tmp_path / "localtime").write_bytes(source.read_bytes())
        zone = tz.tzfile(str(tmp_path / "localtime"))
    clock = pd.date_range("2003-03-20 09:00", periods=30)
    times = clock.tz_localize(SYDNEY).tz_convert(zone)
    data = observe("y ~ 1", pd.DataFrame({"y": Y, "t": times}), time="t")
    np.testing.assert_array_equal(data.time, clock)
    later = np.array(["2004-01-01T09", "2004-07-01T09"], "datetime64[us]")
    saved = Zone(*json.loads(json.dumps(data.zone)))
    assert [f"{time:%H%z}" for time in saved.restore(later)] == ["09+1100", "09+1000"]


@pytest.mark.parametrize("zone", [zoneinfo.ZoneInfo(SYDNEY), tz.gettz(SYDNEY)])
def test_the_calendar_of_a_formula_is_local(zone):
    formula = "y ~ trend(t) + season(t) + season(t, 'week') + season(t, 'day') + I(t >= '2015')"
    table = pd.DataFrame({"y": Y, "t": TIMES.tz_convert(zone)})
    found = rows_of(formula, table, time="t")
    expected = rows_of(formula, table.assign(t=TIMES.tz_localize(None)), time="t")
    np.testing.assert_array_equal(found.X, expected.X)
    new = {"t": TIMES.tz_convert("UTC")[5:]}
    np.testing.assert_array_equal(predictors(found.encoding, new), expected.X[5:])


def test_a_period_in_days_does_not_jump_with_the_clocks():
    table = pd.DataFrame({"y": Y, "t": TIMES})
    found, expected = (
        rows_of("y ~ season(t, period=0.5175)", one).X
        for one in (table, table.assign(t=TIMES.tz_convert(None)))
    )
    np.testing.assert_array_equal(found, expected)


def test_a_result_fitted_in_utc_still_predicts_in_utc():
    old = rows_of("y ~ season(t, 'day')", pd.DataFrame({"y": Y, "t": TIMES.tz_convert(None)}))
    saved = json.loads(old.encoding.saved) | {"zones": {"t": [SYDNEY, False]}}
    found = predictors(Encoding.from_json(saved), {"t": TIMES})
    np.testing.assert_array_equal(found, old.X)
