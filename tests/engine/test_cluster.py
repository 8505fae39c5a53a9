import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster
from toolkit import outbreaks, robust

import rtjax
from rtjax.engine import cluster


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_room", lambda: 16)
    table, killed = outbreaks(80, cases=50), []
    few = {"regions": table.columns[:2], "model": "calibrated", "steps": 128, "forecast": 7}
    few["signals"] = {"visits": rtjax.Signal(table / 1e4, "share")}
    local_forecast = robust(table, **few).forecast  # first, so that the workers need not compile
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "memory_limit": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as workers,
        Client(workers) as client,
    ):
        process_ids = client.run(os.getpid)

        def kill_a_busy_worker(done, total):
            if done and not killed:
                busy = [address for address, tasks in client.processing().items() if tasks]
                killed.append(process_ids[busy[0]])
                os.kill(killed[0], signal.SIGKILL)

        remote = robust(
            table, scheduler=workers.scheduler_address, progress=kill_a_busy_worker, out=tmp_path / "remote"
        )
        remote_forecast = robust(table, scheduler=workers.scheduler_address, **few).forecast
    assert remote_forecast.equals(local_forecast)
    assert len(killed) == 1
    local = robust(table, out=tmp_path / "local")
    assert remote.regions.equals(local.regions)
    assert (tmp_path / "remote" / "estimates.csv").read_bytes() == (tmp_path / "local" / "estimates.csv").read_bytes()


def test_an_absent_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held but not listening, so nothing else can be there
        with pytest.raises(rtjax.InputError, match="No Dask scheduler answers"):
            robust(outbreaks(1), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.fixture
def client(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "memory_limit": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **options) as workers, Client(workers) as ours:
        yield ours


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("import rtjax.engine.cluster as x; x.__version__ = '0.0.1'", "has rtjax 0.0.1"),
        ("import sys; sys.modules['rtjax'] = None", "no working"),
    ],
)
def test_the_workers_are_checked_first(client, sabotage, message):
    client.run(exec, sabotage, {})
    with pytest.raises(rtjax.InputError, match=message):
        robust(outbreaks(1), scheduler=client)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.long
def test_without_its_last_worker_a_run_gives_up_and_keeps_what_is_done(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 2)
    monkeypatch.setattr(cluster, "_room", lambda: 16)
    table, options, counted = outbreaks(64, cases=50), {"out": tmp_path / "out", "steps": 4000}, []

    def close_the_worker(done, total):
        if done == 16:
            client.cluster.scale(0)

    with pytest.raises(ConnectionError, match="no worker"):
        robust(table, scheduler=client, progress=close_the_worker, **options)
    robust(table, progress=lambda done, total: counted.append(done), **options)
    assert 16 <= counted[0] < 64


def test_a_task_fills_the_worker_that_gets_it(client, monkeypatch):
    sizes = [(worker, len(range(1000)[batch])) for worker, batch in cluster.shares(1000, {"small": 16, "card": 512})]
    assert sizes == [("card", 512), ("small", 16), ("card", 472)]
    assert [len(range(33)[batch]) for _, batch in cluster.shares(33, {"small": 16, "card": 512})] == [32, 1]
    client.run(exec, "import rtjax.engine.driver as driver; driver.cpu_count = lambda: 64", {})
    assert sorted(cluster.run_on_cluster(client, len, range(600))) == [(0, 512), (512, 88)]
