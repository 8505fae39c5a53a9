import json
import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from toolkit import COVID, estimate, outbreaks, robust, run

import rtjax
from rtjax import InputError

NAMES = ["<b>x</b>", "=1+2", "../up", "Côte d'Ivoire $x^$", "'quoted", "NA", "01", 'a,"b";c', "-1"]


def test_the_demo_writes_everything(tmp_path):
    done = run("demo", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert {"demo.png", "report.html", "estimates.csv", "regions.csv", "run.json"} <= {
        p.name for p in tmp_path.iterdir()
    }
    header = "region,date,count,r,r_lower,r_upper,r_map,prob_above_1,trend,denoised,denoised_lower,denoised_upper,flag"
    assert (tmp_path / "estimates.csv").read_text().splitlines()[0] == header + ",prob_over,days_since_case"
    header = "region,status,message,rhat,ess_bulk,ess_tail,objective,pace,noise,last_case,days_since_case,prob_over"
    header += ",r,r_lower,r_upper,prob_above_1,prob_growing,verdict,course"
    assert (tmp_path / "regions.csv").read_text().splitlines()[0] == header
    both = rtjax.load(tmp_path).estimates.merge(
        pd.read_csv(tmp_path / "simulated.csv", parse_dates=["date"]), on=["region", "date"]
    )
    assert (both["r"] - both["true_r"]).abs().mean() < 0.08
    page = (tmp_path / "report.html").read_text()
    (tmp_path / "report.html").unlink()
    assert run("report", tmp_path).returncode == 0
    assert (tmp_path / "report.html").read_text() == page


@pytest.mark.long
def test_exit_statuses(tmp_path):
    assert run("simulate", "--regions", 2, "--errors", "--out", "cases.csv", cwd=tmp_path).returncode == 0
    short = run(
        "estimate", "cases.csv", *COVID, "--steps", "2e2", "--no-report", "--region", "simulated 2", cwd=tmp_path
    )
    assert short.returncode == 1
    assert "not converged" in short.stderr
    assert len(rtjax.load(tmp_path / "rtjax-results").estimates) == 70
    assert not (tmp_path / "rtjax-results" / "report.html").exists()
    for arguments in (["absent.csv"], ["cases.csv", "--region", "simulatd"], ["cases.csv", "--days", "x"],
                      ["cases.csv", "--out", "cases.csv"], ["cases.csv", "--map", "absent.json"]):  # fmt: skip
        done = run("estimate", *arguments, *COVID, cwd=tmp_path)
        assert done.returncode == 2
        assert done.stderr.splitlines()[-1].startswith("Error: ")
        assert "Traceback" not in done.stderr


@pytest.mark.parametrize("arguments", [["--help"], ["estimate", "--help"], ["inspect", "cases.csv"], ["simulate"]])
def test_light_commands_never_import_jax(tmp_path, arguments):
    outbreaks(1).to_csv(tmp_path / "cases.csv")
    command = [sys.executable, "-X", "importtime", "-m", "rtjax", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in modules
    assert "jax" not in modules


def test_results_and_strange_names_come_back_unchanged(tmp_path):
    result = estimate(outbreaks(len(NAMES)).set_axis(NAMES, axis=1), model="calibrated", forecast=7, steps=256)
    result.save(tmp_path / "out")
    loaded = rtjax.load(tmp_path / "out")
    assert loaded.regions["region"].tolist() == NAMES
    for name in ("estimates", "regions", "trends", "details", "forecast", "forecast_hub"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    assert loaded.run == result.run
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    for table in (tmp_path / "out").glob("*.csv"):
        cells = pd.read_csv(table, dtype=str, keep_default_na=False).filter(["region", "location"]).iloc[:, 0]
        assert not cells.str.startswith(("=", "-", "+", "@")).any()
    for region, name in json.loads((tmp_path / "out" / "run.json").read_text())["files"]["draws"].items():
        opened = arviz.from_netcdf(tmp_path / "out" / "draws" / name).posterior
        assert opened["r"].dims == ("chain", "draw", "date")
        assert opened["date"][-1] == np.datetime64("2024-04-09")
        for variable in ("r", "pace", "noise", "weekday"):
            np.testing.assert_array_equal(opened[variable], result.to_arviz(region).posterior[variable])
            np.testing.assert_array_equal(opened[variable], loaded.draws[region][variable])


def test_folders_that_cannot_be_read_say_why(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        rtjax.load(tmp_path)
    robust(outbreaks(1), sampler="none", out=tmp_path)
    (tmp_path / "trends.csv").unlink()
    with pytest.raises(InputError, match="damaged"):
        rtjax.load(tmp_path)
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="Upgrade"):
        rtjax.load(tmp_path)


@pytest.mark.long
def test_plants_that_are_fitted_alone_are_told_the_better_ways(tmp_path):
    plants = Path(__file__).parents[2] / "docs" / "examples" / "plants.csv"
    command = ["estimate", plants, *COVID, "--measure", "concentration", "--region-column", "state", "--out", tmp_path]
    assert "--pool" not in run(*command, "--site-column", "plant").stderr
    assert "--pool" in run(*command[:-3], "plant", "--ignore-column", "state", "--out", tmp_path).stderr
