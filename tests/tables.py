"""Read a table as `fit_table` does, without sampling."""

from jaxcens.base.doubts import give, ignoring
from jaxcens.base.input_options import Feedback, Roles
from jaxcens.base.rows import rows_labelled
from jaxcens.io.data.plausibility import doubts_of_data
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.selecting import read_design


def observe(formula, table, where=None, ignore=None, order=1, **roles):
    roles = {"noise": False} | roles  # since the order is stated
    with ignoring(Feedback(ignore=ignore).ignore):
        rows = read_design(formula, Source.of(table), Roles(where=where, **roles), order)
        data = rows.observe(rows.series.roles.freq)
        with rows_labelled(data.labels):
            for found in doubts_of_data(data):
                give(found)
    return data
