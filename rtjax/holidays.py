"""Holidays, from a country's calendar or from a list of dates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rtjax.errors import InputError, suggest
from rtjax.reading.cells import decoding
from rtjax.settings import parse_date

_FORMS = "Give a country's code such as DE or US-TX, or a file with one date a line."


def holidays_of(given: str | Sequence[str] | None, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """From a code, a file's name or dates. A calendar is read for the years of ``dates`` and the one after."""
    if not isinstance(given, str):
        return pd.DatetimeIndex(given or [])
    if (path := Path(given).expanduser()).is_file():
        return _from_file(path)
    import holidays  # only some runs need it

    countries, (country, _, part) = holidays.list_supported_countries(), given.upper().partition("-")
    if country not in countries:
        raise InputError(f"--holidays {given!r} is neither a file nor a known country. {_FORMS}")
    if part and part not in countries[country]:
        known = [f"{country}-{name}" for name in countries[country]]
        raise InputError(
            f"--holidays knows no part {part!r} of {country}. {suggest(given.upper(), known or [country])}"
        )
    years = range(dates[0].year, dates[-1].year + 2)
    return pd.DatetimeIndex(sorted(holidays.country_holidays(country, subdiv=part or None, years=years)))


def _from_file(path: Path) -> pd.DatetimeIndex:
    """The first cell of each line, under a header or not."""
    lines = decoding.load(path).decode("utf-8-sig", "replace").splitlines()
    cells = [cell for line in lines if (cell := line.replace(";", ",").replace("\t", ",").split(",")[0].strip(' "'))]
    cells = cells[1:] if cells and not any(map(str.isdigit, cells[0])) else cells
    if not cells:
        raise InputError(f"{path.name} holds no dates. {_FORMS}")
    return pd.DatetimeIndex([parse_date(f"Each line of {path.name}", cell) for cell in cells])
