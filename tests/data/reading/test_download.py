import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import rtjax
from rtjax.data.reading import read_counts
from rtjax.data.reading.cells import download
from rtjax.errors import InputError

SERIES = b"Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n,France,46,2,1,3,7\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        if server.fault == "silence":
            server.released.wait(10)
            return
        body = b"<html>Log in</html>" if server.fault == "login page" else server.body
        self.send_response(503 if server.fault == "error" else 200)
        if server.fault != "no length":
            self.send_header("Content-Length", str(len(body) + (server.fault == "cut short")))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.fault, server.body, server.released = 0, None, SERIES, threading.Event()
        monkeypatch.setenv("RTJAX_JHU_URL", f"http://127.0.0.1:{server.server_port}/series.csv")
        monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def france():
    return read_counts("jhu").table["France"].tolist()


def test_the_copy_is_used_until_it_is_stale(server, tmp_path):
    assert france() == [1, 2, 4]
    server.body = SERIES.replace(b",7", b",9")
    assert (france(), server.requests) == ([1, 2, 4], 1)
    os.utime(tmp_path / download.FILE_NAME, (1e9, 1e9))
    assert (france(), server.requests) == ([1, 2, 6], 2)
    assert [path.name for path in tmp_path.iterdir()] == [download.FILE_NAME]


@pytest.mark.parametrize("fault", ["error", "silence", "login page", "cut short"])
def test_a_failed_download_explains_itself_or_falls_back(server, tmp_path, monkeypatch, fault):
    monkeypatch.setattr(download, "SILENCE_SECONDS", 0.2)
    server.fault = fault
    with pytest.raises(InputError, match=r"Could not download.*give its path"):
        france()
    (copy := tmp_path / download.FILE_NAME).write_bytes(SERIES)
    os.utime(copy, (1e9, 1e9))
    assert "so used the copy of 2001-09" in " ".join(read_counts("jhu").notes)
    assert copy.read_bytes() == SERIES


def test_a_reply_without_a_length_must_look_whole(server, tmp_path):
    header, france = SERIES.splitlines(keepends=True)
    whole = header + b"".join(france.replace(b"France", name) for name in (b"Afghanistan", b"France", b"Zimbabwe"))
    server.fault = "no length"
    for end in range(len(SERIES), len(whole)):
        server.body = whole[:end]
        with pytest.raises(InputError, match="cut short"):
            read_counts("jhu")
    assert not list(tmp_path.iterdir())
    server.body = whole
    assert len(read_counts("jhu").regions) == 3


def test_a_cache_that_cannot_be_written_is_no_obstacle(server, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path / "file"))
    assert france() == [1, 2, 4]


@pytest.mark.parametrize("state", ["downloaded", "fresh copy", "stale copy", "no room"])
def test_neither_a_token_nor_a_folder_is_published(server, tmp_path, monkeypatch, state):
    server.body = SERIES.replace(b"\n,", b",1/25/20,1/26/20\n,").replace(b",7\n", b",7,20,40\n")
    monkeypatch.setenv("RTJAX_JHU_URL", os.environ["RTJAX_JHU_URL"] + "?token=s3cret")
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(cache := tmp_path / "private"))
    if state == "no room":
        cache.touch()
    elif state != "downloaded":
        france()
    if state == "stale copy":
        os.utime(cache / download.FILE_NAME, (1e9, 1e9))
        monkeypatch.setenv("RTJAX_JHU_URL", "no scheme?token=s3cret")  # which the failure quotes
    result = rtjax.estimate("jhu", model="mle", out=tmp_path / "out")
    assert result.run["settings"]["disease"] == "covid-19"
    for name in ("run.json", "report.html"):
        assert re.findall("s3cret|private|127.0.0.1", (tmp_path / "out" / name).read_text(encoding="utf-8")) == []


def test_a_reply_of_the_stated_length_needs_no_last_line_break(server):
    server.body = SERIES.rstrip()
    assert france() == [1, 2, 4]


def test_a_damaged_copy_is_replaced(server, tmp_path):
    (tmp_path / download.FILE_NAME).write_bytes(b"")
    assert france() == [1, 2, 4]


@pytest.mark.parametrize(
    ("name", "cause"), [("rtjax.files.MAX_BYTES", "limit"), (f"{download.__name__}.TOTAL_SECONDS", "timed")]
)
def test_a_download_is_bounded_in_size_and_in_time(server, monkeypatch, name, cause):
    monkeypatch.setattr(name, -1)
    with pytest.raises(InputError, match=cause):
        france()
