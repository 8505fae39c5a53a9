"""What was released keeps working, after the upgrade steps of CHANGELOG.md.

Commit 7674c03 wrote surface.json and the folders of format 2, through record.py. Those of format 1 are of ec6cebe, and
with a nowcast or pooling of c178af7. tests/test_manual.py runs the released manual's programs.
"""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from released import record
from toolkit import estimate, outbreaks, robust

import rtjax
from rtjax.results.storage.folder import TABLES

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text(encoding="utf-8"))
SAMPLERS = ("gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec", "mala", "rw")
PAPERS = {"sampler", "lambda_r", "lambda_o", "lambda_space", "risk", "solver", "augmentation"}
# What these flags and their defaults became. Each has its step in the changelog.
CHANGED_FLAGS = {"--model": ("--model", "calibrated"), "--percent": ("--percent/--no-percent", "None")}
# What `calibrated` no longer writes, and what it writes in place of that.
RENAMED = {"lambda_r": "pace", "lambda_o": "noise"}
DROPPED = {"trends": {"r_fast", "r_slow", "trend_fast", "trend_slow", "lambda_o"}, "forecast": {"r_extrapolated"}}


def assert_keeps_parameters(function, released, other_defaults=()):
    def shown(text):
        return name if (name := text.partition("=")[0]).lstrip("*") in other_defaults else text

    parameters, released = inspect.signature(function).parameters.values(), list(map(shown, released))
    now = [shown(record.written(parameter)) for parameter in parameters]
    by_position = [parameter for parameter in released if not parameter.startswith("*")]
    assert now[: len(by_position)] == by_position
    assert set(released) <= set(now)
    added = [parameter for parameter, text in zip(parameters, now, strict=True) if text not in released]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


def test_the_version_is_raised_and_the_changelog_names_it():
    assert Version(rtjax.__version__) > Version(SURFACE["version"])
    assert f"## {rtjax.__version__}\n" in (HERE.parents[1] / "CHANGELOG.md").read_text(encoding="utf-8")


def test_public_names_stay_public():
    for name in SURFACE["names"]:
        module, _, attribute = name.rpartition(".")
        assert attribute in pkgutil.resolve_name(module).__all__
        assert hasattr(pkgutil.resolve_name(module), attribute)


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_functions_keep_their_parameters_and_defaults(name):
    changed = {"rtjax.estimate": {"model"}, "rtjax.read_counts": {"percent"}}.get(name, ())
    assert_keeps_parameters(pkgutil.resolve_name(name), SURFACE["functions"][name], changed)


def test_what_they_return_keeps_its_attributes_methods_and_columns():
    returned = record.returned(past := record.backtest())
    for function, attributes in SURFACE["attributes"].items():
        for name, parameters in attributes.items():
            value = getattr(returned[function], name)
            if parameters is None:
                assert not callable(value), name
            else:
                assert_keeps_parameters(value, parameters)
    assert {name: record.columns(getattr(past, name)) for name in record.BACKTEST_TABLES} == SURFACE["backtest"]


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_commands_keep_their_flags_and_defaults(name):
    released, now = SURFACE["commands"][name], record.defaults(name)
    assert {CHANGED_FLAGS.get(flag, (flag, default)) for flag, default in released.items()} <= now.items()
    assert {flag for flag in now if now[flag] == "required"} <= set(released)


def test_each_released_sampler_runs_and_is_its_own():
    """Two names for one sampler would give the same draws, as the seed is the same."""
    counts = outbreaks(1, days=175, cases=300, scenario="constant")
    choices = [{"sampler": name} for name in SAMPLERS] + [{"sampler": "pgdual", "augmentation": "invert"}]
    chains = set()
    for options in choices:
        draws = robust(counts, days=16, steps=256, **options).draws["simulated"]["r"]
        assert (np.ptp(draws, axis=1) > 0).all(), options
        np.testing.assert_allclose(np.median(draws, (0, 1)), 1, atol=0.15, err_msg=str(options))
        chains.add(draws.tobytes())
    assert len(chains) == len(choices)


def test_the_released_ways_to_a_point_estimate_do_what_they_say():
    counts = outbreaks(1, scenario="steps")
    first, second = (
        robust(counts, days=16, sampler="none", solver=name) for name in ("interior-point", "chambolle-pock")
    )
    assert (first.draws, first.estimates["r_lower"].count()) == ({}, 0)
    assert first.estimates["r"].tolist() == first.estimates["r_map"].tolist()
    assert second.regions["objective"][0] == pytest.approx(first.regions["objective"][0], rel=1e-5)
    assert second.details["gap"][0] != first.details["gap"][0]
    chosen = {
        estimate(counts, model="penalized", sampler="none", lambda_r="auto", risk=risk).regions["lambda_r"][0]
        for risk in ("prediction", "estimation")
    }
    assert len(chosen - {3.5}) == 2


def test_the_other_released_values_do_what_they_say():
    counts = np.r_[np.full(60, 100), 5000, np.full(19, 100)]
    repaired, plain = (
        estimate(counts, model="mle", days="all", reporting=name).estimates for name in ("auto", "as-is")
    )
    assert len(plain) == 80
    assert (repaired["flag"][60], plain["flag"][60], plain["r"][60]) == ("backlog", "", pytest.approx(50))
    result = estimate(counts, regions="all", days=16, model=None, chains=None, min_ess="100")
    assert [result.run["settings"][name] for name in ("model", "chains", "min_ess")] == ["calibrated", 4, 100]
    assert result.regions["status"].tolist() == ["ok"]
    assert len(result.draws["all"]["r"]) == 4


@pytest.mark.parametrize(("name", "mean"), SURFACE["diseases"].items())
def test_diseases_keep_their_names_and_intervals(name, mean):
    result = rtjax.estimate(np.full(30, 50), model="mle", disease=name)
    assert result.run["serial_interval"]["mean"] == pytest.approx(mean)


def test_simulations_keep_their_columns_scenarios_and_dynamics():
    assert record.columns(rtjax.simulate(report_delay_mean=4, report_delay_sd=3)) == SURFACE["simulate"]
    scenarios = ("plos", "steps", "ramps", "sinusoid", "intervention", "constant")
    assert len({tuple(rtjax.simulate(name)["true_r"]) for name in scenarios}) == len(scenarios)
    assert len({tuple(rtjax.simulate(dynamics=name)["count"]) for name in ("renewal", "sir", "seir")}) == 3


@pytest.mark.parametrize("kind", record.KINDS)
def test_a_fresh_run_keeps_its_tables_columns_keys_and_arrays(kind):
    released, result = rtjax.load(HERE / f"format-2-{kind}"), record.example(kind, steps=128)
    renamed, dropped, unrecorded = ({}, {}, set()) if kind == "robust" else (RENAMED, DROPPED, PAPERS | {"scale"})
    for name in [name for name in TABLES if getattr(released, name) is not None]:
        old = getattr(released, name).drop(columns=list(dropped.get(name, ()))).rename(columns=renamed)
        assert record.columns(getattr(result, name))[: old.shape[1]] == record.columns(old)
    assert released.run.keys() <= result.run.keys()
    for part, gone in (("settings", unrecorded), ("input", set()), ("serial_interval", {"assumed"})):
        assert released.run[part].keys() - gone <= result.run[part].keys()
    for part in ("draws", "sample_stats"):
        old, new = (getattr(x, part)["simulated"] for x in (released, result))
        added = {"energy": 2} if (part, kind != "robust") == ("sample_stats", True) else {}
        assert {renamed.get(name, name): x.ndim for name, x in old.items()} | added == {
            name: x.ndim for name, x in new.items()
        }
    assert result.futures["simulated"].shape == released.futures["simulated"].shape
    assert result.signal_futures.keys() == released.signal_futures.keys()


def test_robust_gives_the_released_numbers():
    released = rtjax.load(HERE / "format-2-robust")
    result = record.example("robust", days=21, chains=2, steps=100)
    pd.testing.assert_frame_equal(result.trends.filter(regex="fast|slow"), released.trends.filter(regex="fast|slow"))
    np.testing.assert_allclose(result.estimates["r_map"], released.estimates["r_map"], rtol=1e-6)


@pytest.mark.parametrize("folder", sorted(HERE.glob("format-*")), ids=lambda folder: folder.name)
def test_saved_results_open_whole_and_save_again(folder, tmp_path):
    result = rtjax.load(folder)
    result.save(tmp_path)
    assert record.files(tmp_path) == sorted([*record.files(folder), "report.html"])
    for name in record.files(folder):
        new, old = tmp_path / name, folder / name
        if new.suffix == ".nc":
            for group in ("posterior", "sample_stats")[: 1 + any(result.sample_stats.values())]:
                assert arviz.from_netcdf(new)[group].identical(arviz.from_netcdf(old)[group])
        elif new.suffix == ".json":
            assert json.loads(new.read_bytes()) == json.loads(old.read_bytes())
        else:
            assert new.read_bytes() == old.read_bytes(), name
    region = result.regions["region"][0]
    assert len(result.plot(region).axes) >= 2
    assert [line.get_label() for line in rtjax.plots.plot_trends(result, region).axes[1].lines[:2]] == ["Fast", "Slow"]


@pytest.mark.parametrize("name", ["format-1", "format-2-signals"])
def test_a_run_replaces_the_results_of_an_earlier_release(name, tmp_path):
    out = shutil.copytree(HERE / name, tmp_path / "out")
    estimate(outbreaks(1), model="mle", out=out)
    assert record.files(out) == ["details.csv", "estimates.csv", "regions.csv", "report.html", "run.json", "trends.csv"]


def test_counts_keep_their_attributes():
    counts = rtjax.read_counts(outbreaks(2))
    assert counts.regions == list(counts.table.columns) == ["simulated 1", "simulated 2"]
    assert (counts.period, counts.imported, counts.source) == (1, None, "memory")
    assert issubclass(rtjax.InputError, ValueError)


def test_a_saved_robust_result_opens():
    result = rtjax.load(HERE / "format-1")
    assert result.regions["region"].tolist() == ["=North", "South"]
    assert result.regions["status"].tolist() == ["not_converged", "no_cases"]
    assert result.estimates["count"][:6].tolist() == [5, 8, 9, 12, 11, 14]
    draws = result.to_arviz("=North").posterior["r"]
    np.testing.assert_allclose(draws.median(("chain", "draw")), result.estimates["r"][1:6], rtol=1e-6)
    assert len(result.forecast_hub) == 2 * 23


def test_a_saved_nowcast_is_drawn_and_submitted(tmp_path):
    result = rtjax.load(HERE / "format-2-nowcast")
    assert {"Nowcast", "By date of infection"} <= set(result.plot().axes[0].get_legend_handles_labels()[1])
    assert result.to_arviz().posterior["nowcast"].dims == ("chain", "draw", "nowcast_date")
    ids = {"reference_date": [record.SATURDAY], "target": ["wk inc case"], "horizon": [0, 1]}
    ids |= {"location": ["simulated"], "target_end_date": [record.SATURDAY, "2024-03-30"]}
    metadata = {"target_id": "wk inc case", "target_keys": {"target": "wk inc case"}}
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": {"quantile": {"output_type_id": {"required": [0.5]}, "value": {"minimum": 0}}},
        "target_metadata": [metadata | {"is_step_ahead": True, "time_unit": "week"}],
    }
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]
    (tmp_path / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    result.regions["status"] = "ok"  # its chains were cut short, to keep the file small
    table = rtjax.hub_submission(result, tmp_path / "tasks.json", "wk inc case", record.SATURDAY)
    assert list(table.columns) == [*ids, "output_type", "output_type_id", "value"]
    weeks = result.draws["simulated"]["nowcast"][..., -7:].sum(-1), result.futures["simulated"].sum(-1)
    assert table["value"].tolist() == pytest.approx([np.median(week) for week in weeks], rel=0.002)
