import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.tables import ownership
from jaxcens.monitoring import series


def wide(count):
    columns = {"date": pd.date_range("2015", periods=12, freq="QS")}
    for number, values in enumerate(np.random.default_rng(0).lognormal(size=(count, 12))):
        name = f"a{number}x"
        columns |= {name: values, f"{name}_flag": ["<", *[""] * 11], f"{name}_unit": "mg/L"}
    return pd.DataFrame(columns)


def test_each_column_is_read_without_the_others(monkeypatch):
    select, widths = series.select, []

    def spy(source, *others):
        widths.append(len(source.table.columns))
        return select(source, *others)

    monkeypatch.setattr(series, "select", spy)
    found = jc.read_samples(wide(12), "a*", time="date", progress=False)
    assert widths == [4] * 12
    assert np.isinf(found["lower"]).sum() == 12 and set(found["unit"]) == {"mg/L"}


@pytest.mark.parametrize("column", ["a1x", "a*"])
def test_names_are_compared_with_their_kin_and_not_with_every_column(column, monkeypatch):
    role_words, calls, counts = ownership._role_words, [], []
    monkeypatch.setattr(ownership, "_role_words", lambda *a: calls.append(a) or role_words(*a))
    for count in (5, 20):
        calls.clear()
        jc.read_samples(wide(count), column, time="date", ignore="columns", progress=False)
        counts.append(len(calls))
    assert counts[1] < 5 * counts[0]
