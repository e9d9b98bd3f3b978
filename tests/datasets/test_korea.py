"""The download is tested against a server on loopback."""

import hashlib
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from harlearn.datasets import _korea as korea
from harlearn.datasets import fetch_korea_covid
from harlearn.datasets._download import RemoteFile
from tests import data

CONTENT = b"date,confirmed\n20200121,1\n20200122,3\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path == "/absent":
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        body = {"/edited": CONTENT.replace(b"3", b"4"), "/cut": CONTENT[:10]}.get(
            self.path, CONTENT
        )
        with suppress(ConnectionError):
            for position in range(len(body)):
                time.sleep(0.05 * (self.path == "/slow"))
                self.wfile.write(body[position : position + 1])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def serve(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests = []
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.delenv("HARLEARN_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def point_at(path):
        url = f"http://127.0.0.1:{server.server_port}/{path}"
        remote = RemoteFile("korea_covid_daily.csv", url, hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(korea, "NATIONAL", remote)
        return server

    yield point_at
    server.shutdown()
    server.server_close()


def test_it_downloads_once_and_replaces_a_damaged_cache(serve, tmp_path):
    server, home = serve("good"), tmp_path / "new"
    for _ in range(2):
        assert fetch_korea_covid(data_home=home).loc["2020-01-22", "confirmed"] == 3
    assert len(server.requests) == 1 and [path.name for path in home.iterdir()] == [
        "korea_covid_daily.csv"
    ]
    (home / "korea_covid_daily.csv").write_bytes(CONTENT[:20])
    assert len(fetch_korea_covid(data_home=home)) == 2 and len(server.requests) == 2


@pytest.mark.parametrize(
    ("path", "cause"),
    [("absent", "404"), ("edited", "checksum"), ("cut", "checksum"), ("slow", "timed out")],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(serve, tmp_path, path, cause):
    serve(path)
    with pytest.raises(
        OSError, match=f"{cause}.*Save http.*/{path} as .*korea_covid_daily.csv.*HARLEARN_DATA"
    ):
        fetch_korea_covid(data_home=tmp_path, timeout=0.3 if path == "slow" else 30)
    assert not list(tmp_path.iterdir())


def test_offline(serve, tmp_path):
    server = serve("good")
    with pytest.raises(OSError, match="download_if_missing is False. Save"):
        fetch_korea_covid(data_home=tmp_path, download_if_missing=False)
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="Could not download.*Save http"):
        fetch_korea_covid(data_home=tmp_path)


def test_harlearn_data_comes_first_and_is_checked(serve, tmp_path, monkeypatch):
    server = serve("good")
    monkeypatch.setenv("HARLEARN_DATA", str(tmp_path))
    (tmp_path / "korea_covid_daily.csv").write_bytes(CONTENT)
    assert len(fetch_korea_covid(data_home=tmp_path / "unused")) == 2 and not server.requests
    (tmp_path / "korea_covid_daily.csv").write_bytes(CONTENT + b"\n")
    with pytest.raises(OSError, match="expected SHA-256"):
        fetch_korea_covid(data_home=tmp_path / "unused")


def test_the_published_files():
    weekly = data.korean_regions()
    pd.testing.assert_frame_equal(fetch_korea_covid(download_if_missing=False), data.korea())
    regional = fetch_korea_covid(by_region=True, download_if_missing=False)
    totals = regional.groupby(["date", "province"])["confirmed"].sum().unstack()
    assert_array_equal(totals.resample("W").last().diff().loc[weekly.index, weekly.columns], weekly)
