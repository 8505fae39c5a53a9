"""Dates in their usual spellings. A day is an ordinal, as in `datetime.date.toordinal`."""

from calendar import monthrange
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading import limits
from rtjax.data.reading.date_spelling import Spelling, full_year, spell
from rtjax.data.reading.questions import AmbiguityError, either
from rtjax.data.reading.typed.weeks import (
    LAST_WEEK,
    are_joined_weeks,
    choose_calendar,
    named_calendar,
    names_weeks,
    week_day,
)
from rtjax.data.reading.vocabulary import MONTH, words
from rtjax.errors import InputError
from rtjax.options.reading import DATE_ORDERS, Options

UNDATED_START = date(2000, 1, 1).toordinal()
UNDATED_NOTE = "There are no dates, so the first day is called 2000-01-01."
WEEKS_OR_MONTHS = "Give --weeks none for months, or else --weeks iso or --weeks mmwr."
NO_DATE = 0
MOST_FAULTS = 200  # distinct impossible dates, beyond which the column is refused whatever the layout
_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_ZERO = date(1899, 12, 30).toordinal()


class Dates(NamedTuple):
    """Of the distinct texts of one column."""

    days: np.ndarray  # NO_DATE for a text that is not a date
    weekly: bool
    note: str
    monthly: bool = False
    padding: tuple[int, ...] = ()  # the texts that are an empty week 53 of a year which has none
    stated: Mapping[str, str] = MappingProxyType({})  # the options that would read them so


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """From the reader's numbers of days to pandas' dates."""
    return pd.DatetimeIndex((days - _EPOCH).astype("datetime64[D]").astype("datetime64[ns]"))


def _day(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal()
    except ValueError:
        return NO_DATE


def _day_in_order(numbers: tuple[int, ...], order: str) -> int:
    part = dict(zip(order, numbers, strict=True))
    return _day(full_year(part["y"]), part["m"], part["d"])


def _settle_order(unordered: dict[int, tuple[int, ...]], place: Callable[[int], str]) -> str:
    readings = {
        order: np.array([_day_in_order(numbers, order) for numbers in unordered.values()]) for order in DATE_ORDERS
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
        problem = f"{place(positions[differs])}, and no date settles the order of day and month."
        raise AmbiguityError(problem, f"Give {either('--date-order', orders)}.")
    return orders[0]


def read_dates(
    texts: Sequence[str],
    name: str,
    options: Options,
    place: Callable[[int], str],
    faults: dict[int, str] | None = None,
    empty: Callable[[], np.ndarray] | None = None,
) -> Dates:
    """Read the distinct texts of the column `name` together. `place` says where one of them is.

    An impossible date is refused, unless ``faults`` is there to take the message. ``empty`` tells the texts
    under which no case stands.
    """
    calendar_given = None if options.weeks == "none" else options.weeks
    weeks = options.weeks != "none" and (names_weeks(name) or calendar_given is not None or are_joined_weeks(texts))
    says_months = options.weeks == "none" or bool(words(name) & MONTH)
    spellings = {i: found for i, text in enumerate(texts) if (found := spell(text, weeks=weeks or says_months))}
    parts = {i: found.numbers[:2] for i, found in spellings.items() if found.kind == "week or month"}
    if parts and len(parts) == len(spellings) and not weeks and max(part for _, part in parts.values()) <= 12:
        if not says_months and not any((year + 1, 1) in parts.values() for year, part in parts.values() if part == 12):
            problem = f"{place(next(iter(parts)))}, which may be a month or a week."
            raise AmbiguityError(problem, WEEKS_OR_MONTHS)
        spellings = {i: Spelling("month", numbers) for i, numbers in parts.items()}
    if any(found.kind != "month" for found in spellings.values()):  # a heading or a subtotal among the days
        spellings = {i: found for i, found in spellings.items() if found.kind != "month"}
    kinds = {found.kind for found in spellings.values()}
    note, order = "", str(options.date_order or "")
    if "unordered" in kinds:
        order = order or _settle_order({i: s.numbers for i, s in spellings.items() if s.kind == "unordered"}, place)
        note = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
    elif "serial" in kinds:
        note = "spreadsheet serial numbers"
    only_weeks = kinds <= {"week", "week or month"}
    numbered = {i: s.numbers for i, s in spellings.items() if s.kind == "week" or only_weeks}
    padded = [i for i, numbers in numbered.items() if numbers[1] == LAST_WEEK]
    is_empty = empty() if padded and empty is not None else np.zeros(len(texts), bool)
    padded = [i for i in padded if is_empty[i]]
    # Where other weeks are empty too, an empty week 53 may well be true.
    doubted = padded if is_empty[list(numbered)].sum() == len(padded) or named_calendar(name) else []
    calendar, calendar_note = choose_calendar(
        list(numbered.values()), name, calendar_given, [numbered[i] for i in doubted]
    )
    padding = tuple(i for i in padded if not week_day(*numbered[i], calendar=calendar))
    spellings = {i: found for i, found in spellings.items() if i not in padding}

    days, problems = np.full(len(texts), NO_DATE, dtype=np.int64), {}
    for i, (kind, numbers) in spellings.items():
        if kind == "day":
            days[i] = _day(*numbers)
        elif kind == "unordered":
            days[i] = _day_in_order(numbers, str(order))
        elif kind == "serial":
            days[i] = _SERIAL_ZERO + numbers[0]
        elif kind == "month":
            year, month = numbers
            days[i] = _day(year, month, 1) and _day(year, month, monthrange(year, month)[1])
        elif i in numbered:
            days[i] = week_day(*numbers, calendar=calendar) or NO_DATE
        if days[i] == NO_DATE:
            hint = " Check --date-order too." * (kind == "unordered") + " Check --weeks too." * (i in numbered)
            problems[i] = f"{place(i)}, which is not in the calendar. Correct it.{hint}"
            if faults is None or len(problems) > MOST_FAULTS:
                raise InputError(next(iter(problems.values())))
    problems |= _strays(days, place)
    if problems and faults is None:
        raise InputError(next(iter(problems.values())))
    if faults is not None:
        faults |= problems
        days[list(problems)] = NO_DATE
    weekly = any(not numbers[2] for numbers in numbered.values())
    stated = {"weeks": calendar} if weekly else {"date_order": order} if "unordered" in kinds else {}
    return Dates(days, weekly, calendar_note if weekly else note, kinds == {"month"}, padding, stated)


def _strays(days: np.ndarray, place: Callable[[int], str]) -> dict[int, str]:
    """By position, what is wrong with the dates that must be typing errors."""
    first, last = _day(limits.YEARS[0], 1, 1), _day(limits.YEARS[-1], 12, 31)
    outside = (days != NO_DATE) & ((days < first) | (days > last))
    reasons = dict.fromkeys(
        np.flatnonzero(outside)[:MOST_FAULTS], f"outside the years {limits.YEARS[0]} to {limits.YEARS[-1]}"
    )
    if outside.sum() > MOST_FAULTS:
        raise InputError(f"{place(int(outside.argmax()))}, which is {reasons[outside.argmax()]}. Correct or remove it.")
    distinct = np.unique(days[(days != NO_DATE) & ~outside])
    if len(distinct) >= 4:
        gaps = np.diff(distinct)
        cut = int(gaps.argmax()) + 1
        strays = min(distinct[:cut], distinct[cut:], key=len)
        if len(strays) <= 2 and gaps.max() > max(3 * 365, np.ptp(distinct) / 2):
            far = np.flatnonzero(np.isin(days, strays))
            reasons |= dict.fromkeys(far, f"{gaps.max() // 365} years away from the other dates")
    return {int(i): f"{place(int(i))}, which is {reason}. Correct or remove it." for i, reason in reasons.items()}
