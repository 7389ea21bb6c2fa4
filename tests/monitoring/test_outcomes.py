"""Each check reads the data rightly, withholds the answer, or is a note that cannot change it."""

import habits
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from tests import remedies

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
ROLES = {"time": "date", "by": "site", "progress": False}
FIGURES = ["percent_a_year", "lower", "upper", "p_increase", "verdict", "q_value"]
CLEAN = habits.records(lambda random: habits.clean(random, 0), 3).drop(columns="below")
FIRST, ROW = (CLEAN["site"] == 0).to_numpy(), np.arange(len(CLEAN))
LATE, SOME = FIRST & (ROW >= 60), FIRST & (ROW % 9 == 4)
LOW = FIRST & (CLEAN["conc"] < 0.7).to_numpy()
# Each is of the first site alone.
DOUBTED = {
    "ties": {"conc": CLEAN["conc"].mask(LOW, 0.7)},
    "jumps": {"conc": CLEAN["conc"] * 1000.0**LATE},
    "mixed": {"conc": CLEAN["conc"] / 5.0**SOME, "fraction": np.where(SOME, "Dissolved", "Total")},
    "columns": {"remark": np.where(SOME, "<", "")},
    "rejected": {"status": np.where(SOME, "R", "A")},
    "blanks": {"comment": np.where(SOME, "spike", "")},
}


def series_of(table, **options):
    found = jc.read_samples(table, "conc", **ROLES | options).attrs["series"]
    return pd.DataFrame(found).set_index("site")


@pytest.mark.parametrize("check", DOUBTED)
def test_a_doubt_withholds_its_own_series_alone(check):
    table = CLEAN.assign(**DOUBTED[check])
    found = series_of(table)
    assert found["warnings"].tolist() == [check, "", ""]
    assert f"ignore={check!r}" in found["reason"][0] and not found["reason"][1:].any()
    assert not series_of(table, ignore=check)["reason"].any()
    with pytest.raises(jc.InputError, match=f"ignore={check!r}"):
        jc.fit_table("log(conc) ~ trend(date)", table[FIRST], time="date")


@pytest.mark.slow
def test_a_doubted_series_reaches_no_figure_pool_region_or_q_value(few_programs):
    table, options = CLEAN.assign(**DOUBTED["jumps"]), ROLES | {"standard": 20}
    found, others = (
        jc.trend_table(t, "conc", pool="site", **options) for t in (table, CLEAN[~FIRST])
    )
    pooled = ["pooled_percent_a_year", "pooled_p_increase"]
    assert found.loc[0, [*FIGURES, *pooled, "p_exceed", "above_standard"]].isna().all()
    np.testing.assert_allclose(found.loc[1:, ["q_value", *pooled]], others[["q_value", *pooled]])
    region = jc.regional_trend(table, "conc", **ROLES).iloc[0]
    assert region[["sites", "unanswered"]].tolist() == [2, 1]
    assert jc.trend_table(table, "conc", ignore="jumps", **ROLES).loc[0, "percent_a_year"] > 50


@pytest.mark.parametrize(
    ("check", "column", "marked", "other"),
    [
        ("blanks", "sample_type", "Field Blank", "Routine"),
        ("blanks", "sample type", "TB", "N"),
        ("rejected", "ResultStatusIdentifier", "Rejected", "Accepted"),
        ("rejected", "qualifier", "R", ""),
        ("rejected", "reportable_result", "No", "Yes"),
    ],
)
def test_blanks_and_rejected_results_are_left_out_and_named(check, column, marked, other):
    table = CLEAN.assign(**{column: np.where(SOME, marked, other)})
    with pytest.warns(jc.DataWarning, match=f"Left out 13 rows that {column} marks .* rows 4 "):
        found = jc.read_samples(table, "conc", **ROLES)
    assert found["source_row"].tolist() == ROW[~SOME].tolist()
    assert [(one["warnings"], one["reason"]) for one in found.attrs["series"]] == [
        (check, ""),
        *[("", "")] * 2,
    ]
    assert len(jc.read_samples(table, "conc", ignore=check, **ROLES)) == len(CLEAN)


def test_another_analyte_s_rejected_results_cost_no_row():
    table = CLEAN.assign(Zn=CLEAN["conc"], Zn_qualifier=np.where(SOME, "R", ""))
    assert len(jc.read_samples(table, "conc", **ROLES)) == len(CLEAN)
    assert len(jc.read_samples(table, "Zn", **ROLES)) == (~SOME).sum()


@pytest.mark.parametrize(
    ("changes", "options", "check"),
    [
        (
            {"conc": CLEAN["conc"] * 1000.0**LATE, "unit": np.where(LATE, "ug/L", "mg/L")},
            {},
            "units",
        ),
        ({"conc": CLEAN["conc"] * 1000.0 ** (ROW == 7)}, {}, "jumps"),
        ({"N1_description": np.where(SOME, "ND", ""), "N1_reported_value": 1.0}, {}, "columns"),
        ({"kind": "River"}, {"where": "kind!=Blank"}, "selection"),
        (
            {"conc": CLEAN["conc"].mask(LOW, 0.7).mask(ROW == 7, 100), "nd": LOW | (ROW == 7)},
            {"flag": "nd"},
            "limits",
        ),
    ],
)
def test_a_note_leaves_the_answer(changes, options, check):
    found = series_of(CLEAN.assign(**changes), **options)
    assert found.loc[0, ["warnings", "reason"]].tolist() == [check, ""]


def test_a_misspelt_condition_is_a_doubt():
    table = CLEAN.assign(kind=np.where(SOME, "Storm", "Routine"))
    assert series_of(table, where="kind!=Storms")["reason"].str.contains("leaves no row").all()


@pytest.mark.parametrize("alike", [True, False])
def test_the_longest_sheet_is_doubted_only_beside_its_like(alike, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "lab.xlsx") as book:
        CLEAN[FIRST][:70].to_excel(book, sheet_name="Early", index=False)
        other = CLEAN[FIRST][70:] if alike else pd.DataFrame({"Site": [0, 1], "Name": ["A", "B"]})
        other.to_excel(book, sheet_name="Other", index=False)
    assert ("--sheet" in series_of(path)["reason"][0]) == alike


def test_arrays_are_taken_as_they_are_given():
    with pytest.warns(jc.DataWarning, match="tied at the minimum"):
        fit = jc.fit(DOUBTED["ties"]["conc"][FIRST].to_numpy(), progress=False)
    assert np.isfinite(jc.summary(fit)["mean"]).all()


def test_a_formula_needs_the_dates_unless_the_rows_are_even_steps():
    shuffled = CLEAN[FIRST].sample(frac=1, random_state=0)
    with pytest.raises(jc.InputError, match="consecutive steps") as caught:
        jc.fit_table("log(conc) ~ 1", shuffled)
    assert remedies.keywords(caught.value) == {"time": "date"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("course", "answered"),
    [
        (lambda years: -0.8 * (years > 5), False),
        (lambda years: 0.3 * years - 0.6 * (years - 7).clip(0), False),
        (lambda years: 0.1 * years + 0.4 * (years - 5).clip(0), True),
    ],
)
def test_a_line_is_withheld_only_where_the_course_belies_it(course, answered):
    years, noise = np.arange(60) / 6, np.random.default_rng(0).normal(0, 0.2, 60)
    table = pd.DataFrame({"date": 2010 + years, "conc": np.exp(course(years) + noise)})
    row = jc.trend_table(table, "conc", time="date", progress=False).iloc[0]
    assert row["warnings"] == "shape" and row[FIGURES].notna().tolist() == [answered] * 6


@pytest.mark.slow
@pytest.mark.parametrize("habit", [name for name in habits.HABITS if name.startswith("clean")])
def test_clean_records_keep_their_answers(habit):
    lost = series_of(habits.records(habit, 300, seed=5), flag="below")["reason"] != ""
    assert lost.mean() <= 0.02
