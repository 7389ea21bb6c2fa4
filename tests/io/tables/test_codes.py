"""A column's codes mean the same in every series, and none is guessed."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests.tables import observe

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")

ROW = np.arange(72)
LOW = np.isin(ROW, (3, 11, 20))  # all at A
TABLE = pd.DataFrame(
    {
        "site": np.repeat(list("ABC"), 24),
        "date": np.tile(pd.date_range("2015-01-12", periods=24, freq="91D"), 3),
        "conc": np.where(LOW, 2, np.random.default_rng(0).lognormal(2.2, 0.3, 72).round(2)),
    }
)
TABLE.loc[[30, 40], "conc"] = 10
CODED = TABLE.assign(remark=np.where(LOW, 10, 1))
WORDS = {1: "measured", 10: "left"}


def read(table, **options):
    return jc.read_samples(table, "conc", time="date", by="site", progress=False, **options)


@pytest.mark.parametrize("rows", [ROW, ROW[24:]], ids=["in another series", "nowhere"])
def test_a_flags_code_is_no_word_for_a_value(rows):
    found = read(CODED.iloc[rows], flag="remark", words=WORDS, limit=2)
    assert np.isinf(found["lower"]).tolist() == LOW[rows].tolist()
    assert found["upper"].tolist() == TABLE["conc"][rows].tolist()


def test_a_code_for_a_missing_value_still_serves_the_values():
    table = CODED.assign(conc=CODED["conc"].mask(ROW == 50, 9999))
    found = read(table, flag="remark", words=WORDS | {9999: "missing"})
    assert np.flatnonzero(np.isinf(found["upper"])).tolist() == [50]


@pytest.mark.parametrize("where", [None, "site=B", "remark!=10"])
def test_one_is_not_yes_where_the_column_has_other_codes(where):
    asks = "flag is not known in rows .*--word 1=MEANING --word 10=MEANING"
    with pytest.raises(jc.InputError, match=asks):
        read(CODED, flag="remark", where=where)
    with pytest.raises(jc.InputError, match=asks):
        observe("conc ~ 1", CODED, where, order=0, flag="remark")


@pytest.mark.parametrize("code", ["K", "NS", "nr", "NM, J"])
def test_a_code_that_agencies_differ_on_is_asked_about(code):
    with pytest.raises(jc.InputError, match=f"not known in row 0 .'{code}'"):
        jc.censor([9.5, 1.0], flag=[code, ""])
    assert jc.censor([9.5, 1.0], flag=[code, ""], words={code: "measured"}).measured.all()


def test_ns_beside_no_value_is_missing():
    assert jc.censor([np.nan, 1.0], flag=["NS", ""]).missing.tolist() == [True, False]


@pytest.mark.parametrize("name", ["code_qualification", "quality_flag", "flag"])
@pytest.mark.parametrize("yes", [ROW // 24 != 1, ROW % 9 > 0], ids=["by site", "mostly"])
def test_a_mark_of_quality_is_not_offered_as_the_flag(name, yes):
    read(TABLE[~LOW].assign(**{name: 1 * yes[~LOW]}))


def test_a_vague_name_is_offered_if_its_rows_hold_limits():
    with pytest.warns(jc.DataWarning, match="--flag remark"):
        read(TABLE.assign(remark=1 * LOW))


def test_the_code_that_marks_limits_is_named_and_its_series_has_no_answer():
    table = CODED.assign(code_qualification=1 * (ROW // 24 != 1))
    with pytest.warns(jc.DataWarning, match="^remark is 10 in rows 3, 11, 20.*--word 10=MEANING"):
        found = read(table)
    assert [bool(one["reason"]) for one in found.attrs["series"]] == [True, False, False]


def test_an_unnamed_column_of_k_is_still_noticed():
    with pytest.warns(jc.DataWarning, match="--flag q"):
        read(TABLE.assign(q=np.where(ROW == 5, "K", "")))
