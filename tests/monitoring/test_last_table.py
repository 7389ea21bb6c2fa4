"""An unchanged rerun is given whole, and any change finds its way past that short cut."""

import warnings

import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.monitoring import analysis

OPTIONS = {"column": ["Cu", "Zn"], "time": "date", "by": "site", "progress": False}


class Read(BaseException):
    pass


@pytest.mark.slow
def test_only_an_unchanged_call_is_recalled(sheet, tmp_path, monkeypatch):
    sheet, options = sheet.iloc[:63], OPTIONS | {"out": tmp_path}  # a site with too few rows

    def run(table=sheet, **changes):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return jc.trend_table(table, **options | changes), [str(w.message) for w in caught]

    def refuse(*_, **__):
        raise Read

    first, said = run()
    monkeypatch.setattr(analysis, "read_network", refuse)
    again, said_again = run()
    pd.testing.assert_frame_equal(again, first, check_exact=True)
    assert again.attrs == first.attrs and said_again == said != []

    edited = sheet.assign(Zn=sheet.Zn.mask(sheet.index == 40, sheet.Zn + 1e-9))
    changes = {"table": edited}, {"table": sheet[::-1]}, {"seed": 1}, {"ignore": "shape"}
    for change in (*changes, {"standard": 2}, {"report": tmp_path / "page.html"}):
        with pytest.raises(Read):
            run(**change)
    kept = tmp_path / "last_table.json"
    kept.write_text(kept.read_text("utf-8").replace("weir", "wier"), "utf-8")
    with pytest.raises(Read):
        run()
