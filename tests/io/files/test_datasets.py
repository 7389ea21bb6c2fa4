import functools
import gzip
import hashlib
import http.server
import threading

import pooch
import pytest

import jaxcens as jc
from jaxcens.io.files import datasets

NAME, CONTENT = "CloudCeiling.txt.gz", gzip.compress(b"y cc\n1.5 0\n2.5 1\n")


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / NAME).write_bytes(CONTENT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        monkeypatch.setattr(datasets, "SOURCE", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setitem(datasets.SHA256, NAME, hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("JAXCENS_DATA", raising=False)
        yield running
        running.shutdown()


def test_downloads_once(server, tmp_path):
    assert jc.load_cloud_ceiling().y.tolist() == [1.5, 2.5]
    (tmp_path / NAME).unlink()
    assert jc.load_cloud_ceiling().cc.tolist() == [0, 1]


def test_another_file_is_refused(server, tmp_path):
    (tmp_path / NAME).write_bytes(gzip.compress(b"y cc\n9 0\n9 1\n"))
    with pytest.raises(ValueError, match="SHA256"):
        jc.load_cloud_ceiling()
    with pytest.raises(ValueError, match="not the expected file"):
        jc.load_cloud_ceiling(tmp_path)


def test_offline_says_what_to_do(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(ValueError, match=r"offline.*JAXCENS_DATA"):
        jc.load_cloud_ceiling()
