"""The page of a network, and that of one series with a standard."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.report import markup, network, page, sketch
from tests.report.browser import evaluate, needs_a_browser

NASTY = "</table><script>alert(1)</script>"


def write_network(path, count):
    """A quarter each rise, fall, are unclear and have no answer. Zinc is above its standard."""
    sites = [NASTY, *(f"site {number}" for number in range(1, count // 2))]
    index = pd.MultiIndex.from_product([sites, ["Cu", "Zn"]], names=["site", "analyte"])
    rise = np.resize([0.99, 0.02, 0.8, np.nan], count)
    trend = (rise - 0.5) * (1 + np.arange(count))
    columns = {"percent_a_year": trend, "lower": trend - 1, "upper": trend + 1, "p_increase": rise}
    columns |= {
        "verdict": "a rise is likely",
        "q_value": np.resize([0.05, 0.1, 0.4, np.nan], count),
    }
    columns |= {"level": 2.0, "level_lower": 1.0, "level_upper": 3.0, "standard": 1.5}
    columns |= {"p_exceed": np.resize([0, 1, 0, np.nan], count), "standing": "3 of 120 above"}
    columns |= dict.fromkeys(["above_standard", "above_last_year"], np.resize([0, 3], count))
    columns |= {"samples": 120, "censored": 9, "warnings": np.resize(["shape", *[""] * 9], count)}
    y = jc.censor(np.random.default_rng(0).lognormal(size=120), limit=0.3)
    times = 2010 + np.arange(120) / 12
    picture = sketch.picture(y, times, [[2010, 2019], [0.5, 1], [1, 2], [2, 4]], 1.5, True)
    parts = network.page(pd.DataFrame(columns, index), [picture] * count, None, {}, [], [])
    markup.write(path, "Trends", parts)


_USE = """
const rows = () => [...page.querySelectorAll("#series tbody tr")].filter((row) => !row.hidden);
const texts = (row) => [...row.cells].map((cell) => cell.textContent);
const found = {
  overflow: root.scrollWidth - root.clientWidth,
  counts: [...page.querySelector(".counts table").rows].map(texts),
  countsEnd: page.querySelector(".counts").getBoundingClientRect().bottom,
  pictures: rows().filter((row) => row.querySelector("svg .trend")).length,
  first: texts(rows()[0])[0],
};
const sort = page.querySelector("th.change button");
found.sorted = [0, 1].map(() => (sort.click(), +rows()[0].cells[2].dataset.order));
found.last = rows().at(-1).cells[2].textContent;
const uses = [["select", "rising", "change"], ["input", "shape", "input"]];
for (const [selector, value, event] of uses) {
  const control = page.querySelector(selector);
  control.value = value;
  control.dispatchEvent(new Event(event));
  found[value] = rows().length;
}
return found;
"""


@needs_a_browser
@pytest.mark.parametrize(("width", "count"), [(360, 200), (1280, 2000)])
def test_a_network_opens_with_its_counts_and_sorts_and_filters(width, count, tmp_path):
    write_network(path := tmp_path / "page.html", count)
    assert not re.search(r"https?:|src=|href=", path.read_text("utf-8"))
    found, quarter = evaluate(path, width, _USE), str(count // 4)
    assert found["counts"] == [
        ["analyte", "rising", "falling", "unclear", "no answer", "above standard"],
        ["Cu", quarter, "0", quarter, "0", "0"],
        ["Zn", "0", quarter, "0", quarter, str(count // 2)],
    ]
    assert found["overflow"] == 0 and found["countsEnd"] < 800
    assert found["pictures"] == count and found["first"] == NASTY
    assert found["sorted"] == pytest.approx([-0.48 * (count - 2), 0.49 * (count - 3)])
    assert (found["last"], found["rising"], found["shape"]) == ("", count // 4, count // 20)


def test_one_series_has_one_interval_its_standard_and_its_units(tmp_path, monkeypatch):
    drawn, figure = [], markup.figure
    monkeypatch.setattr(
        markup, "figure", lambda plot, *rest: drawn.append(plot.axes[0]) or figure(plot, *rest)
    )
    monkeypatch.setattr(page, "_checks", lambda *_: [])
    options = {"time": "date", "standard": 0.05, "unit": "mg/L", "report": tmp_path / "page.html"}
    row = jc.trend_table(jc.load_example(), "conc", **options).iloc[0]
    words = html.unescape((tmp_path / "page.html").read_text("utf-8"))
    intervals = re.findall(r"a year[^.(]*(?:\.\d+ )?\(95% interval (\S+?)%? to (\S+?)%?\)", words)
    assert f"(95% interval {row['level_lower']:.3g} to {row['level_upper']:.3g})" in words
    assert intervals == [(f"{row['lower']:.3g}", f"{row['upper']:.3g}")] * 2
    assert "The standard is 0.05 mg/L" in words and "is a median" in words
    for ax in drawn[:2]:
        assert ax.get_ylabel() == "conc (mg/L)" and "standard, 0.05" in [
            line.get_label() for line in ax.lines
        ]
    assert drawn[1].get_xlabel() == "year"
