"""Record a release: its public names, flags and columns, and small saved results from made-up data.

    PYTHONPATH=UNPACKED_RELEASE python tests/released/record.py tests/released/COMMIT

What is recorded is never recorded again. The tests describe today's code with the same functions.
"""

import inspect
import json
import pkgutil
import sys
from pathlib import Path

import numpy as np
import typer

import rtjax
from rtjax.cli.main import app

TABLES = ("estimates", "regions", "trends", "details", "forecast", "forecast_hub", "nowcast")
BACKTEST_TABLES = {"summary": "backtest", "forecasts": "backtest_forecasts", "estimates": "backtest_estimates"}
ARRAYS = ("draws", "sample_stats")
ATTRIBUTES = {  # of what each function returns, as the manual lists them
    "read_counts": "table regions period imported accumulated notes source sha256 revisions warnings",
    "estimate": f"{' '.join(TABLES)} run draws sample_stats futures to_arviz plot save",
    "backtest": "summary forecasts estimates later warnings describe plot save",
    "posterior_target": "logdensity map start unpack pack dates counts infectiousness observed scale",
    "diagnose": "rhat ess_bulk ess_tail worst",
}
DELAYS = {"delay_mean": 5, "delay_sd": 2}
SATURDAY = "2024-03-23"


def nowcast(**length):
    late = rtjax.simulate(cases=200, report_delay_mean=4, report_delay_sd=3, **DELAYS)
    return rtjax.estimate(late, model="calibrated", as_of=SATURDAY, forecast=7, **DELAYS, **length)


def pooled(**length):
    return rtjax.estimate(rtjax.simulate(regions=3, cases=30), model="calibrated", pool=True, forecast=1, **length)


def backtest():
    return rtjax.backtest(rtjax.simulate(cases=300), model="epiestim", dates=2)


def returned(past):
    """One of each object in ATTRIBUTES."""
    counts = rtjax.read_counts(rtjax.simulate())
    return {
        "read_counts": counts,
        "estimate": past.later,
        "backtest": past,
        "posterior_target": rtjax.posterior_target(counts, days=16),
        "diagnose": rtjax.sampling.diagnose(np.random.default_rng(0).normal(size=(2, 20, 1))),
    }


def written(parameter):
    """As surface.json has it: a star for keyword only, and any default."""
    star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
    plain = parameter.default is parameter.empty or repr(parameter.default) == "<factory>"
    return star + parameter.name + ("" if plain else f"={parameter.default!r}")


def parameters(function):
    return [written(p) for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]


def options(command):
    """By their flags. The command "" is `rtjax` itself."""
    root = typer.main.get_command(app)
    return {"/".join(o.opts + o.secondary_opts): o for o in (root.commands[command] if command else root).params}


def defaults(command):
    return {flag: None if o.default is None else str(o.default) for flag, o in options(command).items()}


def required(command):
    return [flag for flag, option in options(command).items() if option.required]


def columns(table):
    """Each with NumPy's letter for its kind: f for floats, i for integers, M for dates and O for text."""
    return [f"{name}:{dtype.kind}" for name, dtype in table.dtypes.items()]


def keys(record, prefix=""):
    """Nested ones as "input.sha256". Those of files.draws are the regions' names, and are left out."""
    for key, value in record.items():
        yield prefix + key
        if isinstance(value, dict) and key != "draws":
            yield from keys(value, f"{prefix}{key}.")


def tables_of(result):
    return {name: getattr(result, name) for name in TABLES if getattr(result, name) is not None}


def arrays_of(result):
    """By names such as "draws/North/r" and "futures/North"."""
    return {
        f"{part}/{region}/{name}": values
        for part in ARRAYS
        for region, variables in getattr(result, part).items()
        for name, values in variables.items()
    } | {f"futures/{region}": values for region, values in result.futures.items()}


def shapes(result):
    """With a word for each length that the options decide."""
    chains, draws, dates = next(iter(result.draws.values()))["r"].shape
    words = {chains: "chain", draws: "draw", dates: "date"}
    assert len(words) == 3
    return {name: [words.get(length, length) for length in x.shape] for name, x in arrays_of(result).items()}


def totals(tables, arrays=()):
    numbers = {f"{name}/{column}": x for name, t in tables.items() for column, x in t.select_dtypes("number").items()}
    return {name: float(np.nansum(values, dtype=float)) for name, values in (numbers | dict(arrays)).items()}


def files(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in found if not path.parts[0].startswith("."))


def _save(result, folder):
    """The totals are taken before saving, so that they owe nothing to `load`."""
    result.save(folder, report=False)
    return {
        "columns": {name: columns(table) for name, table in tables_of(result).items()},
        "keys": list(keys(json.loads((folder / "run.json").read_text(encoding="utf-8")))),
        "shapes": shapes(result),
        "totals": totals(tables_of(result), arrays_of(result)),
    }


def _save_backtest(past, folder):
    past.save(folder)
    tables = {name: getattr(past, name) for name in BACKTEST_TABLES}
    record = {"files": files(folder), "columns": {name: columns(table) for name, table in tables.items()}}
    (folder / "backtest.png").unlink()
    past.later.save(folder / "later", report=False)
    return record | {"totals": totals(tables), "later": totals(tables_of(past.later)), "sentences": past.describe()}


def _as_text(value, indent=""):
    """JSON with each list on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    lines = [f"{indent} {json.dumps(key)}: {_as_text(item, indent + ' ')}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main(folder):
    from rtjax.diseases import DISEASES

    folder.mkdir()
    modules = (rtjax, rtjax.plots, rtjax.sampling)
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    commands, past = ["", *typer.main.get_command(app).commands], backtest()
    short = {"days": 21, "chains": 2, "steps": 100}
    surface = {
        "names": names,
        "functions": {
            name: parameters(pkgutil.resolve_name(name))
            for name in names
            if name not in ("rtjax.InputError", "rtjax.__version__")
        },
        "attributes": {
            function: {
                name: parameters(value) if callable(value := getattr(found, name)) else None
                for name in ATTRIBUTES[function].split()
            }
            for function, found in returned(past).items()
        },
        "commands": {name: defaults(name) for name in commands},
        "required": {name: required(name) for name in commands},
        "diseases": {
            name: rtjax.estimate(np.full(30, 50), model="mle", disease=name).run["serial_interval"]["mean"]
            for name in DISEASES
        },
        "simulate": columns(rtjax.simulate()),
        "simulate with report dates": columns(rtjax.simulate(report_delay_mean=4, report_delay_sd=3)),
        "nowcast": _save(nowcast(**short), folder / "nowcast"),
        "pooled": _save(pooled(**short), folder / "pooled"),
        "backtest": _save_backtest(past, folder / "backtest"),
    }
    for lock in list(folder.rglob(".lock")):
        lock.unlink()
    (folder / "surface.json").write_text(_as_text(surface) + "\n", encoding="utf-8")


if __name__ == "__main__":
    print(f"Recording {Path(rtjax.__file__).parent}")
    main(Path(sys.argv[1]))
