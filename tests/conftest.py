import gc
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle ones spin, on the core of the other test process
gc.set_threshold(100_000)  # as the command does: tracing makes a million objects that stay alive
# The level that rtjax compiles its own CPU programs at. The tests' plain JAX code then compiles faster too.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
# One fresh cache of compiled programs, which the test processes and the commands they start all share.
# RTJAX_TEST_CACHE_DIR keeps it from one run of the tests to the next.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="rtjax-tests-")
    os.environ["RTJAX_CACHE_DIR"] = os.environ.get("RTJAX_TEST_CACHE_DIR", _cache.name)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long tests too, as CI does")


def pytest_configure(config):
    if getattr(config.option, "dist", "no") == "load":  # which leaves a core idle while the other has a long queue
        config.option.dist = "worksteal"


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not (item.config.getoption("long") or os.environ.get("RTJAX_REQUIRE_ALL")):
        pytest.skip("a long test, which CI runs; add --long")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values. Tests that need it must run in CI."""
    folder = Path(os.environ.get("RTJAX_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        reason = f"no real data in {folder}; set RTJAX_SHARED to the folder that holds data/ and reference/"
        (pytest.fail if os.environ.get("RTJAX_REQUIRE_ALL") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def jhu_file(shared):
    return shared / "data" / "time_series_covid19_confirmed_global.csv"


@pytest.fixture(scope="session")
def jhu(jhu_file):
    import rtjax

    return rtjax.read_counts(jhu_file)


@pytest.fixture
def accelerator(monkeypatch):
    """The CPU runs the programs that a GPU would."""
    monkeypatch.setenv("RTJAX_ACCELERATOR_PATH", "1")


@pytest.fixture(params=["cpu", pytest.param("accelerator", marks=pytest.mark.long)])
def either_path(request):
    if request.param == "accelerator":
        request.getfixturevalue("accelerator")
    return request.param


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
