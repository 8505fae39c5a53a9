"""A copy of the package changes, between runs or under one, while its version stays the same."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import rtjax
from rtjax.engine import cluster

PRELUDE = """
import pathlib, rtjax
def upgrade(factor):
    pathlib.Path("rtjax/factor.py").write_text(f"FACTOR = {factor}")
def multiply(before_tracing=lambda: None):
    import jax
    from rtjax.engine.compiling.executables import load_or_compile
    def times_factor(x):
        before_tracing()
        from rtjax.factor import FACTOR
        return FACTOR * x
    print(int(load_or_compile("multiply", "", jax.devices()[0], lambda: jax.jit(times_factor).lower(1))(1)))
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(rtjax.__file__).parent, tmp_path / "rtjax", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "rtjax" / "factor.py").write_text("FACTOR = 2")
    return tmp_path


def in_copy(copy, code):
    environment = os.environ | {"RTJAX_CACHE_DIR": str(copy / "cache")}
    command = [sys.executable, "-B", "-c", PRELUDE + code]
    done = subprocess.run(command, capture_output=True, text=True, cwd=copy, env=environment)
    assert done.returncode == 0, done.stderr
    return done


def programs(copy):
    return list(copy.glob("cache/programs/*/*"))


def test_a_program_is_found_again_by_the_same_code_alone(copy):
    assert in_copy(copy, "multiply(); upgrade(3)").stdout == "2\n"
    assert in_copy(copy, "multiply(); upgrade(2)").stdout == "3\n"
    assert in_copy(copy, "multiply(before_tracing=exit)").stdout == "2\n"


@pytest.mark.parametrize(
    "code", ["upgrade(3); multiply()", "multiply(before_tracing=lambda: upgrade(3))"], ids=["before", "while tracing"]
)
def test_mixed_code_is_kept_under_no_name(copy, code):
    done = in_copy(copy, code)
    assert done.stdout == "3\n"
    assert programs(copy) == []
    assert "parts of both versions" in done.stderr


def test_the_probe_of_newer_code_is_not_remembered(copy):
    code = """
from rtjax.engine.compiling import probe
pathlib.Path("rtjax/engine/compiling/trial.py").write_text("print('[{}, true, true]')")
print(probe.abilities().options)
"""
    assert in_copy(copy, code).stdout == "{}\n"
    assert list(copy.glob("cache/*.json")) == []


@pytest.mark.long
def test_work_is_resumed_by_the_same_code_alone(copy):
    # It leaves its work behind, and prints how many regions it found done. The model compiles nothing.
    code = """
from rtjax.models.base import Model
from rtjax.models.fit import Fit
from rtjax.options.estimating import Running
from rtjax.workflows import pipeline
from rtjax.options.settings import Settings
from rtjax.data.reading import as_counts
class Blank(Model):
    def fit(self, regions, work):
        yield 0, Fit.blank(len(regions[0].reported))
def resumed():
    done, counts = [], as_counts([100] * 60)
    progress = lambda count, _: done.append(count)
    pipeline.run(counts, Blank(Settings.checked({"model": "robust"})), Running(out=".", progress=progress))
    print(done[0], len(list(pathlib.Path(".work").iterdir())))
"""
    assert in_copy(copy, code + "resumed(); resumed(); upgrade(3)").stdout == "0 1\n1 1\n"
    assert in_copy(copy, code + "upgrade(2); resumed()").stdout == "0 1\n"  # it neither takes that work nor adds to it
    assert in_copy(copy, code + "upgrade(3)").stdout + in_copy(copy, code + "resumed()").stdout == "0 2\n"


@contextmanager
def worker_on(copy):
    """Its process imports nothing of rtjax until it is asked to."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(copy), "memory_limit": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as workers, Client(workers) as client:
        client.run(exec, f"import sys; sys.path.insert(0, {str(copy)!r})", {})
        yield client


def test_a_worker_with_other_code_is_refused_even_if_it_joins_late(copy, monkeypatch):
    with worker_on(copy) as client:
        with pytest.raises(rtjax.InputError, match=r"The worker at .* restart the workers"):
            list(cluster.run_on_cluster(client, sum, [1]))
        monkeypatch.setattr(cluster, "_check_workers", lambda *_: None)
        with pytest.raises(rtjax.InputError, match="A worker has"):
            list(cluster.run_on_cluster(client, sum, [1]))


def test_a_worker_that_is_upgraded_under_a_task_gives_no_result(copy):
    (copy / "rtjax" / "factor.py").unlink()
    (copy / "rtjax" / "backup copy.py").touch()  # which is no module
    upgrade = f"open({str(copy / 'rtjax' / 'factor.py')!r}, 'w').close(); import rtjax.factor"
    with worker_on(copy) as client:
        assert list(cluster.run_on_cluster(client, sum, [1])) == [(0, 1)]
        with pytest.raises(rtjax.InputError, match="changed on the disk"):
            list(cluster.run_on_cluster(client, lambda codes: exec(codes[0], {}), [upgrade]))
