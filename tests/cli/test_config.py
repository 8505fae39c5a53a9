"""--config gives what the same options give when they are typed, and --help puts the everyday ones first."""

import re

import pytest
from toolkit import estimate, outbreaks, run, save_long

import rtjax

OPTIONS = """
source = "cases.csv"
model = "epiestim"
si-mean = 4
si_sd = 2.5
end = 2024-03-31
region = ["simulated 1", "simulated 3"]
exclude = [2024-03-01, [2024-03-05, 2024-03-06]]
cumulative = false
report = false
out = "daily"
"""


@pytest.fixture
def folder(tmp_path):
    save_long(outbreaks(), tmp_path / "cases.csv")
    (tmp_path / "daily.toml").write_text(OPTIONS)
    return tmp_path


def test_a_file_gives_what_typing_does_from_any_folder_and_typing_wins(folder):
    done = run("estimate", "--config", folder / "daily.toml", "--si-mean", 5, cwd="/")
    assert done.returncode == 0, done.stderr
    options = {"end": "2024-03-31", "exclude": ["2024-03-01", "2024-03-05:2024-03-06"], "si_mean": 5, "si_sd": 2.5}
    typed = estimate(folder / "cases.csv", model="epiestim", regions=["simulated 1", "simulated 3"], **options)
    found = rtjax.load(folder / "daily")
    assert found.run["settings"] == typed.run["settings"]
    assert found.estimates["r"].tolist() == typed.estimates["r"].tolist()
    assert not (folder / "daily" / "report.html").exists()


@pytest.mark.long
def test_the_other_commands_take_the_same_file_but_not_its_folder(folder):
    assert "Regions: 3" in run("inspect", "--config", "daily.toml", cwd=folder).stdout
    done = run("backtest", "--config", "daily.toml", "--dates", 2, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert [(folder / name).exists() for name in ("rtjax-backtest", "daily")] == [True, False]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forcast = 7", "'forcast', which is no option.*forecast"),
        ("model = calibrated", "is not TOML"),
        ('pool = "no"', "pool takes true or false"),
        ("forecast = true", "forecast takes a value"),
        ("seed = [1, 2]", "seed takes one value"),
        ("chains = 2.5", "chains"),
        ('region = "a"\nregions = "b"', "--region twice"),
    ],
)
def test_a_fault_in_the_file_is_named(tmp_path, line, message):
    (tmp_path / "bad.toml").write_text(line)
    done = run("estimate", "cases.csv", "--config", "bad.toml", cwd=tmp_path)
    assert (done.returncode, bool(re.search(message, done.stderr))) == (2, True), done.stderr


def test_help_begins_with_the_everyday_options():
    text = run("estimate", "--help", COLUMNS="200", NO_COLOR="1").stdout
    everyday, _ = text[text.index("Everyday") :].split("Serial interval")
    flags = re.findall(r"--[\w-]+", everyday)
    assert flags == [
        "--disease",
        "--si-mean",
        "--si-sd",
        "--model",
        "--forecast",
        "--region",
        "--end",
        "--days",
        "--config",
        "--out",
    ]
