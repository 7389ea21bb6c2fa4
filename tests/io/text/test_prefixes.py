"""Mega and milli, which only letter case tells apart; and conductivities."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.text.units import read_unit
from tests.tables import observe

RATIOS = {
    1e9: "MBq:mBq|MBq/L:mBq/l|Mg/d:mg/d|Mg per day:mg/d|Mg d-1:mg/d|ML per day:mL/d|Ml/day:ml/d"
    "|MWh/d:mWh/d|MPa:mPa|MCi:mCi|Mg:mg|MW:mW|MBq/mL:mBq/mL|megalitres per day:mL/d",
    1e3: "GBq:MBq|PBq:TBq|GWh:MWh|ML/d:m3/d|kg/ML:ug/L|Mg N/d:kg N/d|kg/MWh:g/MWh|mho/cm:mS/cm"
    "|S/m:mS/m|S m-1:mS/m|siemens per metre:mS/m|kS/m:S/m",
    1: "MG/L:mg/L|UG/L:µg/L|Mg/L:mg/L|Mg/l as N:mg/L as N|MG/KG:mg/kg|MG/M3:ug/L|UG/ML:mg/L"
    "|G/ML:kg/L|ng/ML:ug/L|CFU/100ML:cfu/dL|PG/ML:ng/L|PCI/L:pCi/L|MMOL/L:mM|Meq/L:meq/L|ML/L:mL/L"
    "|NG/MG:ug/g|MG/L AS MG:mg/L as Mg|mg Mg/L:mg/L as Mg|MS/CM:dS/m|UMHOS/CM:uS/cm|mmho/cm:dS/m"
    "|MG/M2:mg/m2|kg/Mg:g/kg|Milligrams per Liter:mg/L|MG/MMOL:g/mol|MG L-1:mg/L",
}


@pytest.mark.parametrize(
    ("pair", "ratio"), [(pair, ratio) for ratio in RATIOS for pair in RATIOS[ratio].split("|")]
)
def test_one_unit_in_another(pair, ratio):
    one, other = map(read_unit, pair.split(":"))
    assert one.dimension == other.dimension
    assert one.size / other.size == pytest.approx(ratio)


@pytest.mark.parametrize("pair", ["Mg/ha:mg/ha", "Mg/yr:mg/yr", "MJ:mJ", "S/m:s", "m/s:S/m"])
def test_units_that_stay_apart(pair):
    one, other = map(read_unit, pair.split(":"))
    assert one.dimension != other.dimension


def table(*units):
    return pd.DataFrame({"y": 1 + np.random.default_rng(0).random(20), "unit": units * 10})


@pytest.mark.parametrize(
    ("label", "other", "sizes"),
    [
        ("MWH", "kWh", (1e-6, 1e3)),
        ("MBQ/L", "Bq/L", (1e-3, 1e6)),
        ("MG/D", "kg/d", (1e-6, 1e3)),
        ("ML PER DAY", "L/d", (1e-3, 1e6)),
        ("Mg/m3", "kg/m3", (1e-6, 1e3)),
        ("KG/MWH", "kg/kWh", (1e6, 1e-3)),
        ("MS/m", "S/m", (1e-3, 1e6)),
    ],
)
def test_a_prefix_in_doubt_is_asked_for_and_either_answer_works(label, other, sizes):
    with pytest.raises(jc.InputError, match="letter case") as raised:
        observe("y ~ 1", table(label, other))
    for reading, size in zip(read_unit(label).readings, sizes, strict=True):
        assert reading in str(raised.value)
        given = table(reading, other)
        found = observe("y ~ 1", given, to_unit=other, ignore="jumps")
        np.testing.assert_allclose(found.y.lower, given.y * np.tile([size, 1], 10))


def test_a_prefix_in_doubt_does_not_matter_if_nothing_is_converted():
    given = table("MWH", "MWH")
    np.testing.assert_array_equal(observe("y ~ 1", given).y.lower, given.y)
    with pytest.raises(jc.InputError, match="letter case"):
        observe("y ~ 1", given, to_unit="kWh")


def test_where_tells_mega_from_milli():
    given = table("Mg/ha", "mg/ha")
    found = observe("y ~ 1", given, where={"unit": "Mg/ha"})
    np.testing.assert_array_equal(found.y.lower, given.y[::2])
