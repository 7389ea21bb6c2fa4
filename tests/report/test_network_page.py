"""The page of a network, and that of one series with a standard."""

import ast
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.doubts import CHECKS
from jaxcens.monitoring.places import places_of
from jaxcens.report import cautions, charts, network, overview
from jaxcens.report.headline import FINDINGS
from jaxcens.report.rendering import Sources
from tests.report.browser import evaluate, needs_a_browser

NASTY = "</table><script>alert(1)</script>"


def write_network(path, count, places=None):
    """A quarter each rise or fall for good, fall for now and have no answer. Zinc is above."""
    sites = [NASTY, *(f"site {number}" for number in range(1, count // 2))]
    index = pd.MultiIndex.from_product([sites, ["Cu", "Zn"]], names=["site", "analyte"])
    rise = np.resize([0.99, 0.02, 0.8, np.nan], count)
    trend = (rise - 0.5) * (1 + np.arange(count))
    columns = {"percent_a_year": trend, "lower": trend - 1, "upper": trend + 1, "p_increase": rise}
    columns |= {f"realised_{name}": values for name, values in columns.items()}
    columns |= {
        "realised_p_increase": np.resize([0.99, 0.01, 0.03, np.nan], count),
        "q_value": np.resize([0.05, 0.1, 0.4, np.nan], count),
    }
    columns |= {"level": 2.0, "level_lower": 1.0, "level_upper": 3.0, "standard": 1.5}
    columns |= {"p_exceed": np.resize([0, 1, 0, np.nan], count), "standing": "3 of 120 above"}
    columns |= dict.fromkeys(["above_standard", "above_last_year"], np.resize([0, 3], count))
    columns |= {"samples": 120, "censored": 9, "warnings": np.resize(["shape", *[""] * 9], count)}
    y = jc.censor(np.random.default_rng(0).lognormal(size=120), limit=0.3)
    times = 2010 + np.arange(120) / 12
    curve = [[2010, 2019], [0.5, 1], [1, 2], [2, 4]]
    picture = charts.of_samples(y, times, "conc", True, curve, [1.5])
    scattered = np.random.default_rng(0).random((2, count // 2)).repeat(2, 1)
    table, places = pd.DataFrame(columns, index), places or overview.Places(*scattered, True)
    network.write(path, table, [picture] * count, [None] * count, None, places, Sources())


_USE = """
const rows = () => [...page.querySelectorAll("#series tbody tr")].filter((row) => !row.hidden);
const texts = (row) => [...row.cells].map((cell) => cell.textContent);
const found = {
  overflow: root.scrollWidth - root.clientWidth,
  counts: [...page.querySelector(".counts table").rows].map(texts),
  gridTop: page.querySelector(".grid").getBoundingClientRect().top,
  signs: [...page.querySelectorAll(".grid .mark")].slice(0, 4).map((m) => m.textContent).join(""),
  placed: page.querySelectorAll(".map .mark").length,
  pictures: rows().filter((row) => row.querySelector("svg .trend")).length,
  first: texts(rows()[0])[0],
};
const sort = page.querySelector("th.change button");
found.sorted = [0, 1].map(() => (sort.click(), +rows()[0].cells[2].dataset.order));
found.last = rows().at(-1).cells[2].textContent;
const uses = [["select", "a lasting rise", "change"], ["input", "straight", "input"]];
for (const [selector, value, event] of uses) {
  const control = page.querySelector(selector);
  control.value = value;
  control.dispatchEvent(new Event(event));
  found[value] = rows().length;
}
page.querySelector('.grid [data-row="3"]').click();
const opened = page.querySelector("#series details[open]");
found.opened = texts(opened.closest("tr")).slice(0, 2);
found.width = opened.querySelector(".chart").getBoundingClientRect().width;
found.overflow += root.scrollWidth - root.clientWidth;
return found;
"""


@needs_a_browser
@pytest.mark.parametrize(("width", "count"), [(360, 200), (1280, 2000)])
def test_a_network_opens_with_its_picture_and_sorts_and_filters(width, count, tmp_path):
    write_network(path := tmp_path / "page.html", count)
    assert not re.search(r"https?:|src=|href=", path.read_text("utf-8"))
    found, quarter = evaluate(path, width, _USE), str(count // 4)
    assert found["counts"] == [
        ["analyte", *FINDINGS, "above standard"],
        ["Cu", quarter, "0", "0", quarter, "0", "0", "0"],
        ["Zn", "0", "0", "0", "0", quarter, quarter, str(count // 2)],
    ]
    assert found["overflow"] == 0 and found["gridTop"] < 500
    assert (found["signs"], found["placed"]) == ("▲▼▽×", count)
    assert found["opened"] == ["site 1", "Zn"] and found["width"] > 0.6 * width
    assert found["pictures"] == count and found["first"] == NASTY
    assert found["sorted"] == pytest.approx([-0.48 * (count - 2), 0.49 * (count - 3)])
    assert (found["last"], found["a lasting rise"], found["straight"]) == (
        "",
        count // 4,
        count // 20,
    )


def test_each_row_says_what_its_mark_in_the_grid_says(tmp_path):
    write_network(path := tmp_path / "page.html", 8)
    page = path.read_text("utf-8")
    marks = re.findall(r'title="[^"]*: ([a-z ]+)[^"]*" data-row="\d">', page)
    assert marks == re.findall(r'<td class="verdict"[^>]*>([^<]*)', page) and len(set(marks)) == 4
    assert "Of 8 series, 2 rose over the years sampled, 4 fell and 0 showed no clear" in page
    assert "low years: 2 rises and 2 falls. The other changes may pass." in page


def test_one_series_has_both_intervals_its_standard_and_its_units(tmp_path):
    options = {"time": "date", "standard": 0.05, "unit": "mg/L", "report": tmp_path / "page.html"}
    row = jc.trend_table(jc.load_example(), "conc", **options).iloc[0]
    words = " ".join(html.unescape((tmp_path / "page.html").read_text("utf-8")).split())
    intervals = re.findall(r"a year[^.(]*\(95% interval (\S+?) to (\S+?)\)", words)
    assert f"(95% interval {row['level_lower']:.3g} to {row['level_upper']:.3g})" in words
    ends = [(row[f"{kind}lower"], row[f"{kind}upper"]) for kind in ("realised_", "")]
    assert intervals == [(f"{low:+.3g}", f"{high:+.3g}") for low, high in ends]
    assert "The standard is 0.05 mg/L" in words and "is a median" in words
    assert ">conc (mg/L), on a log scale<" in words and 'class="standard"' in words


def test_a_chart_puts_each_sample_and_the_standard_at_its_height():
    y = jc.censor(["<1", "10", "100"])
    drawn = charts.of_samples(y, np.array([2000.0, 2005, 2010]), "conc", True, lines=[10])
    paths = drawn.paths
    assert (paths["censored"], paths["measured"]) == ("M40 960h0", "M500 500h0M960 40h0")
    assert paths["standard"] == "M0 500H1000" and dict(drawn.left)["10"] == pytest.approx(0.5)


def test_nested_wells_do_not_hide_each_other_on_the_map(tmp_path):
    table = pd.DataFrame({"Lat": [41, 41, 41, 41.2, 0], "Long_DD": [-84, -84, -84, -83.9, 0]})
    places = places_of(table, np.arange(5).repeat(2)[:, None])
    write_network(path := tmp_path / "page.html", 10, places)
    drawn = path.read_text("utf-8")
    found = np.array(re.findall(r'data-row="[02468]" style="left:(.*?)%;top:(.*?)%', drawn), float)
    apart = np.linalg.norm(found[:, None] - found, axis=-1) + 100 * np.eye(4)
    assert 9.8 < apart.min() < 15 and ((found > 0) & (found < 100)).all()
    assert found[3, 0] > found[0, 0] and found[3, 1] < found[0, 1]  # to the north-east
    assert "no place for 1 of the sites" in drawn
    assert places_of(table.iloc[:3], np.arange(3)[:, None]) is None


def test_every_check_says_what_it_does_to_a_figure_and_names_no_option():
    assert set(cautions.EFFECTS) == set(CHECKS)
    assert not re.search(
        r"--[a-z]|[a-z]=", " ".join(cautions.in_full({"warnings": ", ".join(CHECKS)}))
    )


def test_a_report_gives_the_causes_and_the_terminal_the_remedies(tmp_path):
    dates = pd.date_range("2010", periods=40, freq="QS")
    values = np.random.default_rng(0).lognormal(0, 0.2, 40)
    wells = {"jumps": values * np.repeat([1, 1000], 20), "zero": np.r_[0, values[1:]]}
    table = pd.concat(pd.DataFrame({"well": k, "date": dates, "conc": v}) for k, v in wells.items())
    with pytest.warns(jc.DataWarning):
        found = jc.trend_table(table, "conc", time="date", by="well", report=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    for well, cause, remedy in [("jumps", "values jump", "--unit"), ("zero", "no log", "--floor")]:
        assert cause in page and remedy not in page
        assert cause in found.loc[well, "reason"] and remedy in found.loc[well, "reason"]


def test_no_check_names_an_option_in_its_cause():
    calls = (
        node
        for path in Path(jc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and len(node.args) > 1
    )
    checks = (c for c in calls if re.search(r"^\(?(doubt|note|Finding)\b", ast.unparse(c.func)))
    causes = [ast.unparse(call.args[1]) for call in checks]
    assert len(causes) > 80
    assert not [
        cause for cause in causes if re.search(r"[ (]--[a-z]|as_argument|as_options", cause)
    ]
