"""A run that is shared out among processes."""

import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from toolkit import estimate, outbreaks

import rtjax
from rtjax.engine import processes


def test_processes_give_the_same_bytes_as_threads(monkeypatch):
    counts, told = outbreaks(3), []
    alone = estimate(counts, forecast=7)
    monkeypatch.setenv(processes.PROCESSES, "2")
    monkeypatch.setattr("rtjax.engine.driver.Driver.run", None)  # not in this one
    shared = estimate(counts, forecast=7, progress=lambda done, _: told.append(done))
    for table in ("estimates", "regions", "forecast"):
        pd.testing.assert_frame_equal(getattr(shared, table), getattr(alone, table), check_exact=True)
    assert told == [0, 1, 2, 3]


@pytest.mark.parametrize(("cores", "regions", "wanted"), [(4, 3300, 1), (16, 40, 1), (16, 184, 7), (16, 3300, 8)])
def test_only_a_large_machine_with_many_regions_takes_several(monkeypatch, cores, regions, wanted):
    monkeypatch.setattr(processes, "cpu_count", lambda: cores)
    assert processes.processes_for(regions) == wanted


@pytest.mark.parametrize("given", ["0", "two", "-1"])
def test_a_bad_number_of_processes_is_refused(monkeypatch, given):
    monkeypatch.setenv(processes.PROCESSES, given)
    with pytest.raises(rtjax.InputError, match="whole number from 1"):
        processes.processes_for(9)


@pytest.mark.parametrize(("compute", "error"), [(float, TypeError), (sys.exit, ChildProcessError)])
def test_a_failure_in_a_process_reaches_the_caller_and_ends_the_others(compute, error):
    before = set(psutil.Process().children())
    with pytest.raises(error):
        list(processes.in_processes(compute, [1, 2], 2))
    assert set(psutil.Process().children()) <= before


@pytest.mark.long
def test_the_processes_end_when_their_caller_is_killed():
    code = """
import functools
from rtjax.engine.processes import in_processes
for _ in in_processes(functools.partial(map, eval), ["0, 0"] * 2 + ["__import__('time').sleep(600)"] * 2, 2):
    print(flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as caller:
        assert [caller.stdout.readline().strip() for _ in range(2)] == [b"", b""]
        children = psutil.Process(caller.pid).children()
        caller.kill()

    def running():
        return [x for x in children if x.is_running() and x.status() != psutil.STATUS_ZOMBIE]

    for _ in range(300):
        time.sleep(0.1 * bool(running()))
    assert (len(children), running()) == (2, [])
