"""Addresses, served by the tests themselves on loopback."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import jaxhydro as jh
from jaxhydro.cli.records import record_table
from jaxhydro.records import text, web

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
TABLE = b"date,rain\n2001-01-13,1\n2001-01-14,2\n"
FILES = {"/oakey.csv": TABLE, "/oakey.csv.gz": gzip.compress(TABLE), "/sites.csv": b"site,lat,lon\noakey,-27.5,151\n"}
FINISHED = threading.Event()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.path.partition("?")[0]
        if path == "/silent":
            FINISHED.wait(30)
            return
        moves = {"/old/oakey.csv": "/oakey.csv", "/loop": "/loop"}
        promises = {"/huge": 10**12, "/cut": 1000}
        self.send_response(302 if path in moves else 404 if path == "/absent" else 200)
        if path in moves:
            self.send_header("Location", moves[path])
        if path in promises:
            self.send_header("Content-Length", promises[path])
        self.end_headers()
        self.wfile.write(FILES.get(path, b"<html>Sign in</html>"))

    def log_message(self, *words):
        pass


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        FINISHED.set()
        server.shutdown()


@pytest.mark.parametrize("path", ["/oakey.csv", "/oakey.csv.gz", "/oakey.csv?key=a b", "/old/oakey.csv"])
def test_an_address_reads_as_its_file_does(server, path):
    record = jh.read(server + path, sites=server + "/sites.csv")
    assert (record["rain"].sel(site="oakey").values.tolist(), record["lat"].item()) == ([1, 2], -27.5)


def test_a_command_or_study_takes_an_address_and_columns(server):
    table = record_table({"files": [server + "/oakey.csv"], "column": ["rain=flow (ML/d)"]})
    assert (table.load(Path())["flow"].units, table.inputs(Path())) == ("ML/d", [])
    with pytest.raises(jh.InputError, match="NAME=WHAT"):
        record_table({"files": ["a.csv"], "column": ["rain"]})


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/absent", "answered 404"),
        ("/loop", "302"),
        ("/huge", "above the limit"),
        ("/cut", "stopped"),
        ("/", "web page"),
    ],
)
def test_a_failed_download_names_its_cause_and_keeps_the_key_secret(server, path, message):
    with pytest.raises(jh.InputError, match=message) as error:
        jh.read(f"{server}{path}?key=secret")
    assert "secret" not in str(error.value)


def test_limits_of_time_and_size(server, monkeypatch):
    for module, name, limit, path, message in [
        (web, "SILENT_SECONDS", 0.05, "/silent", "no answer"),
        (web, "MOST_SECONDS", -1, "/oakey.csv", "took over"),
        (text, "MOST_BYTES", 10, "/oakey.csv", "above the limit"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(jh.InputError, match=message):
            patch.setattr(module, name, limit)
            jh.read(server + path)
    with pytest.raises(jh.InputError, match="not a plain http"):
        jh.read(server.replace("http", "ftp") + "/oakey.csv")
