"""Dates in their usual spellings. A day is an ordinal, as in `datetime.date.toordinal`."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.options import CHOICES
from rtjax.reading.vocabulary import WEEK, fold, words

UNDATED_START = date(2000, 1, 1).toordinal()
UNDATED_NOTE = "There are no dates, so the first day is called 2000-01-01."
NO_DATE = 0
SERIALS = range(20_000, 80_000)  # 1954 to 2119
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_MONTHS = (
    "january janvier januar janner enero gennaio",
    "february fevrier februar febrero febbraio",
    "march mars marz maerz mrz marzo",
    "april avril abril aprile",
    "may mai mayo maggio",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout agosto",
    "september septembre septiembre setiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)
_MONTH_OF = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:(?<=\d)t|,? +)\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:[a-z]{1,4})? ?(?:[-+][\d:]{2,5})?$"
)
_NUMERIC = re.compile(r"(?:x|[a-z]{2,10}[.,]* )?(\d{1,4}) ?[-/._ ] ?(\d{1,2}) ?[-/._ ] ?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20|99)\d\d)([01]\d)([0-3]\d)")
_WEEK_WORD = r"(?:w|s|kw|wk|se|week|semaine|woche|semana|settimana)"
_YEAR_WEEK = re.compile(rf"(?P<year>\d{{4}})[-/_ ]*{_WEEK_WORD}[-. ]?(?P<week>\d\d?)(?:-(?P<day>[1-7]))?")
_WEEK_YEAR = re.compile(rf"{_WEEK_WORD}[-. ]?(?P<week>\d\d?)[-/_, ]+(?P<year>\d{{4}})")
_YEAR_PART = re.compile(r"(?P<year>\d{4})[-/_. ](?P<week>\d\d?)")
_PART_YEAR = re.compile(r"(?P<week>\d\d?)[-/_. ](?P<year>\d{4})")
_YEAR_PART_JOINED = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<week>[0-5]\d)")
_SERIAL = re.compile(r"(\d{5}|2958465)(?:[.,]\d+)?|\d\.\d+e\+04")


class Spelling(NamedTuple):
    """What a text says before the rest of its column is known."""

    kind: str  # "day", "unordered", "week", "week or month" or "serial"
    numbers: tuple[int, ...]


class Dates(NamedTuple):
    days: np.ndarray  # NO_DATE for a text that is not a date
    weekly: bool
    note: str


@lru_cache(maxsize=1 << 14)
def spell(text: str, *, weeks: bool = False) -> Spelling | None:
    if not 5 <= len(text) <= 60:
        return None
    text = _TIME.sub("", fold(text)).replace("–", "-")
    if found := _COMPACT.fullmatch(text):
        return Spelling("day", tuple(map(int, found.groups())))
    if found := _YEAR_WEEK.fullmatch(text) or _WEEK_YEAR.fullmatch(text):
        return Spelling("week", (int(found["year"]), int(found["week"]), int(found.groupdict().get("day") or 0)))
    if found := _NUMERIC.fullmatch(text):
        numbers = tuple(map(int, found.groups()))
        if len(found[1]) == 4:
            return Spelling("day", numbers)
        return Spelling("unordered", numbers) if len(found[1]) < 3 and len(found[3]) in (2, 4) else None
    if _SERIAL.fullmatch(text):
        serial = int(float(text.replace(",", ".")))
        return Spelling("serial", (serial,)) if serial >= SERIALS.start else None
    found = _YEAR_PART.fullmatch(text) or _PART_YEAR.fullmatch(text)
    if found or (found := _YEAR_PART_JOINED.fullmatch(text) if weeks else None):
        fits = int(found["year"]) in limits.YEARS and (weeks or "." not in text)
        return Spelling("week or month", (int(found["year"]), int(found["week"]), 0)) if fits else None
    return _spell_month_name(text)


def _spell_month_name(text: str) -> Spelling | None:
    names, digits = re.findall(r"[a-z]+", text), re.findall(r"[0-9]+", text)
    months = [_MONTH_OF[name] for name in names if name in _MONTH_OF]
    if not months or len(digits) != 2 or len(names) > 4 or ":" in text:
        return None
    year, day = digits if len(digits[0]) == 4 else digits[::-1]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    return Spelling("day", (_full_year(int(year)), months[-1], int(day)))  # the last: "mar." is also a Tuesday


def looks_like_date(text: str) -> bool:
    """Whether a text is a date on its own showing, which a serial number is not."""
    spelling = spell(text)
    return spelling is not None and spelling.kind != "serial"


def _full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)


def _day(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        return NO_DATE


def _day_in_order(numbers: tuple[int, ...], order: str) -> int:
    part = dict(zip(order, numbers, strict=True))
    return _day(_full_year(part["y"]), part["m"], part["d"])


def _week_day(year: int, week: int, weekday: int, *, from_sunday: bool) -> int:
    """A day of a numbered week, by default its last. Week 1 holds 4 January in the ISO and MMWR calendars alike."""
    start, next_start = (
        fourth - (fourth - (not from_sunday)) % 7 for fourth in (_day(year, 1, 4), _day(year, 12, 31) + 4)
    )
    week_start = start + 7 * (week - 1)
    return week_start + (weekday or 7) - 1 if start <= week_start < next_start else NO_DATE


def _settle_order(unordered: dict[int, tuple[int, ...]], place: Callable[[int], str]) -> str:
    readings = {
        order: np.array([_day_in_order(numbers, order) for numbers in unordered.values()])
        for order in CHOICES["date_order"]
    }
    positions = list(unordered)
    possible = np.any([days != NO_DATE for days in readings.values()], axis=0)
    fitting = {order: days[possible] for order, days in readings.items() if (days[possible] != NO_DATE).all()}
    if not possible.any():
        return "dmy"
    if not fitting:
        not_dmy, not_mdy = (positions[np.argmax(possible & (readings[order] == NO_DATE))] for order in ("dmy", "mdy"))
        raise InputError(
            f"The dates mix day-first and month-first order. {place(not_mdy)}. {place(not_dmy)}. Write them all alike."
        )
    # Taking the day of 22/01/20 for its year scatters one month over decades.
    shortest = min(np.ptp(days) for days in fitting.values())
    orders = [order for order, days in fitting.items() if np.ptp(days) <= max(2 * shortest, 364)]
    if any((fitting[order] != fitting[orders[0]]).any() for order in orders):
        differs = np.flatnonzero(possible)[np.argmax(fitting[orders[0]] != fitting[orders[-1]])]
        raise InputError(
            f"{place(positions[differs])}, and no date settles the order of day and month. "
            f"Use {' or '.join(f'--date-order {order}' for order in orders)}."
        )
    return orders[0]


def read_dates(texts: Sequence[str], name: str, order: str | None, place: Callable[[int], str]) -> Dates:
    """Read the distinct texts of the column `name` together. `place` says where one of them is."""
    weeks, from_sunday = bool(words(name) & WEEK), bool(words(name) & {"epiweek", "mmwr"})
    spellings = {i: found for i, text in enumerate(texts) if (found := spell(text, weeks=weeks))}
    kinds = {found.kind for found in spellings.values()}
    parts = {i: found.numbers[1] for i, found in spellings.items() if found.kind == "week or month"}
    if parts and kinds == {"week or month"} and not weeks and max(parts.values()) <= 12:
        raise InputError(
            f"{place(next(iter(parts)))}, which looks like a month. R(t) needs daily or weekly counts. "
            "If these are weeks, name the column 'week' or write them as 2020-W05."
        )
    note = ""
    if "unordered" in kinds:
        order = order or _settle_order({i: s.numbers for i, s in spellings.items() if s.kind == "unordered"}, place)
        note = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
    elif "serial" in kinds:
        note = "spreadsheet serial numbers"

    days = np.full(len(texts), NO_DATE, dtype=np.int64)
    weekly = False
    for i, (kind, numbers) in spellings.items():
        if kind == "day":
            day = _day(*numbers)
        elif kind == "unordered":
            day = _day_in_order(numbers, str(order))
        elif kind == "serial":
            day = _SERIAL_ZERO + numbers[0]
        elif kind == "week" or kinds <= {"week", "week or month"}:
            day = _week_day(*numbers, from_sunday=from_sunday) if numbers[0] in limits.YEARS else NO_DATE
            weekly = weekly or not numbers[2]
        else:
            day = NO_DATE
        if day == NO_DATE:
            hint = " Check --date-order too." if kind == "unordered" else ""
            raise InputError(f"{place(i)}, which is not in the calendar. Correct it.{hint}")
        days[i] = day
    if weekly:
        calendar, last_day = ("MMWR", "Saturday") if from_sunday else ("ISO", "Sunday")
        note = f"{calendar} weeks, each dated by its last day, {last_day}"
    _refuse_strays(days, place)
    return Dates(days, weekly, note)


def _refuse_strays(days: np.ndarray, place: Callable[[int], str]) -> None:
    distinct = np.unique(days[days != NO_DATE])
    first, last = _day(limits.YEARS[0], 1, 1), _day(limits.YEARS[-1], 12, 31)
    if len(outside := distinct[(distinct < first) | (distinct > last)]):
        raise InputError(
            f"{place(int(np.argmax(days == outside[0])))}, which is outside the years "
            f"{limits.YEARS[0]} to {limits.YEARS[-1]}. Correct or remove it."
        )
    if len(distinct) < 4:
        return
    gaps = np.diff(distinct)
    cut = int(gaps.argmax()) + 1
    strays = min(distinct[:cut], distinct[cut:], key=len)
    if len(strays) <= 2 and gaps.max() > max(3 * 365, np.ptp(distinct) / 2):
        raise InputError(
            f"{place(int(np.argmax(days == strays[0])))}, which is {gaps.max() // 365} years away from the other "
            "dates. Correct or remove it."
        )
