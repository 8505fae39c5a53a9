"""Numbered weeks, in the ISO calendar and in the MMWR calendar of the CDC and the Americas."""

import re
from collections.abc import Sequence
from datetime import date

from rtjax.data.reading import limits
from rtjax.data.reading.vocabulary import WEEK, fold, words

LAST_WEEK = 53
LAST_DAYS = {"iso": "Sunday", "mmwr": "Saturday"}
_WEEK_NAME = re.compile(r"week|wk|woche|semain|seman|settiman|^se$|^sem(?![a-z])")
_YEAR_NAME = re.compile(r"year|yr|jahr|annee|(?<![a-z])(an|ano|anio|anno)(?![a-z])")
_ISO_NAME = re.compile(r"iso(?![a-z])|iso(?=week|wk|year|yr|woche)")  # but not "episode" or "isolation"
_MMWR_NAME = re.compile(r"mmwr|cdc|epi[ _.]?w(ee)?k|epidemiologica|^se$|sem(ana)?[ _]?epi")
_START_NAME = re.compile(r"start|begin|commenc|first.?day|debut|inicio|anfang|^wc$")
_JOINED = re.compile(r"(?:19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])")


def names_weeks(name: str) -> bool:
    """Whether a header speaks of weeks."""
    return bool(words(name) & WEEK) or (
        bool(_WEEK_NAME.search(fold(name))) and not re.search("weekday|weekly", fold(name))
    )


def names_week_starts(name: str) -> bool:
    """Whether a header says that its dates are the first days of their weeks."""
    return bool(_START_NAME.search(fold(name))) and (
        names_weeks(name) or bool(words(name) & {"period", "date", "wc"}) or words(name) == {"start"}
    )


def names_year(name: str) -> bool:
    """Whether a header speaks of years."""
    return bool(_YEAR_NAME.search(fold(name)))


def are_joined_weeks(texts: Sequence[str]) -> bool:
    """Whether all read like 202401, within a few decades, and some could not be months."""
    found = [_JOINED.fullmatch(text) for text in texts if text]
    years = [int(match[0][:4]) for match in found if match]
    return len(years) == len(found) > 3 and max(years) - min(years) < 50 and any(int(x[1]) > 12 for x in found if x)


def week_day(year: int, week: int, weekday: int, *, calendar: str) -> int | None:
    """A day of a numbered week, by default its last. Week 1 holds 4 January in both calendars."""
    if year not in limits.YEARS:
        return None
    fourths = (date(year + later, 1, 4).toordinal() for later in (0, 1))
    start, next_start = (fourth - (fourth - (calendar == "iso")) % 7 for fourth in fourths)
    week_start = start + 7 * (week - 1)
    return week_start + (weekday or 7) - 1 if start <= week_start < next_start else None


def named_calendar(name: str) -> str | None:
    """The one that a column's name suggests."""
    return "iso" if _ISO_NAME.search(fold(name)) else "mmwr" if _MMWR_NAME.search(fold(name)) else None


def choose_calendar(
    weeks: Sequence[tuple[int, ...]], name: str, given: str | None, doubted: Sequence[tuple[int, ...]] = ()
) -> tuple[str, str]:
    """The calendar, and a note on it. The years that have a week 53 differ between the two, but some only pad it."""
    long_years = {numbers[0] for numbers in weeks if numbers[1] == LAST_WEEK and numbers not in doubted}
    present = {numbers[:2] for numbers in weeks}
    short_years = {
        year for year, week in present if week == 52 and (year + 1, 1) in present and (year, LAST_WEEK) not in present
    }

    def fits(calendar: str, years: set[int], has_53: bool) -> bool:
        return all(bool(week_day(year, 53, 0, calendar=calendar)) == has_53 for year in years)

    possible = [calendar for calendar in LAST_DAYS if fits(calendar, long_years, True)]
    gapless = [calendar for calendar in possible if fits(calendar, short_years, False)]
    named = named_calendar(name)
    if given is not None:
        calendar, reason = given, "as --weeks says"
    elif len(possible) == 1:
        calendar, reason = possible[0], "as their week 53 shows"
    elif named:
        calendar, reason = named, "by the column's name"
    elif len(gapless) == 1:
        calendar, reason = gapless[0], "as the turn of the year shows"
    else:
        calendar, reason = "iso", "assumed; --weeks mmwr ends them on Saturday"
    return calendar, f"{calendar.upper()} weeks, each dated by its last day, {LAST_DAYS[calendar]}, {reason}"
