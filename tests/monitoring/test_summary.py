"""The summary, against NADA2's published figures, Kaplan and Meier, and known truths."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.commands import app

# Lead in herons' livers (Golden and others 2003), as NADA2's PbHeron has it, by group of dose.
LIVER = {
    1: "0.3016 0.1361 <0.04 0.0989 <0.04 0.0596 0.0393",
    2: "0.1748 0.328 0.1161 0.2385 0.0372 <0.04 <0.04",
    3: "7.085 34.56 0.0371 0.1924 0.1148 30.69",
    4: "0.4331 0.2615 0.2154 0.2198 0.4023 46.47 0.06",
}
HERONS = pd.DataFrame(
    [(k, v) for k, row in LIVER.items() for v in row.split()], columns=["g", "Pb"]
)
HERONS["dose"] = np.where(HERONS["g"] > 2, "High", "Low")


def test_it_gives_the_means_that_nada2_publishes(tmp_path):
    """Those of its example of cen1way, by Kaplan and Meier's estimator."""
    found = jc.summary_table(HERONS, "Pb", by="dose", report=tmp_path / "page.html")
    np.testing.assert_allclose(found["mean"], [0.1202, 9.288], rtol=0.04)
    assert found["samples"].tolist() == [14, 13]
    assert found["detected_share"].tolist() == pytest.approx([1 - 0.2857, 1], abs=1e-4)
    assert found["highest_detected"].tolist() == [0.328, 46.47]
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(f'<path class="{kind}"' in page for kind in ("band", "censored", "standard"))
    assert "95th percentile" in page and " nan" not in page


@pytest.mark.slow
def test_on_gales_creek_it_is_near_kaplan_and_meier(shared):
    table = pd.read_csv(shared / "data" / "gales_creek_chromium.csv")[["TCr", "CrND", "Date"]]
    row = jc.summary_table(table, "TCr", flag="CrND").iloc[0]
    flipped = scipy.stats.CensoredData.right_censored(-table["TCr"], table["CrND"] == 1)
    curve = scipy.stats.ecdf(flipped).cdf
    shares = np.diff(np.append(curve.probabilities[:-1], 1), prepend=0)
    assert row["mean"] == pytest.approx(-curve.quantiles @ shares, rel=0.05)
    for name, above in (("median", 0.5), ("p90", 0.1), ("p95", 0.05)):
        theirs = -curve.quantiles[np.searchsorted(curve.probabilities, above)]
        assert row[name] == pytest.approx(theirs, rel=0.15)
        assert row[f"{name}_lower"] < theirs < row[f"{name}_upper"]


@pytest.mark.slow
def test_its_intervals_hold_the_truth_under_mixed_limits():
    random, count = np.random.default_rng(0), 100
    values, limits = random.lognormal(0, 1, 30 * count), random.choice([0.3, 0.6, 2], 30 * count)
    table = pd.DataFrame({"site": np.arange(30 * count) % count, "conc": np.fmax(values, limits)})
    found = jc.summary_table(table.assign(nd=values < limits), "conc", flag="nd", by="site")
    truths = {"mean": 0.5, "median": 0, "p90": 1.2816, "p95": 1.6449}
    for name, log in truths.items():
        low, high = np.log(found[f"{name}_lower"]), np.log(found[f"{name}_upper"])
        held, wrong = (((low < at) & (at < high)).mean() for at in (log, log - 0.5))
        assert held > 0.95 - 3 * np.sqrt(0.95 * 0.05 / count) > wrong, name


def test_with_no_detects_counts_bound_the_percentiles(tmp_path):
    (file := tmp_path / "lab.csv").write_text("conc\n" + "<1\n<2\n" * 20)
    found = CliRunner().invoke(app, ["summary", str(file), "conc", "--json"])
    (row,) = json.loads(found.stdout)["summary"]
    assert (row["detected_share"], row["mean"], row["median_upper"]) == (0, None, 1)
    assert (row["p90_upper"], row["p95_upper"]) == (2, None)


@pytest.mark.parametrize("dated", [["sampled"], ["sampled", "analysed"]])
def test_every_sample_counts_the_same_however_the_dates_fall(dated):
    days = np.append(np.arange(0, 600, 30), 300 + np.arange(1, 9))
    values = np.random.default_rng(0).lognormal(np.arange(28) > 19, 0.5)
    dates = dict.fromkeys(dated, pd.Timestamp("2020") + pd.to_timedelta(days, "D"))
    table = pd.DataFrame({"station": "01491000", "conc": values, **dates})
    row = jc.summary_table(table, "conc").iloc[0]
    assert [row["mean"], row["median"]] == pytest.approx([values.mean(), np.median(values)])
