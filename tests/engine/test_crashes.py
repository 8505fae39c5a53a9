"""Runs that are killed, interrupted, short of disk or racing each other."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest
from toolkit import COMMAND, COVID, ROBUST, outbreaks, robust, run, save_long

import rtjax
from rtjax.atomic import exclusive
from rtjax.engine import driver
from rtjax.results.storage import folder as storage

TABLES = ("estimates.csv", "regions.csv", "trends.csv", "details.csv")
# Kills its own process, as a power cut would, just before the n-th rename onto a matching name.
DYING = """
import fnmatch, os, signal, sys
from rtjax.cli.main import main
pattern, left, replace = sys.argv.pop(1), [int(sys.argv.pop(1))], os.replace
def dying(source, target):
    left[0] -= fnmatch.fnmatch(os.path.basename(target), pattern)
    if left[0] <= 0:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, target)
os.replace = dying
main()
"""


def tables(folder):
    return {name: (folder / name).read_bytes() for name in TABLES}


def die_at(pattern, number, *arguments, **environment):
    command = [sys.executable, "-c", DYING, pattern, str(number), *map(str, arguments)]
    assert subprocess.run(command, capture_output=True, env=os.environ | environment).returncode == -signal.SIGKILL


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A data file, an earlier run's results and those that the run under test should give."""
    folder = tmp_path_factory.mktemp("runs")
    save_long(outbreaks(24, cases=100), folder / "cases.csv")
    robust(folder / "cases.csv", out=folder / "earlier", seed=1, forecast=3)
    robust(folder / "cases.csv", out=folder / "expected")
    return folder


@pytest.fixture
def out(runs, tmp_path):
    return shutil.copytree(runs / "earlier", tmp_path / "out")


def assert_whole(folder, like):
    found, expected = rtjax.load(folder), rtjax.load(like)
    assert found.estimates.equals(expected.estimates)
    assert found.run == expected.run
    assert all((found.draws[name]["r"] == draws["r"]).all() for name, draws in expected.draws.items())


@pytest.mark.parametrize(
    ("pattern", "number", "finished", "visible"),
    [("*.npz", 1, 0, "earlier"), ("*.npz", 12, 10, "earlier"), (".rtjax-committed", 1, 24, "earlier"),
     ("*.nc", 5, 24, "expected"), ("regions.csv", 1, 24, "expected"), (".rtjax-staging", 1, 24, "expected")],
)  # fmt: skip
@pytest.mark.long
def test_a_killed_run_leaves_whole_results_and_resumes(runs, out, pattern, number, finished, visible):
    die_at(pattern, number, "estimate", runs / "cases.csv", *ROBUST, "--out", out)
    assert_whole(out, runs / visible)
    progress = []
    robust(runs / "cases.csv", out=out, progress=lambda done, _: progress.append(done))
    assert progress[0] >= finished
    assert tables(out) == tables(runs / "expected")
    assert sorted(p.name for p in out.rglob("*")) == sorted(p.name for p in (runs / "expected").rglob("*"))


@pytest.mark.long
def test_ctrl_c_stops_quietly_and_resumes(runs, out):
    arguments = ["estimate", str(runs / "cases.csv"), *ROBUST, "--out", str(out), "--steps", "6000"]
    child = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True,
                             preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))  # fmt: skip
    while child.poll() is None and not any(out.glob(".work/[0-9a-f]*.npz")):
        time.sleep(0.005)
    child.send_signal(signal.SIGINT)
    assert "Traceback" not in child.communicate()[1]
    assert child.returncode == 130
    assert_whole(out, runs / "earlier")
    assert run(*arguments).returncode == 0
    assert rtjax.load(out).estimates.equals(robust(runs / "cases.csv", steps=6000).estimates)


@pytest.mark.long
def test_a_disk_that_fills_up(runs, out, monkeypatch):
    done = subprocess.run(
        [*COMMAND, "estimate", runs / "cases.csv", *ROBUST, "--out", out], capture_output=True, text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONDONTWRITEBYTECODE": "1"},
    )  # fmt: skip
    assert done.returncode == 2
    assert "same command resumes" in done.stderr

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_draws", full)
        with pytest.raises(OSError, match="No space"):
            robust(runs / "cases.csv", out=out)
    assert tables(out) == tables(runs / "earlier")
    monkeypatch.setattr(driver.Driver, "run", None)  # everything was finished, so nothing is sampled
    robust(runs / "cases.csv", out=out)
    assert tables(out) == tables(runs / "expected")


@pytest.mark.parametrize(("model", "sampler"), [("robust", "pgdual"), ("robust", "gibbs"), ("calibrated", "gibbs")])
@pytest.mark.long
def test_long_chains_resume_from_their_checkpoint(runs, tmp_path, monkeypatch, model, sampler):
    options = {"regions": ["simulated 1"], "model": model, "sampler": sampler, "steps": 1600}
    robust(runs / "cases.csv", out=tmp_path / "whole", **options)
    arguments = (
        "--region",
        "simulated 1",
        "--model",
        model,
        "--sampler",
        sampler,
        "--steps",
        1600,
        "--out",
        tmp_path / "out",
    )
    die_at("*-chains.npz", 31, "estimate", runs / "cases.csv", *COVID, *arguments, RTJAX_CHECKPOINT_SECONDS="0")
    rounds, one_round = [], driver.Driver._round
    monkeypatch.setattr(driver.Driver, "_round", lambda *arguments: rounds.append(1) or one_round(*arguments))
    robust(runs / "cases.csv", out=tmp_path / "out", **options)
    assert len(rounds) == 50 - 30
    assert tables(tmp_path / "out") == tables(tmp_path / "whole")


@pytest.mark.long
def test_stale_or_damaged_work_is_never_used(runs, tmp_path):
    die_at(".rtjax-committed", 1, "estimate", runs / "cases.csv", *ROBUST, "--out", tmp_path / "killed")
    edited = rtjax.read_counts(runs / "cases.csv").table.copy()
    edited.iloc[20, 0] += 30  # before the window, so it acts through Φ alone
    for number, (data, options) in enumerate(
        [(edited, {}), (runs / "cases.csv", {"lambda_o": 0.06}), (runs / "cases.csv", {})]
    ):
        out = shutil.copytree(tmp_path / "killed", tmp_path / str(number))
        if number == 2:
            for path in out.glob(".work/*.npz"):
                path.write_bytes(path.read_bytes()[:1000] + b"garbage!" + path.read_bytes()[1008:])
        assert robust(data, out=out, **options).estimates.equals(robust(data, **options).estimates)


def test_a_second_run_on_the_folder_is_turned_away(runs, out):
    with exclusive(out):
        done = run("estimate", runs / "cases.csv", *ROBUST, "--out", out)
    assert done.returncode == 2
    assert "Another run is writing" in done.stderr
    assert_whole(out, runs / "earlier")
