"""Which names the dashboard answers to, what it leaves behind, and which Pythons can start it."""

import http.client
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

import start
from mixloo_core.execution import scratch

# Every outside lookup of Streamlit's goes through these, so the server records them and stops.
WATCH = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        place = arguments[1][0] if event == "socket.connect" else arguments[0]
        if place not in ("127.0.0.1", "localhost", "0.0.0.0", None):
            with open(os.environ["OUTSIDE"], "a") as file:
                file.write(str(place))
            raise OSError("stopped by the test")
sys.addaudithook(watch)
"""
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@contextmanager
def served(folder, *options):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def status(host, path="/", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request("GET", path, headers={"Host": f"{host}:{port}", **headers})
        return connection.getresponse().status

    (folder / "sitecustomize.py").write_text(WATCH)
    environment = os.environ | {"PYTHONPATH": str(folder), "OUTSIDE": str(folder / "outside")}
    command = [sys.executable, "-m", "mixloo_core", "app", "--no-browser", f"--port={port}"]
    with subprocess.Popen([*command, *options], env=environment) as server:
        try:
            while server.poll() is None:
                with suppress(OSError):
                    if status("localhost", "/_stcore/health") == 200:
                        break
                time.sleep(0.2)
            yield status
        finally:
            server.kill()


def test_loopback_answers_only_to_its_own_names_and_a_proxys(tmp_path):
    with served(tmp_path, "--allow-host", "loo.example") as status:
        for host in ("localhost", "127.0.0.1", "[::1]", "LOO.example"):
            assert (status(host), status(host, "/_stcore/stream", **UPGRADE)) == (200, 101)
        for host in ("other.example", "localhost.other.example"):
            assert (status(host), status(host, "/_stcore/stream", **UPGRADE)) == (403, 403)


def test_a_server_on_all_addresses_asks_no_outside_host(tmp_path):
    with served(tmp_path, "--address", "0.0.0.0") as status:
        assert status("lab.example") == 200
        foreign = UPGRADE | {"Origin": "http://other.example"}
        assert status("lab.example", "/_stcore/stream", **foreign) == 403
    assert not (tmp_path / "outside").exists()


@pytest.mark.parametrize("version", [(3, 9), (3, start.NEWEST[1] + 1)])
def test_a_python_without_wheels_is_told_which_work(version):
    assert "Python 3.11 to 3." in start.unsuitable(version)
    assert start.unsuitable(start.OLDEST) is None


def test_a_killed_process_leaves_no_temporary_folder_for_long(tmp_path):
    code = (
        "import os, sys, pathlib; from mixloo_core.execution import scratch\n"
        "with scratch.folder(pathlib.Path(sys.argv[1])): os._exit(1)"
    )
    with scratch.folder(tmp_path) as live:
        subprocess.call([sys.executable, "-c", code, tmp_path])
        assert len(list(tmp_path.iterdir())) == 2
        scratch.clear_abandoned(tmp_path)
        assert list(tmp_path.iterdir()) == [live]
