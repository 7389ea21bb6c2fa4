"""A cluster that cannot do the work gets one plain message."""

import subprocess
import sys

import pytest

import jaxcens as jc
from jaxcens.run import cluster
from jaxcens.run.jobs import run_each

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture
def client(monkeypatch):
    """Its scheduler and worker have processes of their own, so that they can be spoilt."""
    monkeypatch.setattr(cluster, "PATIENCE", 2)
    code = """if True:
        import distributed
        options = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", threads_per_worker=1)
        with distributed.LocalCluster(n_workers=1, **options) as cluster:
            print(cluster.scheduler_address, flush=True)
            input()"""
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1, text=True) as child:
        with distributed.Client(child.stdout.readline().strip()) as client:
            yield client
        child.communicate("\n")


INSTALLED = "import distributed.versions as v; v._version_cached = lambda package: {!r}"
ABSENT, OTHER = INSTALLED.format(None), INSTALLED.format("0.0.7")


def test_each_fault_is_named(client):
    def run():
        found = {}
        run_each([int, float], found.__setitem__, client, lambda *_: None)
        return found

    assert run() == {0: 0, 1: 0.0}
    client.run(exec, "from jaxcens.run import cluster; cluster._build = lambda: 'other'", {})
    with pytest.raises(jc.InputError, match="differs from this one in its files"):
        run()
    for spoil, who in ((client.run, "worker at .*"), (client.run_on_scheduler, "scheduler")):
        for code, has in ((OTHER, "jaxcens 0.0.7"), (ABSENT, "no jaxcens")):
            spoil(exec, code, {})
            with pytest.raises(jc.InputError, match=f"{who} has {has}.*Install this"):
                run()
    client.retire_workers(list(client.nthreads()))
    with pytest.raises(jc.InputError, match="has no workers"):
        run()
