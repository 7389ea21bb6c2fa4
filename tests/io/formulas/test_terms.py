import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.base.input_options import Roles
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.design import Design
from jaxcens.io.formulas.parsing import read_terms
from jaxcens.io.formulas.selecting import read_design
from tests.tables import observe

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "date": pd.date_range("2001-01-15", periods=80, freq="40D"),
        "flow": RANDOM.lognormal(size=80),
        "site": ["dam"] * 40 + ["weir"] * 40,
        "y": RANDOM.normal(size=80),
    }
)


def rows_of(terms, table=TABLE, **roles):
    return read_design(f"y ~ {terms}", Source.of(table), Roles(time="date", **roles), 1)


def test_a_term_knows_its_name_kind_and_columns():
    layout = rows_of("trend(date) * flow + season(date) + smooth(log(flow), 4)").layout
    assert [(term.name, term.kind, term.columns, term.penalised) for term in layout.terms] == [
        ("1", "intercept", (0,), False),
        ("trend(date)", "trend", (1,), False),
        ("flow", "plain", (2,), False),
        ("season(date)", "season", (3, 4), False),
        ("smooth(log(flow), 4)", "smooth", (5,), False),
        ("smooth(log(flow), 4)", "smooth", (6, 7), True),
        ("trend(date):flow", "interaction", (8,), False),
    ]


def test_a_smooth_loses_the_line_that_another_term_holds():
    layout = rows_of("smooth(date, 4) + trend(date)").layout
    assert layout.smooths == {"smooth(date, 4)": (1, 2)}
    assert layout.names[3:] == ("trend(date)",)


@pytest.mark.parametrize("name", ["smooth(flow)[curve 1]", "smooth(flow)[linear]", "trend(date)"])
def test_a_column_named_like_a_term_is_a_column(name):
    table = TABLE.assign(**{name: 2 * TABLE.flow})
    data = observe(f"y ~ flow + `{name}`", table, time="date")
    assert data.names == ("Intercept", "flow", name)
    assert data.smooths == {} and data.slopes == {}
    assert rows_of(f"`{name}`", table).layout.lone_trends == {}


def test_a_column_cannot_take_the_place_of_a_curve():
    table = TABLE.assign(**{"smooth(flow)[curve 1]": TABLE.y})
    with pytest.raises(jc.InputError, match="Two terms make a column"):
        rows_of("smooth(flow) + `smooth(flow)[curve 1]`", table)


@pytest.mark.parametrize(
    ("terms", "lone"),
    [
        ("trend(date) + season(date)", ["trend(date)"]),
        ("trend(date) * flow", []),
        ("trend(date) + I(trend(date)^2)", []),
        ("{trend(date) + log(flow)}", []),
    ],
)
def test_a_trend_is_lone_if_no_other_term_holds_it(terms, lone):
    assert list(rows_of(terms).layout.lone_trends) == lone


@pytest.mark.parametrize(
    ("terms", "cycles"),
    [
        ("season(date, 2) + season(date, 'daily')", ["year", "day"]),
        ("season(date, 1, 'week'):flow", ["week"]),
        ("season(date, period=14) + season(date, 1, 365 / 2)", []),
        ("season(date) + I(site == 'dam')", ["year"]),
    ],
)
def test_a_season_knows_its_cycle(terms, cycles):
    assert read_terms(terms).cycles == cycles


def test_a_series_cut_from_a_shared_design_is_as_if_learnt_alone():
    terms = "trend(date) + season(date, 2) + log(flow)"
    whole = rows_of(
        terms, TABLE.assign(flow=TABLE.flow.mask(TABLE.index.isin(range(38, 50)))), by="site"
    )
    for rows in whole.by_series().values():
        cut, alone = whole.as_if_alone(rows.series), Design.of(rows.series, terms)
        np.testing.assert_allclose(cut.X, alone.X, atol=1e-12)
        np.testing.assert_array_equal(cut.slopes["trend(date)"], alone.slopes["trend(date)"])
        assert cut.encoding.saved == alone.encoding.saved
