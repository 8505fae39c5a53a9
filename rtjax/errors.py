"""The one error that means "the input or the options need changing", and the checks that raise it everywhere."""

import difflib
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


class InputError(ValueError):
    """Bad input or options. The message names the cause and the cure."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known names nearest to ``name``."""
    by_folded = {other.casefold(): other for other in known}
    folded = name.casefold()
    near = [other for other in by_folded if len(folded) > 2 and folded in other][:3]
    near += difflib.get_close_matches(folded, by_folded, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(repr(by_folded[other]) for other in list(dict.fromkeys(near))[:3])}?"
    some = list(by_folded.values())
    return f"Choose from {', '.join(map(repr, some[:12]))}{', ...' if len(some) > 12 else '.'}"


def flag_of(name: str) -> str:
    """An option as it is typed on the command line, or as a keyword if it takes objects."""
    name = name.removesuffix("s") if name in ("interventions", "scenarios") else name  # a flag gives one at a time
    return name if name in ("law", "terms") else "--" + name.replace("_", "-")


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False, word: str = "") -> Any:
    """An option's value as a number in this range, or else the ``word``, or an error that names the option."""
    if word and isinstance(value, str) and value == word:
        return word
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high or (whole and not number.is_integer()):
        wanted = f"{'a whole number' if whole else 'a number'} from {low:g} to {high:g}{word and f' or {word!r}'}"
        raise InputError(f"{flag_of(name)} must be {wanted}, not {value!r}.")
    return int(number) if whole else number


def parse_date(option: str, value: object) -> "pd.Timestamp":
    """An option's value as a day, or an error that names the option."""
    import pandas as pd

    try:
        date = pd.to_datetime(str(value), format="ISO8601")
    except (ValueError, OverflowError):
        date = pd.NaT
    if pd.isna(date) or len(str(value)) < 8:
        raise InputError(f"{option} cannot be {value!r}. Write the date as year-month-day, such as 2021-05-01.")
    return date.tz_localize(None).normalize()
