"""Dates in their usual spellings. A day is an ordinal, as in `datetime.date.toordinal`."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.date_spelling import full_year, spell
from rtjax.reading.options import CHOICES, Options
from rtjax.reading.typed.weeks import are_joined_weeks, choose_calendar, names_weeks, week_day

UNDATED_START = date(2000, 1, 1).toordinal()
UNDATED_NOTE = "There are no dates, so the first day is called 2000-01-01."
NO_DATE = 0
MOST_FAULTS = 200  # distinct impossible dates, beyond which the column is refused whatever the layout
_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_ZERO = date(1899, 12, 30).toordinal()


class Dates(NamedTuple):
    days: np.ndarray  # NO_DATE for a text that is not a date
    weekly: bool
    note: str


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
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


def read_dates(
    texts: Sequence[str], name: str, options: Options, place: Callable[[int], str], faults: dict[int, str] | None = None
) -> Dates:
    """Read the distinct texts of the column `name` together. `place` says where one of them is.

    An impossible date is refused, unless ``faults`` is there to take the message.
    """
    weeks = names_weeks(name) or options.weeks is not None or are_joined_weeks(texts)
    spellings = {i: found for i, text in enumerate(texts) if (found := spell(text, weeks=weeks))}
    kinds = {found.kind for found in spellings.values()}
    parts = {i: found.numbers[1] for i, found in spellings.items() if found.kind == "week or month"}
    if parts and kinds == {"week or month"} and not weeks and max(parts.values()) <= 12:
        raise InputError(
            f"{place(next(iter(parts)))}, which looks like a month. R(t) needs daily or weekly counts. "
            "If these are weeks, use --weeks iso or --weeks mmwr."
        )
    note, order = "", options.date_order
    if "unordered" in kinds:
        order = order or _settle_order({i: s.numbers for i, s in spellings.items() if s.kind == "unordered"}, place)
        note = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
    elif "serial" in kinds:
        note = "spreadsheet serial numbers"
    only_weeks = kinds <= {"week", "week or month"}
    numbered = {i: s.numbers for i, s in spellings.items() if s.kind == "week" or only_weeks}
    calendar, calendar_note = choose_calendar(list(numbered.values()), name, options.weeks)

    days, problems = np.full(len(texts), NO_DATE, dtype=np.int64), {}
    for i, (kind, numbers) in spellings.items():
        if kind == "day":
            days[i] = _day(*numbers)
        elif kind == "unordered":
            days[i] = _day_in_order(numbers, str(order))
        elif kind == "serial":
            days[i] = _SERIAL_ZERO + numbers[0]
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
    return Dates(days, weekly, calendar_note if weekly else note)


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
