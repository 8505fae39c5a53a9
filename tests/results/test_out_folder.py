"""A run touches only the files that an earlier one wrote."""

import os
from pathlib import Path

import jax
import pytest
from toolkit import COVID, estimate, outbreaks, run
from typer.testing import CliRunner

import rtjax
from rtjax import InputError
from rtjax.cli.app import app
from rtjax.engine.compiling import executables

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
ANIMATION = ["--kind", "animation", "--map", str(EXAMPLES / "regions.geojson")]
OURS = {"estimates.csv", "regions.csv", "trends.csv", "details.csv", "run.json", "report.html"}


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("the user's")


def contents(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".rtjax-"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def quick(folder, **options):
    return estimate(outbreaks(2), model="epiestim", out=folder, **options)


def test_a_user_s_files_outlast_two_runs_and_the_first_run_s_do_not(tmp_path):
    theirs = (
        "signals.csv",
        "nowcast.csv",
        "draws/0001-mine.nc",
        ".work/notes.npz",
        ".staging/a",
        ".committed/b",
        ".lock",
    )
    put(tmp_path, *theirs)
    before = contents(tmp_path)
    estimate(outbreaks(2), model="robust", steps=128, forecast=7, out=tmp_path)
    assert {"forecast.csv", "futures.npy", "draws/0002-simulated-2.nc"} < contents(tmp_path).keys()
    quick(tmp_path)
    assert {name: data for name, data in contents(tmp_path).items() if name not in OURS} == before


@pytest.mark.parametrize("name", ["regions.csv", "run.json", "report.html", "forecast.csv", "futures.npy"])
def test_a_file_that_no_run_wrote_is_never_replaced(tmp_path, name):
    put(tmp_path, name)
    fits = []
    with pytest.raises(InputError, match=rf"{name} would be replaced.*another --out"):
        quick(tmp_path, forecast=7, progress=lambda *done: fits.append(done))
    assert contents(tmp_path) == {name: b"the user's"}
    assert bool(fits) == (name == "futures.npy")  # which not every forecast has, so the others are refused at once


def test_a_file_that_is_put_beside_earlier_results_is_not_theirs(tmp_path):
    quick(tmp_path, report=False)
    put(tmp_path, "forecast.csv", "report.html")
    quick(tmp_path, report=False)
    with pytest.raises(InputError, match=r"forecast\.csv would be replaced"):
        quick(tmp_path, report=False, forecast=7)
    assert run("report", tmp_path).returncode == 2
    assert contents(tmp_path)["forecast.csv"] == contents(tmp_path)["report.html"] == b"the user's"


def test_a_run_never_removes_its_own_input(tmp_path):
    outbreaks(1).to_csv(tmp_path / "signals.csv")
    before = contents(tmp_path)
    done = run("estimate", "signals.csv", *COVID, "--out", ".", cwd=tmp_path)
    assert (done.returncode, contents(tmp_path)) == (2, before)
    estimate(tmp_path / "signals.csv", model="mle", out=tmp_path)
    assert contents(tmp_path)["signals.csv"] == before["signals.csv"]
    outbreaks(1).to_csv(tmp_path / "regions.csv")  # over a table that the record lists
    with pytest.raises(InputError, match=r"regions\.csv would be replaced"):
        estimate(tmp_path / "regions.csv", model="mle", out=tmp_path)


def test_a_backtest_replaces_only_an_earlier_one(tmp_path):
    past = rtjax.backtest(outbreaks(1), model="epiestim", disease="covid-19", dates=2)
    put(tmp_path, "ours/backtest_nowcasts.csv", "theirs/backtest.csv")
    past.save(tmp_path / "ours")
    past.save(tmp_path / "ours")
    with pytest.raises(InputError, match=r"backtest\.csv would be replaced"):
        past.save(tmp_path / "theirs")
    found = contents(tmp_path)
    assert found["ours/backtest_nowcasts.csv"] == found["theirs/backtest.csv"] == b"the user's"
    assert len(found) == 2 + 4


@pytest.mark.parametrize(
    ("command", "name"),
    [(["plot", "results"], "estimate-simulated-1.png"), (["simulate"], "simulated.csv"), (["demo"], "demo.png")],
)
def test_the_other_commands_keep_a_user_s_files_too(tmp_path, command, name):
    quick(tmp_path / "results")
    put(tmp_path, f"theirs/{name}")
    assert run(*command, "--out", "theirs", cwd=tmp_path).returncode == 2
    assert contents(tmp_path / "theirs") == {name: b"the user's"}


@pytest.mark.parametrize("options", [["--format", "png"], ["--format", "svg"], ["--format", "pdf"], ANIMATION], ids=str)
def test_figures_replace_earlier_figures(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    estimate(EXAMPLES / "cases.csv", model="mle", regions="North", days=5, out=tmp_path)
    for _ in range(2):
        assert CliRunner().invoke(app, ["plot", ".", *options], catch_exceptions=False).exit_code == 0


@pytest.mark.parametrize("locked", ["details.csv", "forecast.csv", "regions.csv", "run.json"])
def test_a_table_that_is_open_in_excel_leaves_the_earlier_results_whole(tmp_path, monkeypatch, locked):
    quick(tmp_path, forecast=7)
    before = contents(tmp_path)

    def refusing(function):
        def call(*paths, **options):
            if Path(paths[-1]) == tmp_path / locked:
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refusing(os.replace))
        patch.setattr(os, "unlink", refusing(os.unlink))
        with pytest.raises(PermissionError, match=rf"{locked} cannot be replaced.*Excel"):
            quick(tmp_path, days=30)
    assert contents(tmp_path) == before
    assert len(rtjax.load(tmp_path).estimates) == 2 * 70
    assert len(quick(tmp_path, days=30).estimates) == len(rtjax.load(tmp_path).estimates) == 2 * 30


def test_the_cache_is_cleaned_of_old_programs_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("RTJAX_CACHE_DIR", str(tmp_path))
    old, mixed, program = "0" * 16, "1" * 16, f"solve-{'a' * 24}"
    put(tmp_path / "programs", f"{old}/{program}", f"{mixed}/{program}", f"{mixed}/mine.py", "thesis/model.py")
    for folder in (tmp_path / "programs").iterdir():
        os.utime(folder, (1e9, 1e9))
    executables.load_or_compile("double", "", jax.devices()[0], lambda: jax.jit(lambda x: 2 * x).lower(1.0))
    left = {name for name in contents(tmp_path / "programs") if "double" not in name}
    assert left == {f"{mixed}/mine.py", "thesis/model.py"}
