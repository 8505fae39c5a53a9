"""The layout of docs/architecture.md: imports point down, and each model has one home."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from toolkit import COVID, estimate, outbreaks, save_long
from typer.testing import CliRunner

import rtjax
from rtjax.cli.app import app
from rtjax.models.base import Model
from rtjax.models.fit import Fit
from rtjax.options.catalogue import MODELS

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "rtjax"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def documented_layers():
    """From the top down, as the first table of the page lists them."""
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n\n| place")[1].split("\n\n")[0]
    return [name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)(?:/|\.py)`", row.split("|")[1])]


def imports(module):
    """Wherever they stand: at the top, in a function or under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in MODULES else node.module for name in names)


def layer(module):
    return [*module.split("."), "__init__"][1]


def test_imports_point_down():
    layers = documented_layers()
    assert set(layers) == {layer(module) for module in MODULES}
    upward = [
        (module, other)
        for module in MODULES
        for other in imports(module)
        if other in MODULES and layers.index(layer(other)) < layers.index(layer(module))
    ]
    assert upward == []


def test_there_is_no_import_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) & set(MODULES) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)


def test_the_computing_layers_know_no_tables():
    computing = [module for module in MODULES if layer(module) in ("sampling", "engine", "numerics")]
    computing += [module for module in MODULES if re.match(r"rtjax.models.papers.(solvers|samplers|objective)", module)]
    assert [module for module in computing if "pandas" in imports(module)] == []


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values())
    names = Counter(x.name for tree in trees for x in tree.body if isinstance(x, ast.ClassDef) and x.name[0] != "_")
    assert [name for name in names if names[name] > 1] == []


def test_only_the_models_and_one_table_name_a_model():
    name = re.compile(rf"\b({'|'.join(MODELS)})\b", re.IGNORECASE)
    files = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".js", ".html", ".css")]
    naming = {path.relative_to(PACKAGE).parts[0] for path in files if name.search(path.read_text(encoding="utf-8"))}
    assert naming == {"models", "options", "parts.py"}  # the last only imports the public parts of one


class WeekOnWeek(Model):
    """A toy: R is the count over that of a week before."""

    samples = False

    def fit(self, regions, work):
        for index, series in enumerate(regions):
            fit = Fit.blank(len(series.reported))
            fit.r_map = series.in_window(series.history[7:] / series.history[:-7])
            yield index, fit


def test_a_new_model_needs_only_its_class_and_a_line_in_the_table(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "toy", f"{__name__}:WeekOnWeek")
    table = outbreaks(2)
    save_long(table, tmp_path / "cases.csv")
    monkeypatch.setattr("rtjax.cli.estimate.start_engine", lambda **_: None)  # it would change this process's settings
    arguments = ["estimate", str(tmp_path / "cases.csv"), "--model", "toy", "--forecast", "7", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, [*arguments, *COVID]).exit_code == 0
    result = rtjax.load(tmp_path)
    expected = (table / table.shift(7))[-70:]
    np.testing.assert_allclose(result.estimates["r"], expected.to_numpy().T.ravel())
    assert result.regions["status"].tolist() == ["ok", "ok"]
    assert len(result.forecast) == 14
    assert '"model":"toy"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(rtjax.InputError, match="toy is not defined on a graph"):
        estimate(table, model="toy", graph=[tuple(table.columns)])


def test_no_stage_of_reading_imports_a_later_one():
    stages = ["", "cells", "typed", "roles", "assembling", "sources"]

    def stage(module):
        folder = MODULES[module].parent.name
        return stages.index("" if folder == "reading" else folder)

    inside = [module for module in MODULES if module.startswith("rtjax.data.reading.")]
    assert [(x, other) for x in inside for other in imports(x) if other in inside and stage(other) > stage(x)] == []
