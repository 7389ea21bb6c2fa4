import numpy as np
import pandas as pd
import pytest

import jaxcens as jc

INF = np.inf


def bounds(y):
    return list(zip(y.lower.tolist(), y.upper.tolist(), strict=True))


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *[(cell, (-INF, 0.05)) for cell in ("<0.05", "< 0,05", "≤0.05", "<=.05", "ND<0.05")],
        *[(cell, (-INF, 0.05)) for cell in ("0.05 U", "ND (0.05)", "<5e-2", "LT 0.05", "＜0.05")],
        *[(cell, (400, INF)) for cell in (">400", "≥ 400", "GT 400")],
        *[(cell, (0.07, 0.07)) for cell in ("0.07", "E0.07", "0.07 J", " 0,07 ", 0.07)],
        *[(cell, (0.1, 0.3)) for cell in ("0.1-0.3", "0.1 to 0.3", "[0.1, 0.3]")],
        *[(cell, (-INF, INF)) for cell in ("", "NA", "n/a", "---", None, "not sampled")],
        ("−1.5", (-1.5, -1.5)),
    ],
)
def test_cells(cell, expected):
    assert bounds(jc.censor([cell, "2"]))[0] == expected


@pytest.mark.parametrize(
    "flag",
    [
        [True, False],
        [1, 0],
        [1.0, np.nan],
        ["TRUE", "FALSE"],
        ["<", ""],
        ["U", "J"],
        ["left", "none"],
    ]
    + [["Not Detected", None], ["Below Reporting Limit", "V"], ["<LOD", "E"], ["yes", "no"]],
)
def test_flags(flag):
    assert bounds(jc.censor([1, 2], flag)) == [(-INF, 1), (2, 2)]


def test_a_limit_censors_without_a_flag_and_serves_flagged_rows_with_one():
    assert bounds(jc.censor([1, 5, 9], limit=5, side="right")) == [(1, 1), (5, INF), (5, INF)]
    assert bounds(jc.censor([np.nan, 1], [1, 0], [3, 3])) == [(-INF, 3), (1, 1)]


def test_own_words():
    words = {"Neg": "left", "DNQ": "interval", "bust": "missing"}
    y = jc.censor([0, 0, 7], ["neg", "DNQ", "Bust"], 2, quantitation_limit=5, words=words)
    assert bounds(y) == [(-INF, 2), (2, 5), (-INF, INF)]


def test_log_makes_an_interval_from_zero_left_censored():
    assert bounds(jc.Censored([0, 1], [1, np.e]).log()) == [(-INF, 0), (0, 1)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.Censored([0, 2], [1, 1]), "above upper in row 1"),
        (lambda: jc.Censored([0, 2], [1]), "shape"),
        (lambda: jc.censor([1, INF]), "infinite in row 1"),
        (lambda: jc.censor(["1", "ND"]), r"no limit for the censored row 1.*estimate"),
        (lambda: jc.censor([np.nan, 1], [1, 0]), "no limit for the censored row 0"),
        (lambda: jc.censor(["1", "0.O7"]), r"row 1 \('0.O7'\)"),
        (lambda: jc.censor([1, 2], ["", "XQ"]), "words={'XQ': 'MEANING'}"),
        (lambda: jc.censor(["<1"], [">"]), "contradicts"),
        (lambda: jc.censor([1, 2], pd.Series([1, 0], name="detected")), "suggests the opposite"),
        (lambda: jc.censor([1, 0]).log(), "no logarithm in row 1"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(jc.InputError, match=message):
        make()


@pytest.mark.parametrize("cell", ["10³", "0.3¹", "<0.05¹", "1½", "5 ng"])
def test_raised_digits_and_units_are_not_taken_for_something_else(cell):
    with pytest.raises(ValueError, match="cannot be read"):
        jc.censor([cell, "1"])


def test_the_remedy_in_a_message_works():
    flag = pd.Series(["Y", "N"], name="Above_LOD")
    with pytest.raises(ValueError, match="'Y': 'measured', 'N': 'left'"):
        jc.censor([1, 2], flag)
    assert jc.censor([1, 2], flag, words={"Y": "measured", "N": "left"}).left.tolist() == [
        False,
        True,
    ]
    with pytest.raises(ValueError, match="--word mg/L=MEANING"):
        jc.censor(["0.3 mg/L"])
    assert bounds(jc.censor(["0.3 mg/L"], words={"mg/L": "measured"})) == [(0.3, 0.3)]
    with pytest.warns(jc.DataWarning, match="-999: 'missing'"):
        jc.censor(["-999.00", "<1"])
    assert jc.censor(["-999.00", "<1"], words={-999: "missing"}).missing[0]


def test_a_limit_that_overrules_a_rows_own_gets_a_warning():
    with pytest.warns(jc.DataWarning, match=r"flagged row 1 \('0.5'\)"):
        jc.censor([0.3, 0.5, 0.05], ["", "<", "<"], 0.05)
