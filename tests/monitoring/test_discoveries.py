"""A network is judged as a whole."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from jaxcens.cli.commands import app
from jaxcens.monitoring.trends.significance import q_values
from jaxcens.report.headline import headline


def rows_of(z, draws=4400):
    """Normal posteriors, whose chance of a rise is known only to one draw."""
    ends = {"change_a_year": z, "lower": z - 1.96, "upper": z + 1.96, "samples": 120, "censored": 0}
    return pd.DataFrame(ends | {"p_increase": np.round(stats.norm.cdf(z) * draws) / draws})


def test_they_are_benjamini_and_hochbergs():
    rows = rows_of(np.random.default_rng(0).uniform(-2.7, 2.7, 50))
    p = 2 * np.minimum(rows["p_increase"], 1 - rows["p_increase"])
    np.testing.assert_allclose(q_values(rows.to_dict("records")), stats.false_discovery_control(p))
    assert q_values([]) == []


def test_a_chance_that_rounds_to_zero_is_no_discovery_among_thousands():
    rows = rows_of(np.append(3.8, np.linspace(-2, 2, 3000)))
    assert rows["p_increase"][0] == 1 and min(q_values(rows.to_dict("records"))) > 0.1
    assert q_values(rows_of(np.append(7, np.linspace(-2, 2, 3000))).to_dict("records"))[0] < 0.01


def test_the_headline_counts_what_happened_and_what_survives_as_lasting():
    table = rows_of(np.append([6, 6, -6], stats.norm.ppf((np.arange(300) + 0.5) / 300)))
    table["q_value"] = q_values(table.to_dict("records"))
    first, second = headline(table.assign(realised_p_increase=table["p_increase"]))
    assert first.startswith("Of 303 series, 17 rose over the years sampled, 16 fell and 270 showed")
    assert "2 rises and 1 fall. The other changes may pass." in second


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_one_rule_names_every_series_that_was_above_its_standard(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.exp(0.1 * np.random.default_rng(0).normal(size=40))
    levels = {
        "cleaned": np.repeat([9, 1], [36, 4]),
        "clean": 1,
        "rising": np.repeat([2, 9], [38, 2]),
    }
    dates = pd.date_range("2010-01-15", periods=40, freq="QS")
    wells = [pd.DataFrame({"well": k, "date": dates, "conc": v * noise}) for k, v in levels.items()]
    pd.concat([*wells, wells[0][:3].assign(well="short")]).to_csv("wells.csv", index=False)
    words = "trend wells.csv conc --time date --by well --standard 5 --report wells.html"
    said = (
        "3 series had a sample above the standard (counts are of all samples). "
        "In their last year: short (3 of 3), rising "
        "(2 of 40). Only before their last year: cleaned (36 of 40)."
    )
    assert said in " ".join(CliRunner().invoke(app, words.split()).stdout.split())
    assert said in (tmp_path / "wells.html").read_text("utf-8")
    found = json.loads(CliRunner().invoke(app, [*words.split(), "--json"]).stdout)
    assert found["headline"][-1] == said
    assert all((row["q_value"] is None) == (row["lower"] is None) for row in found["trends"])
