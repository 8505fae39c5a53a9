"""The commands' flags, made from the declared options."""

import inspect
import re
from collections.abc import Callable
from dataclasses import Field
from pathlib import Path
from typing import Annotated, Any

import typer

from rtjax.cli.config import use_config
from rtjax.errors import flag_of
from rtjax.options.declaring import EVERYDAY, GROUPS, Option, declared, selected, types_of, words_of
from rtjax.options.estimating import Choices, Keywords
from rtjax.options.reading import Options

Command = Callable[..., None]

READING, CHOICES = ([name for name, (_, said) in declared(x).items() if said.group] for x in (Options, Choices))
Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR", rich_help_panel=EVERYDAY)]
Config = Annotated[
    Path | None,
    typer.Option(
        help="Options from a file. Those typed win.",
        metavar="FILE.toml",
        rich_help_panel=EVERYDAY,
        is_eager=True,
        callback=use_config,
    ),
]


def _parameter(entry: Field[Any], said: Option) -> inspect.Parameter:
    """Values stay text where the option's own check reads more than Typer's would, such as 1e7 or auto."""
    types, flag, words = set(types_of(entry)) - {type(None)}, said.flag or flag_of(entry.name), words_of(entry)
    kind: Any = list[str] if said.repeats else types.pop() if types in ({bool}, {float}) else str
    text, metavar = re.sub(r"`(\w+)`", lambda x: flag_of(x[1]), said.help), said.metavar
    if len(words) > 1:
        text, metavar = f"{text} One of {', '.join(words)}.", "NAME"
    declaration = typer.Option(
        f"{flag}/--no-{flag[2:]}" if kind is bool and entry.default is not False else flag,
        help=text + " Repeatable." * said.repeats,
        metavar="" if kind is bool else "FILE" if said.file == "always" else metavar,
        rich_help_panel=said.group,
    )
    annotation = Annotated[kind | None, declaration]
    return inspect.Parameter(entry.name, inspect.Parameter.KEYWORD_ONLY, default=entry.default, annotation=annotation)


def _place_in_help(parameter: inspect.Parameter) -> int:
    (declaration,) = getattr(parameter.annotation, "__metadata__", [None])
    return [None, *GROUPS].index(getattr(declaration, "rich_help_panel", None))


def with_flags(*names: str, own: Any = None) -> Callable[[Command], Command]:
    """Gives a command these options in place of its ``**keywords``, and all those of the dataclass ``own``."""

    def extend(command: Command) -> Command:
        chosen = selected(Keywords, [x for x in names if x not in READING], own)
        named = [_parameter(*x) for x in chosen + selected(Options, [x for x in names if x in READING])]
        written = inspect.signature(command).parameters.values()
        named += [x.replace(kind=x.KEYWORD_ONLY) for x in written if x.kind is not x.VAR_KEYWORD]
        command.__signature__ = inspect.Signature(sorted(named, key=_place_in_help))  # type: ignore[attr-defined]
        command.__annotations__ = {x.name: x.annotation for x in named}
        return command

    return extend


def typed_choices(context: typer.Context) -> dict[str, Any]:
    """Only those that were typed, since an option of the papers' models chooses theirs, even at its default value."""
    sources = {name: context.get_parameter_source(name) for name in CHOICES}
    return {name: context.params[name] for name, source in sources.items() if source and source.name != "DEFAULT"}
