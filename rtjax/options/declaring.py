"""How an option is declared, as a field of a dataclass, and how a function takes those fields as its keywords."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import Field, field, fields
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, TypeVar, get_args, get_origin

from rtjax.errors import InputError, check_number, flag_of, suggest

P = ParamSpec("P")
R = TypeVar("R")
Function = TypeVar("Function", bound=Callable[..., Any])

# The groups of --help, in its order.
GROUPS = EVERYDAY, INTERVAL, OUTBREAK, DATES, DELAYS, SIGNALS, REGIONS, OUTPUT, READING, PRIORS, PAPERS, COMPUTATION = (
    "Everyday", "Serial interval", "Investigating", "Dates", "Delays", "Signals", "Regions and forecasts", "Output",
    "Reading", "Priors", "The papers' models", "Computation",
)  # fmt: skip


class Option(NamedTuple):
    """All that is said of one, beside its field's name, type and default."""

    group: str | None  # None if the command has no flag for it
    help: str  # another option in `backticks` is shown as its flag by the command
    metavar: str = "X"
    within: tuple[float, float] | None = None  # for a number, which is whole if its type is
    among: Collection[str] = ()  # for a word, unless its type is a Literal
    parse: Callable[[Any], Any] | None = None
    flag: str = ""  # unless it follows from the name
    repeats: bool = False  # on the command line
    file: Literal["always", "maybe", None] = None  # whether its value is a path
    models: Literal["default", "papers", "papers first", None] = None  # that alone take it, or that it chooses


def option(default: Any, *said: Any, **more: Any) -> Any:
    """A field with this default, and these fields of `Option`."""
    return field(default=default, metadata={"option": Option(*said, **more)})


def declared(options: Any) -> dict[str, tuple[Field[Any], Option]]:
    """The options of a dataclass, by name."""
    return {x.name: (x, x.metadata["option"]) for x in fields(options) if x.metadata}


def types_of(entry: Field[Any]) -> tuple[Any, ...]:
    """Those that its annotation unites."""
    return (entry.type,) if get_origin(entry.type) in (None, Literal) else get_args(entry.type)


def words_of(entry: Field[Any]) -> list[str]:
    """Those that it may be."""
    literal = [word for kind in types_of(entry) if get_origin(kind) is Literal for word in get_args(kind)]
    return [*literal, *entry.metadata["option"].among]


def _checked(entry: Field[Any], value: Any) -> Any:
    said, words = entry.metadata["option"], words_of(entry)
    value = said.parse(value) if said.parse else value
    if said.within:
        low, high = said.within
        return check_number(entry.name, value, low, high, int in types_of(entry), "".join(words))
    if bool in types_of(entry) and value not in (True, False):
        raise InputError(f"{entry.name} takes True or False, not {value!r}.")
    if words and not (isinstance(value, str) and value in words):
        raise InputError(f"{flag_of(entry.name)} cannot be {value!r}. {suggest(str(value), words)}")
    return value


def checked_values(options: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each in the one form that the rest of rtjax knows. None stands for the default, and is left out."""
    known = declared(options)
    return {name: _checked(known[name][0], x) if name in known else x for name, x in given.items() if x is not None}


def check_names(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a misspelt option, with the nearest name."""
    for name in set(given) - set(known):
        raise InputError(f"There is no option {name!r}. {suggest(name, known)}")


def selected(options: Any, names: Iterable[str], own: Any = None) -> list[tuple[Field[Any], Option]]:
    """All the fields of the dataclass ``own``, and those named of ``options``."""
    return [*(declared(own).values() if own else ()), *(declared(options)[name] for name in names)]


def taking_some(options: Any, *names: str, own: Any = None) -> Callable[[Function], Function]:
    """Gives a function these options in place of its ``**keywords``, in its signature and under its ``Args:``.

    It receives only those that were passed, and each iterator as a list, since options are read more than once.
    """

    def decorate(function: Any) -> Any:
        signature, chosen = inspect.signature(function), selected(options, names, own)
        parameters = [x for x in signature.parameters.values() if x.kind is not x.VAR_KEYWORD]
        kind = inspect.Parameter.KEYWORD_ONLY
        parameters += [inspect.Parameter(x.name, kind, default=x.default, annotation=x.type) for x, _ in chosen]

        @functools.wraps(function)
        def call(*args: Any, **given: Any) -> Any:
            check_names(given, [x.name for x in parameters])
            return function(*args, **{name: list(x) if isinstance(x, Iterator) else x for name, x in given.items()})

        lines = "".join(f"\n    {x.name}: {said.help}{_usual(x)}" for x, said in chosen)
        head, returns, tail = (inspect.getdoc(function) or "").partition("\n\nReturns:")
        call.__doc__ = head + lines + returns + tail
        call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return call

    return decorate


def taking(options: Callable[P, Any]) -> Callable[[Callable[..., R]], Callable[Concatenate[Any, P], R]]:
    """`taking_some` with all of them. Editors and type checkers then know the keywords too."""
    return taking_some(options, *declared(options))


def _usual(entry: Field[Any]) -> str:
    choices = f" One of {', '.join(words)}." if len(words := words_of(entry)) > 1 else ""
    return choices + ("" if entry.default is None else f" By default {entry.default!r}.")
