"""Living beside other packages and settings. CI also runs this file on the lowest versions and on the newest."""

import functools
import os
import warnings
from pathlib import Path

import arviz
import jax
import numpy as np
import pyarrow
import pytest
from jax.experimental.serialize_executable import serialize
from toolkit import COMMAND, COVID, estimate, outbreaks, python, robust, run

import rtjax
from rtjax.engine.compiling import executables, probe
from rtjax.numerics.hints import computed_once
from rtjax.results.storage import folder


@pytest.fixture(scope="module")
def result():
    return robust(outbreaks(1), forecast=7)


@pytest.mark.parametrize(
    "command", ["", "demo", "estimate", "inspect", "report", "compare", "plot", "priors", "backtest", "hub", "simulate"]
)
def test_help_works(command):
    done = run(*command.split(), "--help")
    assert (done.returncode, "--help" in done.stdout) == (0, True), done.stderr


def test_either_arviz_takes_the_draws_and_leaves_the_folder_readable(result, tmp_path):
    assert float(arviz.rhat(result.to_arviz())["r"].max()) == pytest.approx(result.regions["rhat"][0], rel=1e-5)
    result.save(tmp_path)
    opened = arviz.from_netcdf(next((tmp_path / "draws").iterdir()))
    first = opened.posterior["r"][0, 0].to_numpy()
    np.testing.assert_array_equal(rtjax.load(tmp_path).draws["simulated"]["r"][0, 0], first)


def test_files_of_each_library_are_read(tmp_path):
    table = outbreaks(2).set_axis(["Bayern", "Québec"], axis=1).reset_index()
    table.to_parquet(tmp_path / "cases.parquet")
    table.to_excel(tmp_path / "cases.xlsx", index=False)
    for source in (tmp_path / "cases.parquet", tmp_path / "cases.xlsx", pyarrow.Table.from_pandas(table)):
        assert rtjax.read_counts(source).table.to_numpy().tolist() == table.iloc[:, 1:].to_numpy().tolist()


@pytest.mark.filterwarnings("error:.*rtjax's vectors")
@pytest.mark.parametrize("options", [{"model": "calibrated"}, {"delay_mean": 5, "delay_sd": 2}, {"model": "robust"}])
def test_this_jax_takes_the_fast_paths(options):
    assert probe.abilities().fuses
    found = estimate(outbreaks(1, scenario="constant"), **options)
    assert found.regions["status"][0] == "ok"
    np.testing.assert_allclose(found.estimates["r"], 1, atol=0.06)


@pytest.fixture
def probed_by(tmp_path, monkeypatch):
    """What a new process finds and is warned of, if its probe is this shell script."""
    script = tmp_path / "python"
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(probe.sys, "executable", str(script))

    def ask(commands):
        script.write_text(f"#!/bin/sh\nulimit -c 0\n{commands}\n")
        script.chmod(0o755)
        probe.abilities.cache_clear()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            assert probe.abilities() == probe.abilities()
        return probe.abilities(), [str(warning.message) for warning in said]

    yield ask
    probe.abilities.cache_clear()


@pytest.mark.parametrize("fault", ["ABRT", "SEGV", "ILL"])
def test_a_probe_that_aborts_leaves_the_slow_path_and_one_warning(probed_by, fault):
    slow = ({}, False), [probe.SLOW_PATH]
    assert probed_by(f"echo '[{{}}, false]'; kill -{fault} $$") == slow
    assert probed_by("echo '[{}, true]'") == slow


@pytest.mark.parametrize("end", ["kill -KILL $$", "kill -TERM $$", "exit 1", "echo std::bad_alloc >&2; kill -ABRT $$"])
def test_a_probe_that_is_cut_short_is_not_remembered(probed_by, end):
    found, (warning,) = probed_by(f"echo '[{{}}, false]'; {end}")
    assert not found.fuses
    assert probed_by("echo '[{}, true]'") == (({}, True), [])
    assert "cut short" in warning


def test_an_abort_in_the_very_first_try_is_remembered(probed_by):
    aborting = "import jax, os, runpy; jax.stages.Lowered.compile = lambda *_: os.abort()"
    probed_by(
        f"exec {COMMAND[0]} -c \"{aborting}; runpy.run_module('rtjax.engine.compiling.trial', run_name='__main__')\""
    )
    assert probed_by("echo '[{}, true]'") == (({}, False), [probe.SLOW_PATH])


@pytest.mark.long
def test_a_truncated_compiled_program_is_named_and_replaced(tmp_path):
    outbreaks(1).to_csv(tmp_path / "cases.csv")
    environment = {"RTJAX_CACHE_DIR": str(tmp_path / "cache")}

    def solve():
        done = run("estimate", "cases.csv", *COVID, "--sampler", "none", cwd=tmp_path, **environment)
        assert done.returncode == 0
        return done.stderr

    solve()
    entry = max((tmp_path / "cache" / "programs").rglob("*solve*"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    assert solve().count("was damaged") == 1
    assert entry.stat().st_size > 1000


@pytest.mark.long
def test_a_later_process_traces_nothing_and_finds_the_same():
    code = """
import rtjax, toolkit
from rtjax.engine.compiling import native
from rtjax.engine.compiling.program import Program
{}
table = toolkit.outbreaks(2)
for options in (dict(), dict(graph=[tuple(table.columns)], sampler="none")):
    print(toolkit.robust(table, **options).estimates["r"].tolist())
"""
    first = python(code.format(""))
    untraceable = "native.traced = None; Program.jitted = lambda *_, **__: type('Lazy', (), {'lower': print})"
    assert python(code.format(untraceable)) == first


def test_a_program_that_cannot_be_serialised_costs_a_warning(tmp_path, monkeypatch):
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
    twice = jax.jit(lambda x: jax.pure_callback(lambda y: 2 * y, jax.typeof(x), x))  # it holds a Python function
    with pytest.warns(RuntimeWarning, match="cannot save a compiled program"):
        compiled = executables.load_or_compile("double", "", jax.devices()[0], functools.partial(twice.lower, 1.0))
    assert compiled(4.0) == 8
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


def test_a_program_that_cannot_be_loaded_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
    arguments = "double", "", jax.devices()[0], functools.partial(jax.jit(lambda x: 2 * x).lower, 1.0)
    with monkeypatch.context() as patch:
        patch.setattr(executables.serialize_executable, "serialize", lambda x: (b"no program", *serialize(x)[1:]))
        executables.load_or_compile(*arguments)
    with pytest.warns(RuntimeWarning, match="compiled again"):
        assert executables.load_or_compile(*arguments)(4.0) == 8
    assert executables.load_or_compile(*arguments[:3], None)(4.0) == 8


def test_the_program_used_last_is_loaded_early_and_only_once(tmp_path, monkeypatch):
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
    device = jax.devices()[0]
    lower = functools.partial(jax.jit(lambda x: {"twice": 2 * x["one"]}).lower, {"one": 1.0})
    executables.load_or_compile("double", "", device, lower)
    executables.load_early(device)
    (((path, _), loading),) = executables._loading_early.items()
    loading.result()
    path.unlink()
    assert executables.load_or_compile("double", "", device, None)({"one": 4.0}) == {"twice": 8}
    assert not executables._loading_early


def test_a_value_that_is_computed_once_is_not_computed_in_each_use():
    def times_computed(mark):
        def uses(x):
            shared = mark(x * x + 3 * x)
            return shared[1:] + 1, shared[:-1] * 2

        text = jax.jit(uses).lower(np.ones((70, 16), np.float32)).compile().as_text()
        return text.count("constant(3)")

    assert times_computed(computed_once) == 1 < times_computed(lambda x: x)


def test_the_model_of_the_reports_starts_without_scipy():
    assert python("import sys, rtjax.models.calibrated.model; print('scipy' in sys.modules)").strip() == "False"


def test_a_plain_run_starts_nothing_that_it_does_not_use(tmp_path):
    outbreaks(1).to_csv(tmp_path / "cases.csv")
    code = f"""
import atexit, os, sys, threadpoolctl
del os.environ["OPENBLAS_NUM_THREADS"]
unused = {{"scipy", "matplotlib", "arviz", "shapely", "rtjax.engine.cluster"}}
atexit.register(lambda: print(unused & set(sys.modules), {{x["num_threads"] for x in threadpoolctl.threadpool_info()}}))
sys.argv[1:] = "estimate", {str(tmp_path / "cases.csv")!r}, *{COVID}, "--out", {str(tmp_path)!r}
import rtjax.__main__
"""
    assert python(code, OPENBLAS_NUM_THREADS="2").splitlines()[-1] == "set() {1}"


@pytest.mark.long
def test_strict_promotion_changes_nothing():
    code = """
import jax, rtjax, toolkit
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
table = toolkit.outbreaks(2)
for options in ({"model": "hierarchical"}, {"graph": [tuple(table.columns)], "sampler": "none"}):
    print(toolkit.robust(table, **options).estimates["r"].iloc[-1])
"""
    table = outbreaks(2)
    expected = [
        robust(table, **options).estimates["r"].iloc[-1]
        for options in ({"model": "hierarchical"}, {"graph": [tuple(table.columns)], "sampler": "none"})
    ]
    assert list(map(float, python(code).split())) == expected


@pytest.mark.long
def test_the_default_device_is_the_only_one_used():
    code = """
import jax, rtjax, toolkit
used, call = set(), jax.stages.Compiled.__call__
def spy(*arguments):
    found = call(*arguments)
    used.update(x.device.id for x in jax.tree.leaves(found))
    return found
jax.stages.Compiled.__call__ = spy
with jax.default_device(jax.devices()[2]):
    toolkit.robust(toolkit.outbreaks(20), steps=256)
print(used)
"""
    assert python(code, JAX_NUM_CPU_DEVICES="3").strip() == "{2}"
    assert jax.config.jax_default_device is None


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="it finds a descriptor's path through /proc")
def test_every_file_is_on_the_disk_before_the_commit(result, tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.append(Path(os.readlink(f"/proc/self/fd/{fd}"))), fsync(fd)))
    result.save(tmp_path)
    written = {path.relative_to(tmp_path) for path in tmp_path.rglob("*") if not path.name.startswith(".")}
    assert {Path("run.json"), Path("draws")} < written
    commit = synced.index(tmp_path.resolve())
    assert {tmp_path.resolve() / ".rtjax-staging" / name for name in written} <= set(synced[:commit])


def test_arrow_writes_numbers_as_python_does():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(5000) * 10.0 ** rng.integers(-20, 20, 5000)
    values = np.r_[values, values.round(), 10.0 ** np.arange(-9, 18), 0, np.inf, -np.inf]
    assert folder._numbers(np.r_[values, np.nan]) == [repr(x).removesuffix(".0") for x in values.tolist()] + [""]
