"""Which columns hold dates, which of them dates the counts, and how years, weeks and days combine."""

import re
from datetime import date

import numpy as np
import pandas as pd

from rtjax.data.reading import vocabulary
from rtjax.data.reading.date_spelling import spell
from rtjax.data.reading.grid import Column, Grid, quoted
from rtjax.data.reading.number_spelling import is_missing, is_number
from rtjax.data.reading.questions import AmbiguityError, about_columns
from rtjax.data.reading.typed.dates import UNDATED_NOTE, UNDATED_START, WEEKS_OR_MONTHS
from rtjax.data.reading.typed.report_dates import names_report
from rtjax.data.reading.typed.weeks import LAST_WEEK, are_joined_weeks, names_weeks, names_year
from rtjax.data.reading.vocabulary import DATE, WEEK, YEAR, words
from rtjax.errors import InputError
from rtjax.options.reading import Options

SEASON_START = 27  # the first week that belongs to the earlier year of a season such as 2024-25
NAMING_DATES = (
    "Name the dates with --date-column NAME, or with --date-column YEAR+WEEK, YEAR+MONTH or YEAR+MONTH+DAY if they "
    "stand in several columns. Each date needs its year."
)
_WEEK_NUMBER = re.compile(r"(?:[^\W\d]{1,9}[ .-]*)?(\d{1,3})(?:\.0)?")
_YEAR = re.compile(r"(?:19|20)\d\d(?:\.0)?")
_SEASON = re.compile(r"((?:19|20)\d\d) ?[-/–] ?(?:\d\d|(?:19|20)\d\d)")


def holds_dates(grid: Grid, column: int) -> bool:
    """Whether a column could give the rows their dates, by its name and a sample of its cells."""
    name = grid.names[column]
    found = words(name)
    texts = [text for text in grid.sample(column) if not is_missing(text)]
    weeks = names_weeks(name) or (are_joined_weeks(texts) and not vocabulary.names_measure(name))
    weeks |= bool(found & vocabulary.MONTH) and all(len(text) == 6 for text in texts)  # such as 202401
    spellings = [spelling for text in texts if (spelling := spell(text, weeks=weeks))]
    # Numbers pass for dates only under a name that says so, or when they all read like 20210315.
    says_date = weeks or found & (DATE | vocabulary.ONSET) or found == {"as", "of"} or _compact(texts)
    if _are_seasons(texts):
        return False
    if all(map(is_number, texts)) and (not says_date or (vocabulary.names_measure(name) and "date" not in found)):
        return False
    return bool(spellings) and 2 * len(spellings) >= sum(any(map(str.isdigit, text)) for text in texts)


def _are_seasons(texts: list[str]) -> bool:
    """2024-25 could be a week, but not when each text ends in the year after its own."""
    found = [_SEASON.fullmatch(text) for text in texts]
    return bool(found) and all(x and (int(x[1]) + 1) % 100 == int(x[0][-2:]) for x in found)


def _compact(texts: list[str]) -> bool:
    """Whether numbers read as year, month and day, within two decades."""
    return all(len(text) == 8 and spell(text) for text in texts) and len({text[:3] for text in texts}) <= 2


def _reports_several(grid: Grid, reports: int, weeks: int) -> bool:
    """Whether one report date speaks of several weeks, which are then no mere grouping of the report dates."""
    return len(np.unique(grid.codes[:, [reports, weeks]], axis=0)) > len(np.unique(grid.codes[:, reports]))


def _has_event_dates(grid: Grid, reports: int) -> bool:
    return any(
        (words(name) & vocabulary.EVENT or (names_weeks(name) and _reports_several(grid, reports, j)))
        and holds_dates(grid, j)
        for j, name in enumerate(grid.names)
    )


def _holds_months(grid: Grid, column: int) -> bool:
    kinds = {spelling.kind for text in grid.sample(column) if (spelling := spell(text, weeks=True))}
    return kinds == {"month"} or (kinds == {"week or month"} and bool(words(grid.names[column]) & vocabulary.MONTH))


def _preference(grid: Grid, column: int) -> tuple[bool, ...]:
    """A key by which to choose among several columns of dates."""
    found = words(grid.names[column])
    sample = grid.sample(column)
    return (
        len(sample) > 1,
        not _holds_months(grid, column),
        not found & vocabulary.SIDE_DATE and not (found == {"report", "date"} and _has_event_dates(grid, column)),
        any((spelling := spell(text)) and not spelling.kind.startswith("week") for text in sample),
        bool(found) and found <= DATE,
        bool(found & vocabulary.ONSET),
        bool(found & DATE),
        names_report(grid.names[column]),
    )


def _part(grid: Grid, meaning: frozenset[str]) -> int | None:
    """The column that holds just the year, the month, the week or the day."""
    for column, name in enumerate(grid.names):
        if words(name) & meaning and words(name) <= meaning | {"iso", "epi", "number", "no", "of", "calendar"}:
            sample = grid.sample(column)
            if sample and 2 * sum(text.isdecimal() and len(text) <= 4 for text in sample) >= len(sample):
                return column
    return None


def _matches(grid: Grid, column: int, pattern: re.Pattern[str]) -> bool:
    sample = [text for text in grid.sample(column) if not is_missing(text)]
    return bool(sample) and 4 * sum(bool(pattern.fullmatch(text)) for text in sample) >= 3 * len(sample)


def _week_column(grid: Grid) -> int | None:
    """Week numbers, under any spelling of their name."""
    named = [j for j, name in enumerate(grid.names) if names_weeks(name) and not vocabulary.names_measure(name)]
    named += [j for j, name in enumerate(grid.names) if words(name) & WEEK and words(name) <= WEEK | vocabulary.VAGUE]
    return next((j for j in named if _matches(grid, j, _WEEK_NUMBER) and not _matches(grid, j, _YEAR)), None)


def _year_column(grid: Grid, week: int | None) -> int | None:
    """Years, by their name; beside week numbers, also seasons such as 2024-25, and years under any other name."""
    years = [j for j in range(len(grid.names)) if j != week and _matches(grid, j, _YEAR)]
    named = [j for j in years if names_year(grid.names[j]) and not words(grid.names[j]) & vocabulary.SIDE_DATE]
    if week is None:
        return next(iter(named), _part(grid, YEAR))
    named.sort(key=lambda j: -len(words(grid.names[j]) & words(grid.names[week])))
    seasons = [j for j in range(len(grid.names)) if _are_seasons(grid.sample(j))]
    unnamed = [
        j for j in years if not vocabulary.names_measure(grid.names[j]) and 4 * len(grid.column(j).levels) < len(grid)
    ]
    return next(iter(named + seasons + unnamed), _part(grid, YEAR))


def _month_names(grid: Grid) -> int | None:
    named = (j for j, name in enumerate(grid.names) if words(name) & vocabulary.MONTH and grid.sample(j))
    return next((j for j in named if all(spell(f"2000 {text}") for text in grid.sample(j))), None)


def _as_week(year_and_week: str) -> str:
    year, week = year_and_week.split("\t")
    number, season = _WEEK_NUMBER.fullmatch(week), _SEASON.fullmatch(year)
    if not number:
        return f"{year}-W{week}"
    if season:
        year = str(int(season[1]) + (int(number[1]) < SEASON_START))
    return f"{'20' * (len(year) == 2)}{year.removesuffix('.0')}-W{number[1]}"


def _turns_the_year(weeks: np.ndarray) -> bool:
    """Whether week 1 comes next to week 52, and the weeks between 1 and 52 are not all there."""
    return bool((np.abs(np.diff(weeks)) > LAST_WEEK - 5).any()) and len(np.unique(weeks)) < LAST_WEEK - 5


def _joined(grid: Grid, columns: list[int], template: str) -> Column:
    parts = [grid.column(column) for column in columns]
    codes, combinations = pd.MultiIndex.from_arrays([part.codes for part in parts]).factorize()
    texts = [template.format(*(p.levels[c] for p, c in zip(parts, row, strict=True))) for row in combinations]
    return Column(codes, texts)


def _of_parts(grid: Grid, parts: list[int], are_weeks: bool) -> tuple[Column, list[int]]:
    """From a year with a week, with a month, or with a month and a day."""
    if are_weeks:
        texts = _joined(grid, parts, "{}\t{}")
        return Column(texts.codes, list(map(_as_week, texts.levels))), parts[::-1]
    is_numbered = all(map(is_number, grid.sample(parts[1])))
    templates = ("{}M{}", "{}-{}-{}") if is_numbered else ("{} {}", "{2} {1} {0}")
    return _joined(grid, parts, templates[len(parts) - 2]), parts[::-1]


def _of_named_parts(grid: Grid, parts: list[int], weeks: str | None) -> tuple[Column, list[int]]:
    """For --date-column a+b. The year may stand first or last, and beside it numbers over 12 are weeks."""
    years = [k for k, j in enumerate(parts) if _matches(grid, j, _YEAR) or _are_seasons(grid.sample(j))]
    if len(parts) > 3 or years not in ([0], [len(parts) - 1]):
        raise about_columns(grid, "--date-column a+b takes a year of four digits with the other parts.", NAMING_DATES)
    parts = parts[::-1] if years[0] else parts
    name, labels = grid.names[parts[1]], grid.column(parts[1]).levels
    numbers = {int(found[1]) for text in labels if (found := _WEEK_NUMBER.fullmatch(text))}
    are_weeks = weeks != "none" and (weeks is not None or names_weeks(name) or max(numbers, default=0) > 12)
    is_said = weeks or are_weeks or len(parts) == 3 or not numbers or words(name) & vocabulary.MONTH
    if not is_said and not ({1, 12} <= numbers and len(grid.column(parts[0]).levels) > 1):
        raise AmbiguityError(f"{name!r} may number months or weeks.", WEEKS_OR_MONTHS)
    return _of_parts(grid, parts, are_weeks and len(parts) == 2)


def _date_texts(grid: Grid, chosen: int | None, is_named: bool, notes: list[str]) -> tuple[Column, list[int]]:
    """The dates as text, and the columns that they come from."""
    if chosen is not None and not is_named and _holds_months(grid, chosen) and _week_column(grid) is not None:
        chosen = None
    if chosen is not None and holds_dates(grid, chosen):
        return grid.column(chosen), [chosen]
    month, day, week = _part(grid, vocabulary.MONTH), _part(grid, vocabulary.DAY), _week_column(grid)
    year = _year_column(grid, week)
    months = month if month is not None else _month_names(grid)
    for parts in ([year, month, day], [year, week], [year, months] * (day is None)):
        if parts and None not in parts and chosen in (None, *parts):
            return _of_parts(grid, [j for j in parts if j is not None], are_weeks=parts[1] == week and len(parts) == 2)
    if chosen is None and month is None:
        chosen = _part(grid, DATE)
        chosen = week if chosen is None else chosen
    if chosen is None:
        raise about_columns(grid, "No column holds dates of days, weeks or months.", NAMING_DATES)
    column = grid.column(chosen)
    numbers = {text: int(text) for text in column.levels if text.isdecimal() and len(text) <= 4}
    if 2 * len(numbers) <= len(column.levels) or words(grid.names[chosen]) & (YEAR | vocabulary.MONTH):
        return column, [chosen]
    step, first = 7 if names_weeks(grid.names[chosen]) else 1, min(numbers.values())
    in_order = np.array([numbers.get(text, 0) for text in column.levels])[column.codes]
    if step == 7 and max(numbers.values()) <= LAST_WEEK and _turns_the_year(in_order[in_order > 0]):
        raise InputError(f"The weeks in {grid.names[chosen]!r} run into another year. Add a column of years.")
    dates = {text: date.fromordinal(UNDATED_START + step * (n - first)).isoformat() for text, n in numbers.items()}
    notes.append(UNDATED_NOTE)
    return Column(column.codes, [dates.get(text, text) for text in column.levels]), [chosen]


def _has_even_runs(grid: Grid, dates: Column) -> bool:
    """Whether each date heads as many rows, with the same labels, which the cases of a list would not have."""
    starts = np.flatnonzero(dates.is_filled())
    if len(starts) < 2 or np.ptp(np.diff(starts, append=len(grid))):
        return False
    runs = grid.codes.reshape(len(starts), -1, len(grid.names))
    return any(
        (runs[..., j] == runs[0, :, j]).all() and len(set(runs[0, :, j])) == runs.shape[1]
        for j in range(len(grid.names))
    )


def dates_of(grid: Grid, dated: list[int], options: Options, notes: list[str]) -> tuple[Column, list[int]]:
    """The dates as text, and the columns that they come from. The ``dated`` ones could each give them."""
    if options.date_column is not None:
        named = grid.find_all(options.date_column, "--date-column")
        if len(named) > 1:
            return _of_named_parts(grid, named, options.weeks)
        chosen: int | None = named[0]
    else:
        keys = {j: _preference(grid, j) for j in dated}
        best = [j for j in dated if keys[j] == max(keys.values())]
        # Columns that go together, as a week's first and last day do, date the counts alike.
        if len(best) > 1 and len(np.unique(grid.codes[:, best], axis=0)) > len(grid.column(best[0]).levels):
            problem = f"It is unclear which column dates the counts: {quoted(grid.names[j] for j in best)}."
            raise about_columns(grid, problem, "Name it with --date-column NAME.")
        chosen = next(iter(best), None)
    texts, sources = _date_texts(grid, chosen, options.date_column is not None, notes)
    if texts.is_merged() and _has_even_runs(grid, texts):
        notes.append(f"Took each blank in {grid.names[sources[0]]!r} to mean the date above it, as in merged cells.")
        texts = texts.filled_down()
    return texts, sources
