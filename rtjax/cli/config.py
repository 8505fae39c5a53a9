"""`--config FILE.toml`: the options of a run that is repeated, kept in a file."""

import datetime
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import typer

from rtjax.errors import InputError, suggest
from rtjax.options.declaring import declared
from rtjax.options.estimating import Keywords
from rtjax.options.reading import Options

# Whether each is a path, which is found from the file's own folder.
FILES = {name: said.file for name, (_, said) in declared(Keywords).items()} | {"source": "always", "out": "always"}
DOWNLOAD = "jhu"


def _by_key(command: Any) -> dict[str, Any]:
    """Each parameter under its flag and under its Python name, with underscores."""
    parameters = [x for x in command.params if x.name not in ("config", "help")]
    return {name.lstrip("-").replace("-", "_"): x for x in parameters for name in (x.name, x.opts[0])}


def _table_in(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read ({error.strerror}). Check its name.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f'{path} is not TOML: {error}. Write one option a line, as in disease = "measles".') from None


def _as_text(value: Any, separator: str) -> str:
    if isinstance(value, list):
        return separator.join(_as_text(part, separator) for part in value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _as_typed(parameter: Any, key: str, value: Any, path: Path) -> Any:
    """What the command line would have given."""
    if getattr(parameter, "is_flag", False) != isinstance(value, bool):
        wanted = "a value, not true or false" if isinstance(value, bool) else "true or false, without quotes"
        raise InputError(f"In {path}, {key} takes {wanted}.")
    if isinstance(value, bool):
        return value
    if parameter.multiple and isinstance(value, dict):
        return [f"{name}={_as_text(part, ',')}" for name, part in value.items()]
    if parameter.multiple:
        return [_as_text(part, ":") for part in (value if isinstance(value, list) else [value])]
    if isinstance(value, dict) or (isinstance(value, list) and parameter.name != "prior_r"):
        raise InputError(f"In {path}, {key} takes one value, as it does on the command line.")
    text = _as_text(value, ":")
    beside = path.parent / Path(text).expanduser()
    is_file = FILES.get(parameter.name) == "always" or (FILES.get(parameter.name) and beside.is_file())
    return str(beside) if is_file and (parameter.name, text) != ("source", DOWNLOAD) else text


def use_config(context: typer.Context, path: Path | None) -> None:
    """Make the file's options the command's defaults. One file serves `estimate`, `inspect` and `backtest`."""
    if path is None:
        return
    root: Any = context.find_root().command
    of_estimate, own = _by_key(root.commands["estimate"]), _by_key(context.command)
    known, defaults = of_estimate | own, {}
    for key, value in _table_in(path).items():
        if (name := key.replace("-", "_")) not in known:
            raise InputError(f"{path} has {key!r}, which is no option. {suggest(name, known)}")
        parameter = known[name]
        if parameter.name in defaults:
            raise InputError(f"{path} gives {parameter.opts[0]} twice. Remove one.")
        defaults[parameter.name] = _as_typed(parameter, key, value, path)
    if context.command.name != "estimate":
        defaults.pop("out", None)  # that folder holds the estimate's results
    context.default_map = defaults


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_as_toml(name)} = {_as_toml(x)}" for name, x in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def save_roles(roles: Mapping[str, Any], path: Path) -> None:
    """Write options of reading. A file that holds any other is not replaced."""
    if path.exists() and (
        others := {x.replace("-", "_") for x in _table_in(path)} - {*declared(Options), "population"}
    ):
        raise InputError(f"{path} also gives {min(others)}, which --save would lose. Choose another file.")
    lines = (
        f"{name.replace('population_column', 'population').replace('_', '-')} = {_as_toml(x)}\n"
        for name, x in roles.items()
    )
    path.write_text("".join(lines), encoding="utf-8")
