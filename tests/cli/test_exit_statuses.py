"""Statuses 0 and 1 promise results, so nothing else may end in them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FAILING = """
import sys
from rtjax.cli import estimate
def fail(**_):
    raise {}
estimate.start_engine = fail
"""


def command(prelude, *arguments, **streams):
    code = f"{prelude}\nfrom rtjax.cli.main import main\nmain()"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = os.environ | {"PYTHONUNBUFFERED": ""}
    return subprocess.run([sys.executable, "-c", code, *arguments], text=True, env=environment, **streams)


@pytest.mark.parametrize(
    ("prelude", "cause"),
    [
        (FAILING.format("KeyError('lane')"), "KeyError: 'lane'"),
        (FAILING.format("EOFError('cut off')"), "EOFError: cut off"),
        (FAILING.format("MemoryError"), "ran out of memory"),
        ("import sys; sys.modules['jax'] = None", "import of jax halted"),
        ("import sys; sys.modules['typer'] = None", "import of typer halted"),
    ],
    ids=["bug", "end of file", "memory", "no jax", "no typer"],
)
def test_a_crash_has_a_status_of_its_own(prelude, cause):
    done = command(prelude, "estimate", "cases.csv", "--disease", "covid-19")
    assert done.returncode == 70
    assert cause in done.stderr
    assert done.stderr.splitlines()[-1].startswith("Error: rtjax")


def test_a_closed_pipe_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        done = command("", "simulate", "--regions", "20", stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a file that is always full")
def test_a_log_that_cannot_be_written_leaves_the_status_alone():
    with open("/dev/full", "w") as log:
        assert command("", "estimate", "cases.csv", "--days", "x", stderr=log).returncode == 2
