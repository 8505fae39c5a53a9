"""Record a release: its public names and flags, its manual's programs, and small saved results from made-up data.

    PYTHONPATH=UNPACKED_RELEASE python tests/released/record.py

The record replaces that of the release before. Saved results are never replaced, since every format must open.
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import numpy as np
import typer

import rtjax
from rtjax.cli.app import app
from rtjax.epidemiology.diseases import DISEASES
from rtjax.results.storage.folder import FORMAT_VERSION, TABLES

HERE = Path(__file__).parent
BLOCK = re.compile(r"^```(\w*)(?: title=\"(.*?)\")?\n(.*?)^```", re.DOTALL | re.MULTILINE)
BACKTEST_TABLES = ("summary", "forecasts", "estimates")
ATTRIBUTES = {  # of what each function returns, as the manual lists them
    "read_counts": "table regions period imported accumulated notes source sha256 revisions warnings ledger",
    "estimate": f"{' '.join(TABLES)} run draws sample_stats futures signal_futures to_arviz plot save",
    "backtest": "summary forecasts estimates nowcasts later warnings describe plot save",
    "posterior_target": "logdensity map start unpack pack dates counts infectiousness observed scale",
    "diagnose": "rhat ess_bulk ess_tail worst",
}
DELAYS = {"delay_mean": 5, "delay_sd": 2}
SATURDAY = "2024-03-23"
KINDS = ("robust", "nowcast", "signals")


def example(kind, **options):
    """Between them, these have every table and array."""
    options |= {"disease": "covid-19", "forecast": 7 if kind == "nowcast" else 1}
    if kind == "robust":
        return rtjax.estimate(rtjax.simulate(cases=200), model="robust", **options)
    if kind == "nowcast":
        late = rtjax.simulate(cases=200, report_delay_mean=4, report_delay_sd=3, **DELAYS)
        return rtjax.estimate(late, model="calibrated", as_of=SATURDAY, **DELAYS, **options)
    deaths = rtjax.Signal(rtjax.simulate(cases=20, **DELAYS), **DELAYS)
    return rtjax.estimate(rtjax.simulate(cases=200), model="calibrated", signals={"deaths": deaths}, **options)


def backtest():
    return rtjax.backtest(rtjax.simulate(cases=300), model="epiestim", disease="covid-19", dates=2)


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
    """A star for keyword only, and any default."""
    star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
    plain = parameter.default is parameter.empty or repr(parameter.default) == "<factory>"
    return star + parameter.name + ("" if plain else f"={parameter.default!r}")


def parameters(function):
    return [written(p) for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]


def defaults(command):
    """By flag. The command "" is `rtjax` itself."""
    root = typer.main.get_command(app)
    options = (root.commands[command] if command else root).params
    return {"/".join(o.opts + o.secondary_opts): "required" if o.required else str(o.default) for o in options}


def columns(table):
    """Each with NumPy's letter for its kind: f for floats, i for integers, M for dates and O for text."""
    return [f"{name}:{dtype.kind}" for name, dtype in table.dtypes.items()]


def files(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in found if not path.parts[0].startswith("."))


def _programs(docs):
    """By page, its blocks of code, and the files that it has the reader write."""
    pages = {page.stem: BLOCK.findall(page.read_text(encoding="utf-8")) for page in sorted(docs.rglob("*.md"))}
    return {
        name: [block for block in blocks if block[0] in ("sh", "python", "r", "text") or block[1]]
        for name, blocks in pages.items()
        if any(language in ("sh", "python", "r") for language, *_ in blocks)
    }


def _as_text(value, indent=""):
    """JSON with each list on one line."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value)
    lines = [f"{indent} {json.dumps(key)}: {_as_text(item, indent + ' ')}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def main():
    modules = (rtjax, rtjax.plots, rtjax.sampling)
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    past = backtest()
    surface = {
        "version": rtjax.__version__,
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
        "commands": {name: defaults(name) for name in ["", *typer.main.get_command(app).commands]},
        "diseases": {
            name: rtjax.estimate(np.full(30, 50), model="mle", disease=name).run["serial_interval"]["mean"]
            for name in DISEASES
        },
        "simulate": columns(rtjax.simulate(report_delay_mean=4, report_delay_sd=3)),
        "backtest": {name: columns(getattr(past, name)) for name in BACKTEST_TABLES},
        "programs": _programs(Path(rtjax.__file__).parents[1] / "docs"),
    }
    (HERE / "surface.json").write_text(_as_text(surface) + "\n", encoding="utf-8")
    for kind in KINDS:
        if not (folder := HERE / f"format-{FORMAT_VERSION}-{kind}").exists():
            example(kind, days=21, chains=2, steps=100).save(folder, report=False)
            for lock in list(folder.glob(".*lock")):
                lock.unlink()


if __name__ == "__main__":
    print(f"Recording {Path(rtjax.__file__).parent}")
    main()
