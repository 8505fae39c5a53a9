import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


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
