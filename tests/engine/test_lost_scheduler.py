"""The line to a Dask scheduler fails, at each step of a run."""

import select
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from distributed import Client, LocalCluster
from toolkit import ROBUST, outbreaks

from rtjax.engine import cluster

PATIENCE = {"CONNECT_SECONDS": 1, "ANSWER_SECONDS": 1, "CLOSE_SECONDS": 0.2, "NO_WORKER_SECONDS": 1}


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "protocol": "tcp://"}
    folder = str(tmp_path_factory.mktemp("dask"))
    with LocalCluster(n_workers=1, processes=False, local_directory=folder, **options) as workers:
        yield "127.0.0.1", workers.scheduler.port


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    for name, seconds in PATIENCE.items():
        monkeypatch.setattr(cluster, name, seconds, raising=False)
    monkeypatch.setattr(cluster, "_room", lambda: 1)


@contextmanager
def line_to(scheduler, until, hangs=False):
    """The address of a relay that closes, or goes silent, at the first message that holds this word."""
    listener, peers, is_over = socket.create_server(("127.0.0.1", 0)), {}, threading.Event()

    def relay():
        while not is_over.is_set():
            for ready in select.select([listener, *peers], [], [], 0.05)[0]:
                if ready is listener:
                    near, far = listener.accept()[0], socket.create_connection(scheduler)
                    peers.update({near: far, far: near})
                    continue
                with suppress(OSError):
                    data = ready.recv(2**20)
                    if until.encode() in data:
                        return
                    peers[ready].sendall(data)

    def serve():
        relay()
        if hangs:
            is_over.wait(20)  # so that a run which waits for ever fails its test
        for end in (listener, *peers):
            end.close()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        assert thread.is_alive() == hangs
    finally:
        is_over.set()
        thread.join()


def run_two_calls(address):
    return sorted(cluster.run_on_cluster(address, sum, [1, 2]))


@pytest.mark.parametrize("word", ["broadcast", "update-graph", "key-in-memory", "gather"])
def test_a_scheduler_that_is_lost_is_named(scheduler, word):
    with line_to(scheduler, word) as address, pytest.raises(ConnectionError, match=f"cluster at {address} failed"):
        run_two_calls(address)


@pytest.mark.parametrize("word", ["broadcast", "update-graph", "gather"])
def test_a_scheduler_that_goes_silent_is_given_up(scheduler, word):
    with line_to(scheduler, word, hangs=True) as address, pytest.raises(ConnectionError, match="scheduler was lost"):
        run_two_calls(address)


def test_a_client_that_closes_between_two_results(scheduler):
    with Client("tcp://{}:{}".format(*scheduler), set_as_default=False) as client:
        results = cluster.run_on_cluster(client, sum, [1, 2])
        next(results)
        client.close()
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            next(results)


def test_a_task_s_own_error_is_not_blamed_on_the_cluster(scheduler):
    with pytest.raises(ZeroDivisionError):
        list(cluster.run_on_cluster("tcp://{}:{}".format(*scheduler), lambda items: 1 / items[0], [0]))


def test_the_command_ends_in_one_line_and_no_traceback(scheduler, tmp_path):
    outbreaks(1).to_csv(tmp_path / "cases.csv")
    code = f"from rtjax.engine import cluster; vars(cluster).update({PATIENCE}); import rtjax.__main__"
    with line_to(scheduler, "update-graph") as address:
        command = [sys.executable, "-c", code, "estimate", "cases.csv", *ROBUST, "--scheduler", address]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(f"Error: The cluster at {address} failed")
    assert "Traceback" not in done.stderr
