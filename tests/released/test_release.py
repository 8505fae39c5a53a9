"""What commit ec6cebe released keeps working. The files beside this one were written by that commit."""

import inspect
import json
import pkgutil
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
import typer
from toolkit import outbreaks

import rtjax
from rtjax.cli.main import app

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text())
TABLES = ("estimates", "regions", "trends", "details", "forecast", "forecast_hub")
DRAWS = {
    "robust": {"r", "date"},
    "penalized": {"r", "date"},
    "debiased": {"r", "date"},
    "hierarchical": {"r", "date", "lambda_r", "lambda_o"},
    "calibrated": {"r", "date", "lambda_r", "lambda_o", "weekday"},
    "epiestim": set(),
    "mle": set(),
}


def written(parameter):
    """As surface.json has it: a star for keyword only, and any default."""
    star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
    plain = parameter.default is parameter.empty or repr(parameter.default) == "<factory>"
    return star + parameter.name + ("" if plain else f"={parameter.default!r}")


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_functions_keep_their_parameters_and_defaults(name):
    released = SURFACE["functions"][name]
    parameters = inspect.signature(pkgutil.resolve_name(name)).parameters.values()
    now = [written(parameter) for parameter in parameters]
    by_position = [parameter for parameter in released if not parameter.startswith("*")]
    assert now[: len(by_position)] == by_position
    assert set(released) <= set(now)
    added = [parameter for parameter in parameters if written(parameter) not in released]
    assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added)


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_commands_keep_their_flags_and_defaults(name):
    options = typer.main.get_command(app).commands[name].params
    now = {"/".join(o.opts + o.secondary_opts): None if o.default is None else str(o.default) for o in options}
    assert SURFACE["commands"][name].items() <= now.items()


@pytest.mark.parametrize(
    "option",
    [
        *({"sampler": name} for name in ("gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec")),
        *({"sampler": name} for name in ("mala", "rw", "none")),
        {"augmentation": "invert"},
        {"solver": "chambolle-pock"},
        {"lambda_r": "auto", "risk": "estimation"},
        {"reporting": "as-is", "days": "all"},
        {"regions": "all", "model": None, "chains": None, "min_ess": "100"},
    ],
    ids=str,
)
def test_released_values_of_the_options_are_accepted(option):
    assert rtjax.estimate([0, 0, 0, 0], **option).regions["status"].tolist() == ["no_cases"]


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
