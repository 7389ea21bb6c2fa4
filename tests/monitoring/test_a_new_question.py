"""A new kind of table is one file. This one summarises each series, with no dates or standard."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from jaxcens.base.input_options import Feedback, FileOptions, Roles
from jaxcens.cli.tables import asking
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.pipeline import Question, answer_table


def median_of(fit):
    ends = np.exp(np.quantile(fit.draws.beta, [0.5, 0.025, 0.975])).tolist()
    return {"row": dict(zip(Summary.columns, ends, strict=True))}


class Summary(Question):
    columns = "median", "lower", "upper"
    needs_dates = False

    def job(self, result):
        return Job(result.choice, functools.partial(median_of))


def summary_table(table, column, **options):
    return answer_table(Summary, "summary_table", table, column, options)


@pytest.fixture
def survey():
    values = np.exp(np.random.default_rng(0).normal(np.log([[2], [5]]), 0.5, (2, 60)))
    cells = ["<1.5" if value < 1.5 else f"{value:.3f}" for value in values.ravel()]
    sites = ["low"] * 60 + ["high"] * 60 + ["spoilt"]
    return pd.DataFrame({"site": sites, "conc": [*cells, "-3"]})


@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning")
def test_it_gets_reasons_a_folder_and_a_command(survey, tmp_path, request):
    found = summary_table(survey, "conc", by="site", out=tmp_path / "kept")
    assert (found["lower"][:2] < [2, 5]).all() and (found["upper"][:2] > [2, 5]).all()
    assert (found["upper"] / found["lower"]).max() < 1.4
    assert found["samples"].tolist()[:2] == [60, 60] and found["censored"]["low"] > 10
    assert "no logarithm" in found["reason"]["spoilt"] and found["first"].isna().all()
    assert found.attrs["provenance"]["rows_used"] == 120

    request.getfixturevalue("no_sampling")
    survey.to_csv(tmp_path / "lab.csv", index=False)
    app, sets = typer.Typer(), [Roles, Feedback, FileOptions]
    app.command()(asking("summary", f"{__name__}:Summary", "Medians.", sets, ["by", "words"], {}))
    words = [tmp_path / "lab.csv", "conc", "--by", "site", "--json", "--out", tmp_path / "kept"]
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert json.loads(done.stdout)["results"][0]["median"] == pytest.approx(found["median"]["low"])
