"""Holidays, from a country's calendar or from a list of dates."""

import datetime
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rtjax import files
from rtjax.errors import InputError, parse_date, suggest

_FORMS = "Give a country's code such as DE or US-TX, or a file with one date a line."


def holidays_of(given: str | Sequence[str] | None, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """From a code, a file's name or dates. A calendar is read for the years of ``dates`` and the one after."""
    if not isinstance(given, str):
        return pd.DatetimeIndex(given or [])
    if (path := Path(given).expanduser()).is_file():
        return _from_file(path)
    return _calendar(given, dates[0].year, dates[-1].year + 1)


def _calendar(code: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    import holidays  # only some runs need it

    countries, (country, _, part) = holidays.list_supported_countries(), code.upper().partition("-")
    if country not in countries:
        raise InputError(f"--holidays {code!r} is neither a file nor a known country. {_FORMS}")
    parts = {name.upper(): name for name in countries[country]}
    if part and part not in parts:
        known = [f"{country}-{name}" for name in countries[country]]
        raise InputError(f"--holidays knows no part {part!r} of {country}. {suggest(code, known or [country])}")

    def days_of(part: str | None) -> set[datetime.date]:
        return set(holidays.country_holidays(country, subdiv=part, years=range(first_year, last_year + 1)))

    if part:
        return pd.DatetimeIndex(sorted(days_of(parts[part])))
    # The package gives a country only the days that all its parts keep, which leaves out Britain's Easter Monday.
    kept_by = Counter(day for name in parts.values() for day in days_of(name))
    return pd.DatetimeIndex(sorted(days_of(None) | {day for day in kept_by if 2 * kept_by[day] > len(parts)}))


def _from_file(path: Path) -> pd.DatetimeIndex:
    """The first cell of each line, under a header or not."""
    lines = files.read_text(path).splitlines()
    cells = [cell for line in lines if (cell := line.replace(";", ",").replace("\t", ",").split(",")[0].strip(' "'))]
    cells = cells[1:] if cells and not any(map(str.isdigit, cells[0])) else cells
    if not cells:
        raise InputError(f"{path.name} holds no dates. {_FORMS}")
    return pd.DatetimeIndex([parse_date(f"Each line of {path.name}", cell) for cell in cells])
