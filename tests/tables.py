"""Read a table as `fit_table` does, without sampling."""

from jaxcens.base.doubts import doubt, ignoring
from jaxcens.base.input_options import Conduct, Roles
from jaxcens.base.settings import Settings
from jaxcens.data.checks import doubts
from jaxcens.files.reading import Source
from jaxcens.formulas.observing import select_rows


def observe(formula, table, where=None, ignore=None, order=1, **roles):
    with ignoring(Conduct(ignore=ignore).ignore):
        rows = select_rows(formula, Source.of(table), Roles(where=where, **roles), order)
        data = rows.observe(rows.roles.freq)
        for found in doubts(data, Settings()):
            doubt(*found)
    return data
