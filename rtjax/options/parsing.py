"""The options whose values have several forms, each brought to one. None stands for an empty one."""

import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from rtjax.errors import InputError, check_number, parse_date

NARROWEST_RANGE_OF_R = 1.1  # its upper end over its lower
SI_MEAN, SI_SD = (1.05, 180), (0.1, 90)  # days


def regions(value: Any) -> tuple[str, ...]:
    """Each once, as text."""
    names = tuple(dict.fromkeys(map(str, [value] if isinstance(value, str | numbers.Number) else value)))
    if not names:
        raise InputError("The list of regions is empty. Name some, or leave the option out for all of them.")
    return names


def graph(value: Any) -> Any:
    """A path, or else pairs of names."""
    if isinstance(value, str | os.PathLike):
        return value
    return tuple(tuple(map(str, edge)) for edge in (value.to_numpy() if hasattr(value, "to_numpy") else value))


def excluded(value: Any) -> tuple[tuple[str, str], ...] | None:
    """The first and the last date of each range."""
    return tuple((x[0], x[-1]) for x in (_one_date_or_two(dates, "--exclude") for dates in _several(value))) or None


def range_of_r(value: Any) -> tuple[float, float]:
    """From ``"LOW:HIGH"`` or a pair."""
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Collection) or len(ends) != 2:
        raise InputError(f"--prior-r takes the range in which R mostly lies, such as 0.5:2, not {value!r}.")
    low, high = (check_number("prior_r", end, 0.01, 100) for end in ends)
    if high < NARROWEST_RANGE_OF_R * low:
        raise InputError(f"--prior-r {low:g}:{high:g} leaves R no room. Give the lower end first, and widen the range.")
    return low, high


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


def holidays(value: Any) -> str | tuple[str, ...] | None:
    """A code or a file's name as text, or else dates."""
    if isinstance(value, str | os.PathLike) and not re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return str(value)
    return tuple(f"{parse_date('--holidays', date):%Y-%m-%d}" for date in _several(value)) or None


def _one_date_or_two(value: Any, flag: str) -> list[str]:
    """From a date, ``"DATE:DATE"`` or a pair."""
    ends = re.split(r":(?=\s*\d{4})", value) if isinstance(value, str) else _several(value)
    dates = [f"{parse_date(flag, end):%Y-%m-%d}" for end in ends if end is not None]
    if len(dates) not in (1, 2) or dates[0] > dates[-1]:
        raise InputError(f"{flag} takes a date, or a first and a last as in 2024-12-24:2024-12-26, not {value!r}.")
    return dates


def _named(value: Any, flag: str, example: str) -> list[tuple[str, Any]]:
    """From a mapping, from pairs, or from texts with the name before an equals sign."""
    found = []
    for entry in value.items() if isinstance(value, Mapping) else _several(value):
        parts = entry.rsplit("=", 1) if isinstance(entry, str) else _several(entry)
        if len(parts) != 2 or not isinstance(parts[0], str) or not parts[0].strip():
            raise InputError(f"{flag} takes a name and what it stands for, as in {example}, not {entry!r}.")
        found.append((parts[0].strip(), parts[1]))
    return found


def interventions(value: Any) -> tuple[tuple[str, tuple[str, ...]], ...] | None:
    """Each name with its first date, and its last if it has one."""
    found = _named(value, "--intervention", "closure=2020-03-23")
    return tuple((name, tuple(_one_date_or_two(dates, "--intervention"))) for name, dates in found) or None


def scenarios(value: Any) -> tuple[tuple[str, tuple[tuple[str, float], ...]], ...] | None:
    """Each name with its dates in order, and the factor from each on. A name may come again with a further date."""
    found: dict[str, dict[str, float]] = {}
    for name, given in _named(value, "--scenario", "half=2025-05-01:0.5"):
        changes = (
            given.items() if isinstance(given, Mapping) else [given] if isinstance(given, str) else _several(given)
        )
        for change in list(changes) or [()]:
            parts = change.rsplit(":", 1) if isinstance(change, str) else _several(change)
            if len(parts) != 2:
                raise InputError(f"--scenario {name} takes a date and a factor, as in 2025-05-01:0.5, not {given!r}.")
            date = f"{parse_date('--scenario', parts[0]):%Y-%m-%d}"
            if date in found.setdefault(name, {}):
                raise InputError(f"--scenario {name} names {date} twice. Give one factor for each date.")
            found[name][date] = check_number("scenario's factor", parts[1], 0, 100)
    return tuple((name, tuple(sorted(changes.items()))) for name, changes in found.items()) or None


def interval_changes(value: Any) -> tuple[tuple[str, float, float], ...] | None:
    """The dates in order, each with its mean and sd. From ``"DATE=MEAN,SD"``, several of those, or a mapping."""
    if isinstance(value, Mapping):
        value = [(date, *(x if isinstance(x, Collection) else [x])) for date, x in value.items()]
    changes = {}
    for entry in value if isinstance(value, list | tuple) else [value]:
        parts = re.split("[=,]", entry) if isinstance(entry, str) else entry
        if not isinstance(parts, Collection) or len(parts) != 3:
            raise InputError(f"--si-change takes a date, a mean and an sd, such as 2021-12-15=3.5,2.4, not {entry!r}.")
        date, mean, sd = parts
        date = f"{parse_date('--si-change', date):%Y-%m-%d}"
        if date in changes:
            raise InputError(f"--si-change names {date} twice. Give one serial interval for each date.")
        changes[date] = (
            check_number("si_change's mean", mean, *SI_MEAN),
            check_number("si_change's sd", sd, *SI_SD),
        )
    return tuple((date, *changes[date]) for date in sorted(changes)) or None


def terms(value: Any) -> tuple[Any, ...] | None:
    """One object or several, which the model checks."""
    return (tuple(value) if isinstance(value, list | tuple) else (value,)) or None
