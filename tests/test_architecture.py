"""Imports point only down the list in docs/architecture.md."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rtjax"
LAYERS = ["__main__", "cli", "plots", "report", "estimation", "results", "summary", "batch", "data", "settings",
          "posterior", "optimize", "sampling", "models", "numerics", "atomic", "errors", "_version"]  # fmt: skip
WITHOUT_PANDAS = LAYERS[LAYERS.index("posterior") :]
CONVENIENCES = {("results/result.py", "report")}  # Result.plot and Result.save


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    wrong = set()
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        name = path.relative_to(PACKAGE)
        layer = name.parts[0].removesuffix(".py")
        for parts in imports(path):
            if parts[0] == "rtjax" and parts[1:] and parts[1] in LAYERS[: LAYERS.index(layer)]:
                wrong.add((name.as_posix(), parts[1]))
            if parts[0] == "pandas" and layer in WITHOUT_PANDAS:
                wrong.add((name.as_posix(), "pandas"))
    assert wrong == CONVENIENCES
