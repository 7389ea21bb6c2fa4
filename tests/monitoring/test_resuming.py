"""A table of trends that is stopped, changed, sent to a cluster or hit by a failure."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import jaxcens as jc
from bench.sites import sites
from jaxcens.base import doubts
from jaxcens.monitoring import fitter, verdicts

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxcens.DataWarning", "ignore::jaxcens.ConvergenceWarning"
)
OPTIONS = {
    "column": "conc",
    "time": "date",
    "by": "site",
    "chains": 32,
    "draws": 60,
    "progress": False,
}
SITES = 24  # in batches of two


@pytest.fixture(scope="module")
def table():
    return sites(SITES, 40)[0].drop(columns="flow")


@pytest.fixture(scope="module")
def whole(table):
    return jc.trend_table(table, **OPTIONS)


@pytest.fixture
def fitted(monkeypatch):
    """The data sets that reach the sampler."""
    seen, sample = [], fitter.sample_batch
    monkeypatch.setattr(
        fitter, "sample_batch", lambda *given: seen.extend(given[0]) or sample(*given)
    )
    return seen


def pieces(folder):
    return sorted(folder.glob("pieces/[!.]*.json"))


def wait_for_a_piece(folder):
    deadline = time.monotonic() + 120
    while not pieces(folder) and time.monotonic() < deadline:
        time.sleep(0.002)


@pytest.mark.slow
def test_only_what_changed_is_fitted_again(table, whole, fitted, tmp_path):
    pd.testing.assert_frame_equal(
        jc.trend_table(table, **OPTIONS, out=tmp_path), whole, check_exact=True
    )
    assert len(fitted) == SITES
    fitted.clear()
    later = pd.DataFrame(
        {"site": [3], "date": [table.date.max() + pd.Timedelta(days=9)], "conc": ["2"]}
    )
    changed = pd.concat([later, table[table.site != 0]], ignore_index=True)
    found = jc.trend_table(changed, **OPTIONS, out=tmp_path)
    assert len(fitted) == 1 and found["samples"][3] == whole["samples"][3] + 1
    # A q-value depends on the table's other rows.
    ours, theirs = (one.drop(columns="q_value") for one in (found.drop(3), whole.drop([0, 3])))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    jc.trend_table(table, **OPTIONS, out=tmp_path, standard={5: 1.0})
    assert len(fitted) == 2
    jc.trend_table(table[table.site < 2], **OPTIONS, out=tmp_path, seed=1)
    assert len(fitted) == 4


@pytest.mark.slow
def test_kept_warnings_are_given_again_and_can_be_overruled(table, fitted, tmp_path):
    options = OPTIONS | {"table": table[table.site < 2], "out": tmp_path}
    jc.trend_table(**options)
    (piece,) = pieces(tmp_path)
    with doubts.recording() as kept:
        doubts.note("chains", "Odd.", category=jc.ConvergenceWarning)
    doubt = f'"warnings": {json.dumps(kept)}'
    piece.write_text(piece.read_text().replace('"warnings": []', doubt))
    with pytest.warns(jc.ConvergenceWarning):
        assert jc.trend_table(**options)["warnings"].str.contains("chains").all()
    assert not jc.trend_table(**options, ignore="chains")["warnings"].str.contains("chains").any()
    assert len(fitted) == 2
    piece.write_text("{")
    with pytest.warns(jc.DataWarning, match="is damaged"):
        jc.trend_table(**options)
    assert len(fitted) == 4


@pytest.mark.parametrize("where", ["sample_batch", "check_model"])
@pytest.mark.slow
def test_one_series_failure_costs_no_other(table, whole, where, monkeypatch, tmp_path):
    work, culprit = getattr(fitter, where), table.date[table.site == 2].iloc[-1]

    def failing(data, *rest):
        if any(one.time[-1] == culprit for one in (data if isinstance(data, list) else [data])):
            raise RuntimeError("a fault")
        return work(data, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(fitter, where, failing)
        found = jc.trend_table(table, **OPTIONS, out=tmp_path)
    assert "RuntimeError: a fault" in found["reason"][2] and found["samples"][2] == 44
    assert found["lower"].isna().tolist() == (whole["lower"].isna() | (whole.index == 2)).tolist()
    assert "fault" not in jc.trend_table(table, **OPTIONS, out=tmp_path)["reason"][2]


def test_a_study_s_folder_is_refused(table, tmp_path, no_sampling):
    (tmp_path / "design.json").write_text('{"jaxcens_study_format": 1}')
    with pytest.raises(jc.InputError, match="is not a trend's"):
        jc.trend_table(table, **OPTIONS, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_resumes_to_the_same_table(table, whole, fitted, stop, tmp_path):
    table.to_csv(tmp_path / "lab.csv", index=False)
    words = "trend lab.csv conc --time date --by site --chains 32 --draws 60 --out kept"
    # A background job would inherit a deafness to Ctrl-C.
    start = "import signal; signal.signal(2, signal.default_int_handler)"
    start += "; from jaxcens.cli.app import main; main()"
    with subprocess.Popen([sys.executable, "-c", start, *words.split()], cwd=tmp_path) as child:
        wait_for_a_piece(tmp_path / "kept")
        child.send_signal(stop)
    found = jc.trend_table(table, **OPTIONS, out=tmp_path / "kept")
    assert 0 < len(fitted) < SITES
    pd.testing.assert_frame_equal(found, whole, check_exact=True)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(table, whole, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_a_piece(tmp_path)
            os.kill(victim, 9)
            done_at_kill.append(len(pieces(tmp_path)))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        found = jc.trend_table(table, **OPTIONS, out=tmp_path, client=client)
        killer.join()
        one = table[table.site == 0]
        days = {"date": pd.date_range(one.date.min(), one.date.max())}
        alone = {"client": client, "daily": days, "report": tmp_path / "page.html"}
        years = jc.trend_table(one, "conc", time="date", progress=False, **alone).attrs["annual"]
    assert done_at_kill[0] < len(pieces(tmp_path)) and len(years) == 4
    pd.testing.assert_frame_equal(found, whole, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("damage", [None, b"", b"\0" * 40])
@pytest.mark.parametrize("spare", [True, False])
def test_a_folder_that_lost_its_design_still_serves(table, fitted, damage, spare, tmp_path):
    options = OPTIONS | {"table": table[table.site < 2], "out": tmp_path}
    jc.trend_table(**options)
    design = tmp_path / "design.json"
    design.unlink() if damage is None else design.write_bytes(damage)
    if not spare:
        (tmp_path / "pieces" / ".design").unlink()
    jc.trend_table(**options)
    assert len(fitted) == 2 and "jaxcens_trend_format" in design.read_text()


def test_another_revision_of_the_model_fits_again(table, fitted, tmp_path, monkeypatch):
    options = OPTIONS | {"table": table[table.site < 2], "out": tmp_path}
    jc.trend_table(**options)
    monkeypatch.setattr(fitter, "REVISION", fitter.REVISION + 1)
    jc.trend_table(**options)
    assert len(fitted) == 4


@pytest.mark.slow
def test_a_warning_that_was_overruled_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(verdicts, "_DOUBTED", (1.0, 1.0, 10**6))  # so that any chains are doubted
    table = jc.load_example()
    table = table[table.date.dt.month.between(4, 9) & ~table.date.dt.year.between(2015, 2017)]
    days = {"date": pd.date_range("2010-01-01", "2024-12-31")}
    options = {"time": "date", "daily": days, "out": tmp_path, "draws": 120, "progress": False}
    checks = ["years", "seasons", "chains"]
    assert jc.trend_table(table, "conc", **options, ignore=checks)["warnings"].item() == ""
    again = jc.trend_table(table, "conc", **options)["warnings"].item()
    assert set(again.split(", ")) == set(checks)
