import html.parser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxcens as jc
from jaxcens.analysis.results.arviz_io import fitted
from jaxcens.report.tables import write_csv
from tests.report.browser import evaluate, needs_a_browser


def test_series_plot_marks_every_censored_row(result, series):
    (ax,) = jc.plot_series(result).axes
    lines, y = {line.get_label(): line for line in ax.lines}, series["y"]
    assert lines["left-censored"].get_xdata().tolist() == np.flatnonzero(y.left).tolist()
    assert set(lines["limit"].get_ydata()) == {0.3}
    assert len(ax.collections[0].get_segments()) == (~y.measured).sum()
    plt.close("all")


def test_page_is_self_contained_and_keeps_the_users_text_as_text(tmp_path):
    nasty = "<script>alert(1)</script> $x^$"
    table = jc.load_example().assign(lab=lambda t: np.where(t.index % 2, nasty, "!"))
    result = jc.fit_table("log(conc) ~ lab + trend(date)", table, time="date", order=1)
    forecast = jc.forecast(result, X={"lab": ["!"] * 3})
    jc.write_report(result, tmp_path / "page.html", forecast=forecast, notes=[nasty])
    tags, words = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [a["src"][:14] for tag, a in tags if tag == "img"] == ["data:image/png"] * 8
    assert nasty in words
    assert any(word.startswith("The trend, in percent a year, is -") for word in words)
    assert not plt.get_fignums()


def test_csv_cells_cannot_run_in_a_spreadsheet(tmp_path):
    write_csv(
        pd.DataFrame({"site": ["=1+1", "@A1", "ok"], "mean": [-1.5, 2, 3]}), tmp_path / "t.csv"
    )
    assert (tmp_path / "t.csv").read_text().split() == [
        "site,mean",
        "'=1+1,-1.5",
        "'@A1,2.0",
        "ok,3.0",
    ]


def test_the_trend_is_drawn_in_the_files_units_with_the_rest_averaged(river):
    fit, (ax,) = fitted(river), jc.plot_trend(river).axes
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert set(lines["below the limit"].round(6)) == {0.03, 0.05}
    X = fit.data.X[~fit.data.y.missing]
    ends = np.exp(np.median(fit.thinned(1000).beta @ np.r_[[X.mean(0)] * 2].T, 0))
    slope = np.median(fit.thinned(1000).beta[:, 2])
    expected = ends * np.exp(slope * (X[[0, -1], 2] - X[:, 2].mean()))
    np.testing.assert_allclose(lines["trend, 95%"][[0, -1]], expected, rtol=0.01)
    plt.close("all")


_MEASURE = """
const image = page.images[0];
return {
  overflow: root.scrollWidth - root.clientWidth,
  answer: page.querySelector(".answer").getBoundingClientRect().bottom,
  plot: image.getBoundingClientRect().top,
  narrow: image.currentSrc != image.src,
  drawn: [...page.images].every(one => one.naturalWidth > 0),
  last: page.body.lastElementChild.innerText.trim(),
};
"""


@needs_a_browser
def test_in_a_browser_the_answer_leads_and_fits_a_phone(river, tmp_path):
    jc.write_report(river, tmp_path / "page.html")
    assert "hdi_" not in (tmp_path / "page.html").read_text("utf-8")
    for width in (360, 1200):
        found = evaluate(tmp_path / "page.html", width, _MEASURE)
        assert found["overflow"] == 0 and found["drawn"] and found["narrow"] == (width == 360)
        assert 0 < found["answer"] < found["plot"] < 500
        assert found["last"] == "Chain diagnostics"
