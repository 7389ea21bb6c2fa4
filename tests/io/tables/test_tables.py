"""Units, selections, times and the checks of what was read."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
ROW = np.arange(40)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2018-01-01 09:30", periods=40, freq="MS"),
        "value": np.exp(np.random.default_rng(0).normal(0, 0.5, 40)).round(3),
    }
)
LATE, LOW = ROW >= 25, TABLE.value < 0.7


def read(table=TABLE, formula="value ~ 1", **options):
    return observe(formula, table, **{"time": "date"} | options)


@pytest.mark.parametrize(
    ("name", "usual", "other", "convert"),
    [
        ("Units", "mg/L", "ug/l", lambda x: x * 1000),
        ("ResultMeasure/MeasureUnitCode", "mg/l as N", "µg/L as N", lambda x: x * 1000),
        ("value_uom", "deg C", "°F", lambda x: x * 1.8 + 32),
        ("Reporting Units", "mg/L", "mg/dL", lambda x: x / 10),
        ("Maßeinheit", "kg", "Mg", lambda x: x / 1000),
        ("Result UoM", "C", "F", lambda x: x * 1.8 + 32),
        ("dim", "CFU/100mL", "cfu/mL", lambda x: x / 100),
    ],
)
def test_units_are_converted(name, usual, other, convert):
    table = TABLE.assign(value=np.where(LATE, convert(TABLE.value), TABLE.value))
    with pytest.warns(jc.DataWarning, match=f"converted 15 values from {other}"):
        data = read(table.assign(**{name: np.where(LATE, other, usual)}))
    np.testing.assert_allclose(data.y.lower, TABLE.value, rtol=1e-11)


@pytest.mark.parametrize(
    "columns",
    [
        {"unit": np.where(LATE, "mg/L", "MG/l")},
        {"unit": np.where(LATE, "mg/L", None)},
        {"unit": np.where(LATE, "ICU", "Ward 3")},
        {"units": ROW},
        {"depth": 1.0, "depth_unit": np.where(LATE, "m", "ft")},
        {"Zinc": 1.0, "D_Zinc": ROW % 2, "Zinc_flag": np.where(LATE, "<", "")},
        {"province": np.where(LATE, "QC", "ON"), "note": np.where(LATE, "found in blank", "")},
    ],
)
def test_harmless_columns_draw_no_warning(columns):
    np.testing.assert_array_equal(read(TABLE.assign(**columns)).y.lower, TABLE.value)


def test_units_that_cannot_be_converted_are_asked_about():
    table = TABLE.assign(unit=np.where(LATE, "mg/kg", "mg/L"))
    with pytest.raises(jc.InputError, match=r"mg/kg cannot be converted.*'unit': 'mg/L'"):
        read(table)
    assert len(read(table, where={"unit": "mg/L"})) == 25
    assert len(read(table, ignore="units")) == 40


def test_a_bare_limit_needs_its_unit_when_units_vary():
    table = TABLE.assign(value=TABLE.value * 1000**LATE, unit=np.where(LATE, "ug/L", "mg/L"))
    with pytest.raises(jc.InputError, match="to_unit='mg/L'"):
        read(table, limit=0.7)
    np.testing.assert_array_equal(read(table, limit=0.7, to_unit="mg/L").y.left, LOW)
    np.testing.assert_array_equal(read(table, limit=700, to_unit="ug/L").y.left, LOW)


@pytest.mark.parametrize(
    ("changes", "options", "message", "check"),
    [
        ({"value": TABLE.value * 1000**LATE}, {}, "jump about .* row 25", "jumps"),
        ({"value": TABLE.value * 1000 ** (ROW % 7 == 3)}, {}, "jump about .* row 3", "jumps"),
        ({"value": TABLE.value / 1000 ** (ROW == 9)}, {}, "jump about .* row 9", "jumps"),
        ({"value": TABLE.value.clip(0.7)}, {}, r"tied at the minimum.*floor=0.7", "ties"),
        ({"value": TABLE.value.clip(0.7)}, {"flag": ~LOW}, "looks inverted", "flags"),
        ({}, {"flag": LOW, "limit": 700}, "above nearly all", "limits"),
        ({}, {"flag": LOW, "limit": 0.1, "side": "right"}, "below nearly all", "limits"),
        ({"value": TABLE.value.mask(LOW, -0.7)}, {"flag": LOW}, "limit is -0.7", "limits"),
        (
            {"kind": np.where(ROW == 4, "Trip Blank", "River")},
            {},
            "1 row that kind marks",
            "blanks",
        ),
        ({"samp_type_cd": np.where(ROW == 4, 2, 9)}, {}, "Left out 1 row", "blanks"),
        ({"id": np.where(ROW == 4, "MW-1 Field Blank", "MW-1")}, {}, "Left out 1 row", "blanks"),
        ({"site": "A"}, {"where": "site!=Bb"}, "leaves no row out", "selection"),
        ({"river_unit": np.where(LATE, "m", "ft")}, {}, "unit='river_unit'", "units"),
        ({"date": 2018 + ROW // 12 + (ROW % 12 + 1) / 100}, {}, "decimal years", "file"),
        ({"date": TABLE.date.dt.strftime("%y%m%d").astype(int)}, {}, "180101", "file"),
        ({"sample type": np.where(ROW == 4, "FB", "N")}, {}, "Left out 1 row", "blanks"),
    ],
)
def test_a_misreading_is_noticed_and_the_check_can_be_overruled(changes, options, message, check):
    table = TABLE.assign(**changes)
    with pytest.warns(jc.DataWarning) as caught:
        read(table, **options)
    said = "\n".join(str(warning.message) for warning in caught)
    assert pd.Series([said]).str.contains(f"{message}.*ignore='{check}'").all()
    read(table, ignore=[check, "limits"], **options)


def test_clean_series_draw_no_warning():
    random = np.random.default_rng(0)
    for size in random.integers(20, 400, 150):
        w = random.normal(random.normal(), random.uniform(0.3, 2), size)
        values = np.exp(w) if random.random() < 0.5 else w
        limit = np.quantile(values, random.uniform(0, 0.7)) * random.choice([1, 1, np.nan])
        observe("y ~ 1", {"y": values}, limit=limit, side=random.choice(["left", "right"]))


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("date >= 2019-01-01", ROW >= 12),
        ("date<=2019", ROW < 24),
        ("date>2019-03", ROW >= 15),
        ("date<=2018-03-01", ROW < 3),
        ({"date": "2019"}, ROW // 12 == 1),
        ({"date": [">=2019", "<2020"]}, ROW // 12 == 1),
        ({"n <": 10}, ROW < 10),
        (["n>=5", "site!=b"], (ROW >= 5) & ~LATE),
        (["site=A", "site=b"], ROW >= 0),
    ],
)
def test_where(where, rows):
    data = read(TABLE.assign(n=ROW, site=np.where(LATE, "B", "A")), where=where)
    np.testing.assert_array_equal(data.y.lower, TABLE.value[rows])


def test_an_array_follows_the_selection():
    data = read(flag=LOW.to_numpy(), limit=0.7, where="date>=2019")
    np.testing.assert_array_equal(data.y.left, LOW[12:])


def test_times_from_the_index_and_from_parts():
    expected, dates = read(formula="value ~ trend(date)"), TABLE.date.dt
    parts = {"Yr": dates.year, "Month": dates.month_name(), "Day": 1, "hh": 9, "min": 30}
    indexed, apart = TABLE.set_index("date"), TABLE[["value"]].assign(**parts)
    clock = TABLE[["value"]].assign(day=dates.normalize(), clock="09:30")
    for table, time in [
        *[(indexed, time) for time in ("index", "date", indexed.index)],
        *[(apart, time) for time in ("Day,Month,Yr,hh,min", list(parts))],
        (clock, "day,clock"),
    ]:
        data = read(table, "value ~ trend(date)", time=time)
        np.testing.assert_array_equal(data.time, expected.time)
        np.testing.assert_array_equal(data.X, expected.X)
    with pytest.raises(jc.InputError, match="no date in rows 1, 13"):
        read(apart.assign(Day=30), time="Yr,Month,Day")


def test_repeated_times_name_the_columns_that_differ():
    twice = pd.concat([TABLE.assign(depth=d, site="A") for d in (1, 5)], ignore_index=True)
    with pytest.raises(jc.InputError, match=r"They differ in depth\. "):
        read(twice)
    assert len(read(twice, repeats="mean")) == 40
    assert read(twice, repeats="mean", limit=0.7).y.left.sum() == LOW.sum()


def test_each_column_of_a_wide_table_has_the_unit_that_follows_it():
    columns = {"Unit": "Upper aquifer", "Lead": 1.0, "Units": np.where(LATE, "mg/L", "ug/L")}
    table = pd.concat([pd.DataFrame(columns), TABLE.assign(Units_2="mg/L")], axis=1)
    np.testing.assert_array_equal(read(table).y.lower, TABLE.value)
    assert set(read(table, "Lead ~ 1", to_unit="ug/L", ignore=["jumps", "ties"]).y.lower) == {
        1,
        1000,
    }


def test_a_selection_takes_every_spelling_of_a_unit():
    assert len(read(TABLE.assign(unit=np.where(LATE, "ug/L", "µg/l")), where="unit=ug/L")) == 40


def test_a_rounding_step_is_converted_with_its_value():
    table = TABLE.assign(value=TABLE.value * 1000**LATE, unit=np.where(LATE, "ug/L", "mg/L"))
    y = read(table.assign(step=np.where(LATE, 1, 0.001)), rounded="step", to_unit="mg/L").y
    np.testing.assert_allclose(y.upper - y.lower, 0.001)


@pytest.mark.parametrize("pair", [("Y", "N"), (True, False), (1, 0)])
def test_the_remedy_for_an_inverted_flag_works_on_any_yes_and_no(pair):
    table = TABLE.assign(value=TABLE.value.clip(0.7), det=np.where(LOW, *pair[::-1]))
    with pytest.warns(jc.DataWarning, match="words={'yes': 'measured', 'no': 'left'}"):
        read(table, flag="det", ignore="ties")
    data = read(table, flag="det", words={"yes": "measured", "no": "left"})
    np.testing.assert_array_equal(data.y.left, LOW)


def test_a_year_picks_rows_of_compact_dates():
    table = TABLE.assign(date=TABLE.date.dt.strftime("%Y%m%d").astype(int))
    assert [len(read(table, where=f"date{w}")) for w in (">=2019", "=2019", "<201903")] == [
        28,
        12,
        14,
    ]


def test_a_column_called_index_is_not_hidden_by_the_index():
    data = read(TABLE.assign(Index=ROW**2), "value ~ index")
    np.testing.assert_array_equal(data.X[:, 1], ROW**2)


def test_a_pile_at_the_minimum_can_be_censored_beside_flagged_rows():
    table = TABLE.assign(value=TABLE.value.clip(0.95), flag=TABLE.value < 0.8)
    with pytest.warns(jc.DataWarning, match="floor=0.95"):
        read(table, flag="flag")
    np.testing.assert_array_equal(read(table, flag="flag", floor=0.95).y.left, TABLE.value <= 0.95)


@pytest.mark.parametrize("name", ["Site", "MonitoringLocationIdentifier", "analyte_name", "bottle"])
def test_replicates_of_different_sites_or_analytes_draw_a_warning(name):
    random, dates = np.random.default_rng(0), pd.date_range("2020", periods=30, freq="MS")
    table = pd.DataFrame({"date": dates.repeat(2), name: ["A", "B"] * 30})
    table["conc"] = random.lognormal(size=60)
    roles = {"time": "date", "repeats": "keep", "noise": True}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        observe(f"conc ~ {name}", table, **roles)
        observe("conc ~ 1", table, f"{name}=A", **roles)
        observe("conc ~ 1", table, group=name, **roles)
        observe("conc ~ 1", table, ignore="repeats", **roles)
        assert not caught
        observe("conc ~ 1", table, **roles)
    assert [f"--by {name}" in str(one.message) for one in caught] == [True] * (name != "bottle")
