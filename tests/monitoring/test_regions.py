"""The mean trend of sites that share their weather."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
import regions
from jaxcens.cli.commands import app

QUICK = {"time": "date", "chains": 2, "draws": 600, "progress": False}


@pytest.mark.slow
def test_a_region_averages_its_sites_and_keeps_analytes_apart(sheet, tmp_path):
    long = pd.concat([sheet, sheet[:60].assign(site="spring"), sheet[:3].assign(site="new")])
    long = long.assign(Ca=50 - 5 * long.pH, Mg=long.pH**2).melt(
        ["site", "date"], ["Ca", "Mg"], "analyte"
    )
    places = {"weir": "north", "bridge": "north", "new": "north", "spring": "south"}
    options = QUICK | {"by": ["analyte", "site"], "out": tmp_path}
    with pytest.warns(jc.DataWarning, match="2 of 8 series have no answer"):
        sites = jc.trend_table(long, "value", **options)
        found = jc.regional_trend(
            long.assign(basin=long.site.map(places)), "value", region="basin", **options
        )
        pd.testing.assert_frame_equal(
            found, jc.regional_trend(long, "value", region=places, **options)
        )
    assert found.index.names == ["region", "analyte"]
    assert found[["sites", "unanswered"]].to_numpy().tolist() == [[2, 1], [2, 1], [1, 0], [1, 0]]
    assert found["share_rising"].round(2).tolist() == [0, 1, 0, 1]
    mean = sites.loc[[("Mg", "weir"), ("Mg", "bridge")], "percent_a_year"].mean()
    assert found.loc[("north", "Mg"), "percent_a_year"] == pytest.approx(mean)
    alone, site = found.loc[("south", "Mg")], sites.loc[("Mg", "spring")]
    assert alone["upper"] - alone["lower"] == pytest.approx(site["upper"] - site["lower"], rel=0.15)


@pytest.mark.slow
def test_copies_of_one_site_are_no_surer_than_it_is(sheet):
    copies = pd.concat([sheet[:60].assign(site=number) for number in range(8)])
    one = jc.trend_table(sheet[:60], "pH", scale="linear", **QUICK).iloc[0]
    found = jc.regional_trend(copies, "pH", scale="linear", **QUICK)
    assert found.index.tolist() == ["all"] and found.index.name == "region"
    assert (found["upper"] - found["lower"]).iloc[0] > 0.7 * (one["upper"] - one["lower"])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"by": None}, "needs the sites"),
        ({}, {"region": "basin"}, "no column 'basin'"),
        ({}, {"region": {"weir": "north"}}, "does not place the site 'bridge'"),
        ({"basin": ["a", "b"] * 60}, {"region": "basin"}, "'weir' is in several regions"),
        ({"basin": [""] * 60 + ["a"] * 60}, {"region": "basin"}, "no basin in rows 0"),
        ({"unit": ["m"] * 60 + ["ft"] * 60}, {}, "cannot be averaged"),
    ],
)
def test_bad_regions_are_refused_before_sampling(sheet, no_sampling, change, options, words):
    table = sheet[["site", "date"]].assign(value=sheet.pH, **change)
    with pytest.raises(jc.InputError, match=words):
        jc.regional_trend(table, "value", scale="linear", **QUICK, **options)


@pytest.mark.slow
def test_the_command_gives_the_regions_and_their_sites(sheet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet.to_csv("lab.csv", index=False)
    words = "trend lab.csv Cu Zn --time date --by site --region --json --csv t.csv"
    words += " --chains 2 --draws 600"
    found = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert [
        (row["column"], row["sites"], round(row["share_rising"])) for row in found["regions"]
    ] == [("Cu", 2, 0), ("Zn", 2, 1)]
    assert (len(pd.read_csv("t.csv")), len(pd.read_csv("t_sites.csv")), len(found["trends"])) == (
        2,
        4,
        4,
    )


@pytest.mark.slow
def test_intervals_allow_for_shared_errors_and_only_for_them():
    count, options = 50, {"chains": 2, "draws": 400}
    shared = regions.scores(count, regions.Case(10, 0.5, 150, together=True), **options)
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / count)
    assert shared["coverage"] > least > shared["if independent"]
    assert regions.scores(20, regions.Case(10, 0, together=True), **options)["width ratio"] < 1.2
