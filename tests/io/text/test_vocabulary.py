import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.text.units import read_unit

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
INF = np.inf


def bounds(y):
    return list(zip(y.lower.tolist(), y.upper.tolist(), strict=True))


@pytest.mark.parametrize(
    "flag",
    [
        *("G", "NN", "L", "pH < 2", "temp > 6", "a > b", "->", "<>", ">LOD", "<ULOQ", "x<br>"),
        *("above detection limit", "below action level", "Systematic Contamination", "*Present"),
    ],
)
def test_a_flag_that_is_not_certain_is_asked_about(flag):
    with pytest.raises(jc.InputError, match="not known in row 0"):
        jc.censor([1, 2], [flag, ""], 0.5)


@pytest.mark.parametrize("flags", [["T", "U"], ["Y", "J"], ["T", "Y"], ["N", "<"], [1, 2]])
def test_yes_and_no_need_the_whole_column(flags):
    with pytest.raises(jc.InputError, match="not known"):
        jc.censor([1, 2], flags)


def test_a_lone_letter_is_read_with_a_warning():
    with pytest.warns(jc.DataWarning, match="also use it for trace"):
        assert jc.censor([1, 2], ["T", ""]).left.tolist() == [True, False]
    assert jc.censor([1, 2], ["T", ""], words={"T": "measured"}).measured.all()


def test_mapping_one_of_yes_and_no_settles_the_other():
    assert jc.censor([1, 2], [0, 1], words={0: "left"}).left.tolist() == [True, False]


def test_a_flag_s_code_is_not_a_word_for_a_value():
    y = jc.censor([2, 1, 0.5], [1, 1, 2], words={2: "left", 1: "measured"})
    assert bounds(y) == [(2, 2), (1, 1), (-INF, 0.5)]


@pytest.mark.parametrize(
    ("phrase", "expected"),
    [
        *[
            (phrase, (-INF, 1))
            for phrase in (
                *("Not Detected", "*Non-detect", "Not Present", "Not Detected at Reporting Limit"),
                *("Below Sample-specific Detect Limit", "Below Long-term Blank-basd Dt Limit"),
                *("Below Daily Detection Limit", "Below System Detection Limit", "< LOD", "n.n."),
            )
        ],
        *[(phrase, (-INF, 2)) for phrase in ("<LOQ", "BLQ", "below quantitation limit")],
        *[
            (phrase, (1, 2))
            for phrase in (
                *("Between Inst Detect and Quant Limit", "Detected Not Quantified", "Trace"),
                *("Present Below Quantification Limit", "*Present <QL", ">LOD <LOQ"),
            )
        ],
        *[(p, (9, INF)) for p in ("Above Operating Range", "Present Above Quantification Limit")],
        *[(phrase, (-INF, INF)) for phrase in ("Not Reported", "Unable to Measure")],
    ],
)
def test_detection_phrases(phrase, expected):
    y = jc.censor([np.nan, 5], [phrase, ""], 1, quantitation_limit=2, ceiling=9)
    assert bounds(y) == [expected, (5, 5)]


def test_each_word_is_said_back_with_its_count():
    y = jc.censor(["<1", "<2", "E3", "4", "5"], ["", "U", "", "J", "J"])
    assert y.notes == (
        "Words in cells: '<' left-censored (2), 'E' measured (1).",
        "Flags: 'J' measured (2), 'U' left-censored (1).",
    )


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 3100) for cell in ("3.1*10^3", "3.1 x 10^3", "3,1×10³", "3.1·10**3", "31*10^(2)")],
        *[("2×10⁻³", 0.002), ("10^3", 1000), ("1.234*10^3", 1234)],
    ],
)
def test_powers_of_ten(cell, value):
    assert bounds(jc.censor([cell, f"<{cell}"])) == [(value, value), (-INF, value)]


@pytest.mark.parametrize("cell", ["²0.5", "³9", "①2", "(5)", "5-", "- 5", "5 <", "1e999", "2^3"])
def test_what_could_be_another_number_is_refused(cell):
    with pytest.raises(jc.InputError, match="cannot be read"):
        jc.censor([cell, "1"])


def test_a_floor_and_a_ceiling_together():
    y = jc.censor([-1, 0, 2, 5, 7, "ND", "TNTC"], floor=0, ceiling=5)
    assert bounds(y) == [*[(-INF, 0)] * 2, (2, 2), *[(5, INF)] * 2, (-INF, 0), (5, INF)]
    flagged = jc.censor([0, 2, 5], [1, 0, 1], floor=0, ceiling=5)
    assert bounds(flagged) == [(-INF, 0), (2, 2), (5, INF)]
    with pytest.raises(jc.InputError, match="not below the ceiling"):
        jc.censor([1], floor=5, ceiling=0)


def test_a_limit_serves_the_other_side_only_where_it_can_be_that_side_s():
    assert bounds(jc.censor([3, np.nan], ["", ">"], 10)) == [(3, 3), (10, INF)]
    assert bounds(jc.censor([3, 100], ["", ">"], 0.1)) == [(3, 3), (100, INF)]
    with pytest.raises(jc.InputError, match="ceiling="):
        jc.censor([3, np.nan], ["", ">"], 0.1)
    with pytest.raises(jc.InputError, match="'ND': 'right'"):
        jc.censor([30, 32, 40], ["", "", "ND"], side="right")
    with pytest.raises(jc.InputError, match="'ND': 'right'"):
        jc.censor([30, 32, "ND"], limit="estimate", side="right")


def test_the_index_is_kept_so_that_a_reordered_x_is_noticed():
    values = pd.Series([1.0, 2, 4, 3, 5, 7], list("abcdef"))
    y = jc.censor(values, limit=1).log()[1:]
    assert list(y.index) == list("bcdef")
    with pytest.warns(jc.DataWarning, match="y and X have different indexes"):
        jc.gibbs(y, values[:0:-1] ** 2, order=0)


@pytest.mark.parametrize(
    ("spellings", "size"),
    [
        (["mg/L", "MG/L", "mg l-1", "mg·L⁻¹", "g/m3", "milligrams per liter", "µg/mL"], 1),
        (["ug/L", "µg/l", "μg/L", "mcg/L", "mg/m³", "ng/mL", " UG / L "], 1e-3),
        (["mg/dL", "mg/100mL"], 10),
    ],
)
def test_spellings_of_one_unit(spellings, size):
    (unit,) = {read_unit(spelling) for spelling in spellings}
    assert unit.dimension == read_unit("mg/L").dimension
    assert unit.size / read_unit("mg/L").size == pytest.approx(size)


@pytest.mark.parametrize(
    "pair",
    [("mg/L", "mg/kg"), ("mg/L as N", "mg/L as NO3"), ("mM", "mm"), ("NTU", "FNU"), ("ppm", "ppt")],
)
def test_units_that_are_not_one_dimension(pair):
    assert read_unit(pair[0]).dimension != read_unit(pair[1]).dimension


def test_what_the_side_or_the_name_makes_certain_is_read():
    assert bounds(jc.censor(["1", ">LOQ"], limit=5, side="right")) == [(1, 1), (5, INF)]
    assert jc.censor([1, 2], pd.Series([0, 1], name="d_cens")).left.tolist() == [False, True]
