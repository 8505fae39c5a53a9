"""What one text says as a date, before the rest of its column is known."""

import re
from functools import lru_cache
from typing import NamedTuple

from rtjax.data.reading import limits
from rtjax.data.reading.vocabulary import fold

SERIALS = range(20_000, 80_000)  # 1954 to 2119
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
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
_UNTIL = re.compile(r" ?- | (?:to|au?|al|bis|tot) |(?<=\d{4}-\d\d-\d\d)[/_-]|(?<=\d[/.]\d{4})-")  # within a range
_DAYS_OF_MONTH = re.compile(r"([a-z]+\.? )?\d\d? ?- ?(\d\d?\b.*[a-z].*\d{4}|\d\d?, \d{4})")
_MONTH_YEAR = re.compile(r"(?P<name>[a-z]{3,9})\.?[-/ ](?:de )?(?P<year>\d{4})")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/ ]?(?:m(?P<month>\d\d?)|(?P<name>[a-z]{3,9}))")
_PLACEHOLDER = re.compile(
    r"[09]+([-/. ][09]+)*|(9999|1900|1899|0001)[-/.]\d+[-/.]\d+|\d+[-/.]\d+[-/.](9999|1900|1899)|99991231"
)
_LATELY = re.compile(r"^0?9([-/. ]0?9)[-/. ](09|99)$")  # a true date of nothing but nines
_SERIAL = re.compile(r"(\d{5}|2958465)(?:[.,]\d+)?|\d\.\d+e\+04")


class Spelling(NamedTuple):
    """What a text says before the rest of its column is known."""

    kind: str  # "day", "unordered", "week", "month", "week or month" or "serial"
    numbers: tuple[int, ...]


@lru_cache(maxsize=1 << 14)
def spell(text: str, *, weeks: bool = False) -> Spelling | None:
    """How a text writes a date, or None if it is no date."""
    if not 5 <= len(text) <= 60:
        return None
    text = _TIME.sub("", fold(text)).replace("–", "-")
    first, *rest = _UNTIL.split(text, maxsplit=1)
    if rest and re.search(r"\d", first) and (last := spell(rest[0].strip())) and last.kind in ("day", "unordered"):
        return last  # a range of days is dated by its last
    if found := _DAYS_OF_MONTH.fullmatch(text):
        return _spell_month_name((found[1] or "") + found[2])
    if (found := _MONTH_YEAR.fullmatch(text) or _YEAR_MONTH.fullmatch(text)) and (
        month := _MONTH_OF.get(found["name"]) if found["name"] else int(found["month"])
    ):
        return Spelling("month", (int(found["year"]), month))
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
    return Spelling("day", (full_year(int(year)), months[-1], int(day)))  # the last: "mar." is also a Tuesday


def is_placeholder(text: str) -> bool:
    """Whether it stands for an unknown date, as 9999-99-99 does."""
    return len(text) >= 8 and _PLACEHOLDER.fullmatch(_TIME.sub("", fold(text))) is not None and not _LATELY.search(text)


def looks_like_date(text: str) -> bool:
    """Whether a text is a date on its own showing, which a serial number is not."""
    spelling = spell(text)
    return spelling is not None and spelling.kind != "serial"


def full_year(year: int) -> int:
    """The year that two digits stand for, between 1969 and 2068."""
    return year if year >= 100 else year + (1900 if year >= 69 else 2000)
