"""Finding the date of every row, and dropping the rows that are not data."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import vocabulary
from rtjax.reading.dates import NO_DATE, UNDATED_NOTE, UNDATED_START, read_dates, spell
from rtjax.reading.grid import Column, Grid, counted, quoted
from rtjax.reading.numbers import is_missing, is_number
from rtjax.reading.options import Options
from rtjax.reading.vocabulary import DATE, WEEK, YEAR, words


class Timeline(NamedTuple):
    grid: Grid  # the rows that have a date
    days: np.ndarray
    weekly: bool
    columns: list[int]  # every column that holds dates or parts of dates
    description: str
    undated: int  # rows of data left out for want of a date


def _holds_dates(grid: Grid, column: int) -> bool:
    name = grid.names[column]
    found = words(name)
    texts = [text for text in grid.sample(column) if not is_missing(text)]
    spellings = [spelling for text in texts if (spelling := spell(text, weeks=bool(found & WEEK)))]
    # Numbers pass for dates only under a name that says so, or when they all read like 20210315.
    says_date = found & (DATE | WEEK | vocabulary.ONSET) or _compact(texts)
    if all(map(is_number, texts)) and (not says_date or (vocabulary.names_measure(name) and "date" not in found)):
        return False
    return bool(spellings) and 2 * len(spellings) >= sum(any(map(str.isdigit, text)) for text in texts)


def _compact(texts: list[str]) -> bool:
    """Whether numbers read as year, month and day, within two decades."""
    return all(len(text) == 8 and spell(text) for text in texts) and len({text[:3] for text in texts}) <= 2


def _preference(grid: Grid, column: int) -> tuple[bool, ...]:
    found = words(grid.names[column])
    sample = grid.sample(column)
    return (
        len(sample) > 1,
        not found & vocabulary.SIDE_DATE,
        any((spelling := spell(text)) and not spelling.kind.startswith("week") for text in sample),
        bool(found) and found <= DATE,
        bool(found & vocabulary.ONSET),
        bool(found & DATE),
    )


def _part(grid: Grid, meaning: frozenset[str]) -> int | None:
    """The column that holds just the year, the month, the week or the day."""
    for column, name in enumerate(grid.names):
        if words(name) & meaning and words(name) <= meaning | {"iso", "epi", "number", "no", "of", "calendar"}:
            sample = grid.sample(column)
            if sample and 2 * sum(text.isdecimal() and len(text) <= 4 for text in sample) >= len(sample):
                return column
    return None


def _joined(grid: Grid, columns: list[int], template: str) -> Column:
    parts = [grid.column(column) for column in columns]
    codes, combinations = pd.MultiIndex.from_arrays([part.codes for part in parts]).factorize()
    texts = [template.format(*(p.levels[c] for p, c in zip(parts, row, strict=True))) for row in combinations]
    return Column(codes, texts)


def _date_texts(grid: Grid, chosen: int | None, notes: list[str]) -> tuple[Column, list[int]]:
    """The dates as text, and the columns that they come from."""
    if chosen is not None and _holds_dates(grid, chosen):
        return grid.column(chosen), [chosen]
    year, month, day, week = (_part(grid, part) for part in (YEAR, vocabulary.MONTH, vocabulary.DAY, WEEK))
    if year is not None and month is not None and day is not None and chosen in (None, year, month, day):
        return _joined(grid, [year, month, day], "{}-{}-{}"), [day, month, year]
    if year is not None and week is not None and chosen in (None, year, week):
        return _joined(grid, [year, week], "{}-W{}"), [week, year]
    if chosen is None and month is None:
        chosen = _part(grid, DATE)
        chosen = week if chosen is None else chosen
    if chosen is None:
        raise InputError(
            f"No column holds dates of days or weeks; the columns are {quoted(grid.names, 12)}. "
            "Name one with --date-column, and write dates with their year, as in 2021-03-15."
        )
    column = grid.column(chosen)
    numbers = {text: int(text) for text in column.levels if text.isdecimal() and len(text) <= 4}
    if 2 * len(numbers) <= len(column.levels) or words(grid.names[chosen]) & (YEAR | vocabulary.MONTH):
        return column, [chosen]
    step, first = 7 if words(grid.names[chosen]) & WEEK else 1, min(numbers.values())
    dates = {text: date.fromordinal(UNDATED_START + step * (n - first)).isoformat() for text, n in numbers.items()}
    notes.append(UNDATED_NOTE)
    return Column(column.codes, [dates.get(text, text) for text in column.levels]), [chosen]


def read_timeline(grid: Grid, options: Options, notes: list[str]) -> Timeline:
    dated = [column for column in range(len(grid.names)) if _holds_dates(grid, column)]
    chosen: int | None
    if options.date_column is not None:
        chosen = grid.find(options.date_column, "--date-column")
    else:
        chosen = max(dated, key=lambda column: _preference(grid, column), default=None)
    texts, sources = _date_texts(grid, chosen, notes)
    name = " ".join(grid.names[column] for column in sources)
    dates = read_dates(
        texts.levels, name, options.date_order, lambda i: grid.cell(int(np.argmax(texts.codes == i)), sources[0])
    )
    days = dates.days[texts.codes]
    has_date = days != NO_DATE
    undated = 0
    if not has_date.all():
        undated = _explain_undated(grid, has_date, sources[0], notes)
        grid, days = grid.take(has_date), days[has_date]
    remarks = [dates.note] if dates.note else []
    if options.date_column is None and (others := [grid.names[j] for j in dated if j not in sources]):
        remarks.append(f"--date-column chooses {quoted(others, 3)} instead")
    description = f"dates from {quoted(grid.names[j] for j in sources)}" + f" ({'; '.join(remarks)})" * bool(remarks)
    return Timeline(grid, days, dates.weekly, [*sources, *dated], description, undated)


def _explain_undated(grid: Grid, has_date: np.ndarray, column: int, notes: list[str]) -> int:
    """Refuse the rows whose date is mistyped. Return how many of the others are data with a blank date."""
    if not has_date.any():
        raise InputError(f"{grid.cell(0, column)}, which is not a date. Check --date-column, or write 2021-03-15.")
    first, last = np.flatnonzero(has_date)[[0, -1]]
    texts = grid.column(column)
    blank = texts.rows_where([is_missing(text) for text in texts.levels])
    undated, skipped = int(blank[first:last].sum()), []
    blank[:first] = blank[last:] = False
    for row in np.flatnonzero(~has_date & ~blank).tolist():
        cells = grid.row(row)
        is_total = any(map(vocabulary.means_total, cells)) and not any(map(str.isdigit, cells[column]))
        is_prose = not any(map(is_number, cells)) and not cells[column][:1].isdigit()
        if is_total or cells == grid.names or (is_prose and (not first < row < last or sum(map(bool, cells)) == 1)):
            skipped.append(str(grid.row_numbers[row]))
        elif is_missing(cells[column]):
            undated += 1
        else:
            raise InputError(f"{grid.cell(row, column)}, which is not a date. Write it like 2021-03-15, or remove it.")
    if skipped:
        rows = ", ".join(skipped[:5]) + ", ..." * (len(skipped) > 5)
        notes.append(f"Skipped {counted(len(skipped), 'row')} of totals, units or remarks (row {rows}).")
    if undated:
        notes.append(f"Left out {counted(undated, 'row')} without a date.")
    return undated
