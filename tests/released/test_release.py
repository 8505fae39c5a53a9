"""What was released keeps working.

Commit ec6cebe wrote surface.json and the folders format-1*. Commit c178af7 wrote the folder of its name, through
record.py. A fresh run is held to their names, columns and shapes, and only the saved files to their numbers.
"""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
from released import record
from toolkit import outbreaks

import rtjax

HERE = Path(__file__).parent
SAVED = HERE / "c178af7"
C178AF7 = json.loads((SAVED / "surface.json").read_text())
SURFACES = {"ec6cebe": json.loads((HERE / "surface.json").read_text()), "c178af7": C178AF7}
SAMPLERS = ("gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec", "mala", "rw")
TABLES = ("estimates", "regions", "trends", "details", "forecast", "forecast_hub")
# From pandas 3.1 on, floats are read exactly anyway and the option is deprecated.
EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
DRAWS = {
    "robust": {"r", "date"},
    "penalized": {"r", "date"},
    "debiased": {"r", "date"},
    "hierarchical": {"r", "date", "lambda_r", "lambda_o"},
    "calibrated": {"r", "date", "lambda_r", "lambda_o", "weekday"},
    "epiestim": set(),
    "mle": set(),
}


def each(part):
    return [
        pytest.param(name, released, id=f"{commit}-{name}")
        for commit, surface in SURFACES.items()
        for name, released in surface[part].items()
    ]


def assert_keeps_parameters(function, released):
    parameters = inspect.signature(function).parameters.values()
    now = [record.written(parameter) for parameter in parameters]
    by_position = [parameter for parameter in released if not parameter.startswith("*")]
    assert now[: len(by_position)] == by_position
    assert set(released) <= set(now)
    added = [parameter for parameter in parameters if record.written(parameter) not in released]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


def assert_keeps_columns(table, released):
    assert record.columns(table)[: len(released)] == released


def test_public_names_stay_public():
    for name in C178AF7["names"]:
        module, _, attribute = name.rpartition(".")
        assert attribute in pkgutil.resolve_name(module).__all__
        assert hasattr(pkgutil.resolve_name(module), attribute)


@pytest.mark.parametrize(("name", "released"), each("functions"))
def test_functions_keep_their_parameters_and_defaults(name, released):
    assert_keeps_parameters(pkgutil.resolve_name(name), released)


@pytest.fixture(scope="module")
def past():
    return record.backtest()


def test_what_they_return_keeps_its_attributes_and_methods(past):
    returned = record.returned(past)
    for function, attributes in C178AF7["attributes"].items():
        for name, parameters in attributes.items():
            value = getattr(returned[function], name)
            if parameters is None:
                assert not callable(value), name
            else:
                assert_keeps_parameters(value, parameters)


@pytest.mark.parametrize(("name", "released"), each("commands"))
def test_commands_keep_their_flags_and_defaults(name, released):
    assert released.items() <= record.defaults(name).items()
    assert set(record.required(name)) <= set(C178AF7["required"][name])


def test_each_released_sampler_runs_and_is_its_own():
    """Two names for one sampler would give the same draws, as the seed is the same."""
    counts = outbreaks(1, days=175, cases=300, scenario="constant")
    choices = [{"sampler": name} for name in SAMPLERS] + [{"sampler": "pgdual", "augmentation": "invert"}]
    chains = set()
    for options in choices:
        draws = rtjax.estimate(counts, days=16, steps=256, **options).draws["simulated"]["r"]
        assert (np.ptp(draws, axis=1) > 0).all(), options
        np.testing.assert_allclose(np.median(draws, (0, 1)), 1, atol=0.15, err_msg=str(options))
        chains.add(draws.tobytes())
    assert len(chains) == len(choices)


def test_the_released_ways_to_a_point_estimate_do_what_they_say():
    counts = outbreaks(1, scenario="steps")
    first, second = (
        rtjax.estimate(counts, days=16, sampler="none", solver=name) for name in ("interior-point", "chambolle-pock")
    )
    assert (first.draws, first.estimates["r_lower"].count()) == ({}, 0)
    assert first.estimates["r"].tolist() == first.estimates["r_map"].tolist()
    assert second.regions["objective"][0] == pytest.approx(first.regions["objective"][0], rel=1e-5)
    assert second.details["gap"][0] != first.details["gap"][0]
    chosen = {
        rtjax.estimate(counts, model="penalized", sampler="none", lambda_r="auto", risk=risk).regions["lambda_r"][0]
        for risk in ("prediction", "estimation")
    }
    assert len(chosen - {3.5}) == 2


def test_the_other_released_values_do_what_they_say():
    counts = np.r_[np.full(60, 100), 5000, np.full(19, 100)]
    repaired, plain = (
        rtjax.estimate(counts, model="mle", days="all", reporting=name).estimates for name in ("auto", "as-is")
    )
    assert len(plain) == 80
    assert (repaired["flag"][60], plain["flag"][60], plain["r"][60]) == ("backlog", "", pytest.approx(50))
    result = rtjax.estimate(counts, regions="all", days=16, model=None, chains=None, min_ess="100")
    assert [result.run["settings"][name] for name in ("model", "chains", "min_ess")] == ["robust", 4, 100]
    assert result.regions["status"].tolist() == ["ok"]
    assert len(result.draws["all"]["r"]) == 4


@pytest.mark.parametrize(("name", "mean"), C178AF7["diseases"].items())
def test_diseases_keep_their_names_and_intervals(name, mean):
    result = rtjax.estimate(np.full(30, 50), model="mle", disease=name)
    assert result.run["serial_interval"]["mean"] == pytest.approx(mean)


def test_simulations_keep_their_columns_scenarios_and_dynamics():
    assert_keeps_columns(rtjax.simulate(), C178AF7["simulate"])
    assert_keeps_columns(rtjax.simulate(report_delay_mean=4, report_delay_sd=3), C178AF7["simulate with report dates"])
    scenarios = ("plos", "steps", "ramps", "sinusoid", "intervention", "constant")
    assert len({tuple(rtjax.simulate(name)["true_r"]) for name in scenarios}) == len(scenarios)
    assert len({tuple(rtjax.simulate(dynamics=name)["count"]) for name in ("renewal", "sir", "seir")}) == 3


@pytest.mark.parametrize("model", DRAWS)
def test_each_model_keeps_its_tables_columns_and_draws(model):
    released = rtjax.load(HERE / "format-1-calibrated")
    length = {"steps": 256} if DRAWS[model] else {}
    result = rtjax.estimate(outbreaks(1), model=model, forecast=7, **length)
    for name in TABLES:
        old, new = getattr(released, name), getattr(result, name)
        if new is None:
            assert (model, name) == ("mle", "forecast_hub")  # it has no intervals to forecast from
        else:
            assert new.dtypes.to_list()[: old.shape[1]] == old.dtypes.to_list()
            assert list(new.columns[: old.shape[1]]) == list(old.columns)
    assert released.run.keys() <= result.run.keys()
    for part in ("settings", "input", "serial_interval"):
        assert released.run[part].keys() <= result.run[part].keys()
    draws = result.draws.get("simulated", {})
    assert DRAWS[model] <= draws.keys()
    shapes = {"r": (70,), "lambda_r": (), "lambda_o": (), "weekday": (7,)}
    for name in DRAWS[model] - {"date"}:
        assert draws[name].shape == (4, draws["r"].shape[1], *shapes[name])
    if draws:
        assert pd.to_datetime(draws["date"], unit="D").tolist() == result.estimates["date"].tolist()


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


def test_a_saved_calibrated_result_opens_whole_and_saves_again(tmp_path):
    result = rtjax.load(HERE / "format-1-calibrated")
    totals = {name: values.sum(dtype=float) for name, values in result.draws["simulated"].items()}
    assert totals == pytest.approx(
        {"r": 2036.577448, "lambda_r": 202.525271, "lambda_o": 269.641159, "weekday": 896, "date": 316152}
    )
    assert result.forecast["count"].tolist() == [84, 72, 85, 78, 80, 92, 95]
    assert result.forecast_hub["value"].sum() == pytest.approx(27446.783008)
    assert len(result.plot().axes) == 2
    result.save(tmp_path)
    for name in TABLES:
        assert (tmp_path / f"{name}.csv").read_bytes() == (HERE / "format-1-calibrated" / f"{name}.csv").read_bytes()
    (path,) = (tmp_path / "draws").iterdir()
    assert arviz.from_netcdf(path).posterior["weekday"].dims == ("chain", "draw", "day_of_week")


@pytest.mark.parametrize("kind", ["nowcast", "pooled"])
def test_a_fresh_run_keeps_its_files_columns_keys_and_arrays(kind, tmp_path):
    released, result = C178AF7[kind], getattr(record, kind)(steps=128)
    for name, columns in released["columns"].items():
        assert_keeps_columns(getattr(result, name), columns)
    assert released["shapes"].items() <= record.shapes(result).items()
    result.save(tmp_path, report=False)
    assert set(record.files(SAVED / kind)) <= set(record.files(tmp_path))
    assert set(released["keys"]) <= set(record.keys(json.loads((tmp_path / "run.json").read_text())))
    assert result.details["pooling"].notna().all() == (kind == "pooled")


@pytest.mark.parametrize("kind", ["nowcast", "pooled"])
def test_a_saved_run_opens_whole_and_saves_again(kind, tmp_path):
    released, result = C178AF7[kind], rtjax.load(SAVED / kind)
    tables, arrays = record.tables_of(result), record.arrays_of(result)
    assert {name: record.columns(table) for name, table in tables.items()} == released["columns"]
    assert record.shapes(result) == released["shapes"]
    assert record.totals(tables, arrays) == pytest.approx(released["totals"], rel=1e-12)
    result.save(tmp_path)
    assert record.files(tmp_path) == sorted([*record.files(SAVED / kind), "report.html"])
    for name in record.files(SAVED / kind):
        new, old = tmp_path / name, SAVED / kind / name
        if new.suffix == ".nc":
            for group in ("posterior", "sample_stats"):
                assert arviz.from_netcdf(new)[group].identical(arviz.from_netcdf(old)[group])
        else:
            assert new.read_bytes() == old.read_bytes(), name


def test_a_saved_nowcast_is_drawn_and_submitted(tmp_path):
    result = rtjax.load(SAVED / "nowcast")
    assert {"Nowcast", "Infections"} <= set(result.plot().axes[0].get_legend_handles_labels()[1])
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


def test_a_fresh_backtest_keeps_its_files_and_columns(past, tmp_path):
    past.save(tmp_path)
    assert set(C178AF7["backtest"]["files"]) <= set(record.files(tmp_path))
    for name, file in record.BACKTEST_TABLES.items():
        assert_keeps_columns(getattr(past, name), C178AF7["backtest"]["columns"][name])
        assert list(pd.read_csv(tmp_path / f"{file}.csv").columns) == list(getattr(past, name).columns)


def test_a_saved_backtest_gives_its_summary_and_saves_again(past, tmp_path):
    """Nothing loads a backtest, so its tables are read as a user would."""
    released, folder = C178AF7["backtest"], SAVED / "backtest"

    def read(name):
        dates = [column[:-2] for column in released["columns"][name] if column.endswith(":M")]
        return pd.read_csv(folder / f"{record.BACKTEST_TABLES[name]}.csv", parse_dates=dates, **EXACT_FLOATS)

    later = rtjax.load(folder / "later")
    assert record.totals(record.tables_of(later)) == pytest.approx(released["later"], rel=1e-12)
    saved = dataclasses.replace(past, forecasts=read("forecasts"), estimates=read("estimates"), later=later)
    tables = {name: getattr(saved, name) for name in record.BACKTEST_TABLES}
    assert record.totals(tables) == pytest.approx(released["totals"], rel=1e-12)
    assert saved.describe() == released["sentences"]
    saved.save(tmp_path)
    for file in record.BACKTEST_TABLES.values():
        assert (tmp_path / f"{file}.csv").read_bytes() == (folder / f"{file}.csv").read_bytes()
