"""No leak reads as cleared: the period, the plan, limits by ranks, and rows that could be lost."""

import json

import compliance
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli import console
from jaxcens.cli.commands import app
from jaxcens.monitoring.limits import plan, ranks

pytestmark = pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
NOISE = np.random.default_rng(0).normal(size=24)
STEADY = (2 * np.exp(0.2 * NOISE)).round(2).tolist()
SPARSE = ["<1"] * 8 + [2.1] + ["<1"] * 8 + [4.0, "<1", "<1"]


def site(freq="QS", **wells):
    """Every well's last sample is on one day."""
    each = (
        pd.DataFrame(
            {"well": k, "date": pd.date_range(end="2023-10", periods=len(v), freq=freq), "conc": v}
        )
        for k, v in wells.items()
    )
    return pd.concat(each, ignore_index=True)


def limits(table, column="conc", background="well=up", **options):
    options |= {"time": "date", "progress": False, "background": background}
    found = jc.background_limits(table, column, **options)
    return found.iloc[0], pd.DataFrame(found.attrs.get("wells"))


def statuses(table, **options):
    return limits(table, **options)[1]["status"].tolist()


@pytest.mark.parametrize("name", ["sys_loc_code", "Bore ID", "MonitoringPoint"])
def test_the_wells_are_found_by_other_names(name):
    table = site(up=SPARSE, leaking=[30, 35, 41, 52], clean=["<1"] * 4)
    table = table.assign(role=np.where(table.well == "up", "bg", "cw"))
    found = statuses(table.rename(columns={"well": name}), background="role=bg")
    assert found == ["confirmed", "within"]


@pytest.mark.parametrize("labels", [["P7", "Q1", "Q2"], [7, 8, 9]])
@pytest.mark.parametrize("also", [{}, {"location": ["north", "south", "south"]}])
def test_a_column_that_may_hold_the_wells_is_asked_for(labels, also):
    table = site(up=SPARSE, leaking=[30, 35, 41, 52], clean=["<1"] * 4)
    table.loc[table.well == "clean", "date"] += pd.Timedelta(days=1)
    codes = pd.factorize(table.pop("well"))[0]
    columns = {"hole": labels, "role": ["bg", "cw", "cw"], **also}
    table = table.assign(**{name: np.array(cells)[codes] for name, cells in columns.items()})
    row, wells = limits(table, background="role=bg")
    assert "--well hole" in row["reason"] and wells["status"].tolist() == ["no limit"]
    assert statuses(table, background="role=bg", well="hole") == ["confirmed", "within"]


def test_wells_with_no_column_at_all_do_not_clear_each_other():
    table = site(up=SPARSE, leaking=[30, 35, 41, 52], clean=["<1"] * 4)
    table.loc[table.well == "clean", "date"] += pd.Timedelta(days=1)
    table["role"] = np.where(table.pop("well") == "up", "bg", "cw")
    row, wells = limits(table, background="role=bg")
    assert "no column names" in row["reason"] and wells["status"].tolist() == ["no limit"]


def test_wells_that_are_held_to_their_own_past_are_not_merged_either():
    early, table = "date < 2022", site(a=[*SPARSE, 6, 7], b=["<1"] * 22)
    row = limits(table.rename(columns={"well": "hole"}), background=early)[0]
    assert "--well hole" in row["reason"]
    alone = table[:22].drop(columns="well").assign(weather=np.resize(["wet", "dry", "dry"], 22))
    assert statuses(alone, background=early) == ["confirmed"]


@pytest.mark.parametrize("lost", ["date", "well"])
def test_a_retest_that_cannot_be_placed_does_not_clear_its_well(lost):
    table = site(up=SPARSE, a=["<1", 6, 7, "<1"])
    table.loc[22, lost] = None
    with pytest.warns(jc.DataWarning, match=rf"no {lost} in row 22 \('7'\)"):
        wells = limits(table)[1]
    assert wells["status"][0] == "undecided" and "row 22" in wells["reason"][0]


def test_a_well_is_one_however_it_is_spelled():
    table = site(up=SPARSE, mw1=["<1", 6, 7, "<1"])
    table.loc[22, "well"] = "MW 1"
    with pytest.warns(jc.DataWarning, match="Took the well 'MW 1' as 'mw1'"):
        assert statuses(table) == ["confirmed"]


def test_every_well_keeps_its_row():
    table = site(up=SPARSE, dry=[None] * 4, gone=[9, 9, *[None] * 6], clean=["<1"] * 4)
    wells = limits(table)[1]
    assert wells["status"].tolist() == ["no result", "no result", "within"]
    assert "outside the limit" in wells["reason"][1] and "--since 2022-04-01" in wells["reason"][1]
    assert statuses(table, since="2022-04-01")[1] == "confirmed"
    table.loc[0, "conc"] = "oops"
    assert statuses(table) == ["no limit"] * 3


@pytest.mark.parametrize(
    ("background", "cells", "status"),
    [
        (["<50"] * 4 + ["<1"] * 44, [12, 19, 27, 41], "confirmed"),
        (["<1"] * 11 + ["<50"], [12, 19], "confirmed"),
        (["<50"] * 12, ["<1", 12, 19], "confirmed"),
        (["<50"] * 12 + [None] * 12, [12, 19], "undecided"),
        (["<1"] * 12, ["<1", "<1", 1.0, 1.0], "confirmed"),
        (["<1"] * 12, ["<1", "<1", 0.3, 0.4], "within"),
        (["<0.2"] * 12, ["0.3 J", "0.4 J"], "undecided"),
        (["<1"] * 60, ["<1", 2], "awaiting retest"),
    ],
)
@pytest.mark.parametrize("retest", ["1-of-1", "1-of-3"])
def test_two_quantified_results_confirm_where_the_background_has_none(
    background, cells, status, retest
):
    assert statuses(site(up=background, a=cells), retest=retest) == [status]


def test_a_value_under_its_reporting_limit_is_not_quantified():
    table = site(up=[0.2] * 11 + [0.25], a=[0.2, 0.2, 0.3, 0.4], b=[0.2, 0.2, 1, 1.3])
    table["q"] = np.select([table.conc == 0.2, table.conc < 1], ["U", "J"], "")
    found = statuses(table.assign(RL=1), flag="q", quantitation_limit="RL")
    assert found == ["within", "confirmed"]


@pytest.mark.parametrize("textbook", [True, False])
def test_a_background_of_mostly_non_detects_has_a_limit_by_ranks(textbook):
    row, wells = limits(site(up=["<50"] * 3 + SPARSE, a=[6, 7]), textbook=textbook)
    assert row["prediction_limit"] in (2.1, 4) and wells["status"].tolist() == ["confirmed"]
    assert "of 20 samples" in row["model"] and not row["warnings"]


def test_ranks_have_the_rates_of_the_guidances_example():
    """Its example 19-5 has 20 background samples, and 10 wells that are tested once a year."""
    for samples, rank, rate in [(2, 1, 0.0395), (3, 1, 0.0055), (4, 1, 0.0009), (4, 3, 0.0135)]:
        testing = plan.Testing(samples, 1, 10, 50, 0.1, None)
        assert ranks.false_alarm(rank, 20, testing) == pytest.approx(rate, abs=1e-4)
    table = site(up=[0.21, 0.21, 0.23, 0.23, 0.24, 0.25, 0.28] + ["<0.2"] * 13)
    asked = {"background": None, "events": 1, "comparisons": 50, "sharing": 10, "textbook": True}
    assert limits(table, retest="1-of-4", **asked)[0]["prediction_limit"] == 0.24
    with pytest.warns(jc.DataWarning, match="is 18% and not 10%"):
        assert limits(table, retest="1-of-2", **asked)[0]["prediction_limit"] == 0.28


@pytest.mark.slow
def test_limits_by_ranks_keep_their_rate():
    found = compliance.ranked_alarms(150)
    assert found["jaxcens"] < found["textbook"] < 0.1 + 3 * found["textbook's error"]


def test_a_lone_high_detect_that_would_hide_a_leak_is_doubted():
    table = site(up=[*SPARSE[:8], 400, *SPARSE[9:]], a=[30, 40], b=[3] * 4, c=[3] * 4, d=[3] * 4)
    row, wells = limits(table)
    assert "far from all the others" in row["reason"] and set(wells["status"]) == {"no limit"}
    assert statuses(table, where="conc!=400")[0] == "confirmed"


def test_ph_has_a_lower_limit_too():
    table = site(up=7.2 + 0.15 * NOISE, acid=[7.2] * 4 + [4.7, 4.2, 4.4, 4.4], clean=[7.2] * 4)
    row, wells = limits(table.rename(columns={"conc": "Field pH"}), "Field pH")
    assert 6.7 < row["lower_prediction_limit"] < 7.1 < 7.3 < row["prediction_limit"]
    assert wells["status"].tolist() == ["confirmed", "within"]
    assert statuses(table, scale="linear") == ["within", "within"]
    row, wells = limits(table, scale="linear", tails={"conc": "lower"})
    assert pd.isna(row["prediction_limit"]) and wells["status"][0] == "confirmed"


def test_two_tails_share_the_rate():
    asked = {"background": None, "retest": "1-of-1", "events": 1, "textbook": True}
    both = limits(site(up=STEADY), tails="both", rate=1 - 0.95**2, **asked)[0]
    upper = limits(site(up=STEADY), rate=0.05, **asked)[0]["prediction_limit"]
    assert both["prediction_limit"] == pytest.approx(upper, rel=1e-3)
    centre = np.sqrt(both["lower_prediction_limit"] * both["prediction_limit"])
    assert centre == pytest.approx(np.exp(np.log(STEADY).mean()), rel=1e-3)


def test_wells_are_judged_over_a_period_against_all_the_background():
    table = site(up=SPARSE, old=[9, 9] + ["<1"] * 18, edge=[9, 9, "<1", "<1", "<1"])
    assert statuses(table) == ["within", "confirmed"]  # its retest is in the last year
    for period in ({"since": 2019}, {"since": pd.Timestamp("2019-02-01")}, {"last": 5}):
        assert statuses(table, **period) == ["confirmed", "confirmed"]
    for period in ({"since": "2023-04"}, {"last": 0.6}):
        row, wells = limits(table, **period)
        assert row["samples"] == 20 and wells["status"].tolist() == ["within", "within"]


@pytest.mark.parametrize(("freq", "events"), [("MS", 12), ("QS", 4), ("2QS", 2), ("YS", 1)])
@pytest.mark.filterwarnings("error::jaxcens.DataWarning")
def test_the_plan_is_that_of_a_year(freq, events):
    table = site(freq, up=SPARSE * 3, a=["<1"] * 10, b=["<1"] * 10)
    retest = table[-1:].assign(date=table.date.max() + pd.Timedelta(days=14))
    table = pd.concat([table, retest])
    table = pd.concat([table.assign(analyte=name) for name in "xyz"], ignore_index=True)
    row = limits(table, by="analyte")[0]
    assert (row["events"], row["comparisons"]) == (events, 6)
    assert limits(table, by="analyte", events=events)[0].equals(row)


def test_a_programme_of_summers_has_the_rounds_of_a_summer():
    table = site("MS", up=SPARSE * 3, a=["<1"] * 60)
    assert limits(table[table.date.dt.month.isin([6, 7, 8])])[0]["events"] == 3


@pytest.mark.parametrize("option", ["background", "where"])
def test_a_choice_that_matches_nothing_is_refused(option):
    with pytest.raises(jc.InputError, match="No row has well = 'up2'"):
        limits(site(up=SPARSE, up_2=SPARSE, a=[1]), **{option: ["well=up", "well=up2"]})


@pytest.mark.parametrize("values", [STEADY, SPARSE, ["<1"] * 9])
@pytest.mark.parametrize("textbook", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_file_that_holds_its_rows_twice_has_the_same_limit(values, textbook):
    table = site(up=values, a=[9, 9])
    with pytest.warns(jc.DataWarning, match="counted once"):
        twice = limits(pd.concat([table, table], ignore_index=True), textbook=textbook)[0]
    assert twice.equals(limits(table, textbook=textbook)[0])


UNSTEADY = {
    "far from all": ("outliers", {"up": [*STEADY[:5], 20, *STEADY[6:12]]}),
    "is rising": ("background", {"up": STEADY * np.exp(np.arange(24) / 12)}),
    "different levels": ("background", {"up": STEADY[:12], "up2": 10 * np.array(STEADY[12:])}),
}


@pytest.mark.parametrize("said", UNSTEADY)
@pytest.mark.parametrize("textbook", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_doubtful_background_gives_no_limit_and_no_status(said, textbook):
    check, upstream = UNSTEADY[said]
    asked = {"background": {"well": [*upstream]}, "textbook": textbook}
    table = site(**upstream, a=[5, 6], b=[2, 2], c=[2, 2])
    row, wells = limits(table, **asked)
    assert said in row["reason"] and row["warnings"] == check and pd.isna(row["prediction_limit"])
    assert set(wells["status"]) == {"no limit"} and wells["limit"].isna().all()
    assert limits(table, ignore=check, **asked)[0]["prediction_limit"] > 0


@pytest.mark.slow
def test_few_clean_records_lose_their_answer():
    count, most = 150, 0.02
    assert compliance.withheld(count, 3, 8, 0.5)["background"] < most + 3 * np.sqrt(most / count)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site(up=SPARSE, a=[6, 7], b=["<1"] * 2).to_csv("lab.csv", index=False)
    return lambda words: CliRunner().invoke(app, f"background lab.csv conc --time date {words}")


def test_the_report_draws_each_tested_well_against_its_limit(command, tmp_path, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr(console, "deliver", closed)
    command("--background well=up --report r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    tiles = page.partition('class="tiles"')[2].partition("</div>")[0]
    assert tiles.count('class="standard"') == 2 and "conc / a: confirmed" in tiles


def test_a_rerun_leaves_no_old_table_of_wells(command, tmp_path):
    done = command("--background well=up --since 2023 --tails upper --csv out.csv --json")
    assert json.loads(done.stdout)["wells"][0]["status"] == "confirmed"
    command("--where well=up --csv out.csv")
    wells = tmp_path / "out_wells.csv"
    assert not wells.exists()
    wells.write_text("the user's own")
    assert "not from this run" in command("--where well=up --csv out.csv").stderr and wells.exists()
