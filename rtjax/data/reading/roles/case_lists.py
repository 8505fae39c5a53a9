"""Telling a table with one row a case from a table of counts."""

import re
from functools import reduce

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Grid, combine, is_keyword
from rtjax.data.reading.roles.behaviour import behaviour_of
from rtjax.data.reading.roles.rivals import unclear_counts
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import words
from rtjax.options.reading import Options

_CASE_NUMBER = frozenset({"case", "cas", "caso", "fall", "no", "num", "number", "numero"})
_IDENTITY = vocabulary.IDENTIFIER - {"record", "index", "unnamed"}  # those may only number the rows
_OWN_NUMBER = _IDENTITY | vocabulary.PERSON | _CASE_NUMBER | vocabulary.FILLER
FEWEST_ROWS = 20  # for their values alone to show an identifier
USUAL_DATES = 0.6  # in a table of counts, at least this share of the dates have the same number of rows
REPEATS = 0.05  # of the rows, from which people with the same labels are no slip
FULL, EMPTY = 0.6, 0.1  # of all pairs of a date and labels, which a table of counts fills and a list does not


def identifies_rows(grid: Grid, column: int) -> bool:
    """By its name, and as hardly any two rows share a value."""
    found = words(grid.names[column])
    if found & vocabulary.IDENTIFIER:
        return len(grid.column(column).levels) > (0.75 if found & vocabulary.PERSON else 0.9) * len(grid)
    if not found or not found <= _CASE_NUMBER or len(grid) < 4:
        return False
    return set(grid.column(column).levels) == {str(row + 1) for row in range(len(grid))}


def _numbers_rows(grid: Grid, column: int) -> bool:
    """The same under any name: codes that all differ, or whole numbers that do and lie close together."""
    if len(grid) < FEWEST_ROWS or len(np.unique(grid.codes[:, column])) < len(grid):
        return False
    numbers = behaviour_of(grid, column).known
    return (
        bool(np.ptp(numbers) < 5 * len(grid)) if len(numbers) else all(re.search(r"\d", x) for x in grid.sample(column))
    )


def names_people(grid: Grid, identifiers: list[int]) -> bool:
    """Whether one of them is said to number cases or patients, and not mere rows."""
    return any(words(grid.names[j]) & vocabulary.PERSON for j in identifiers)


def choose_identifier(grid: Grid, free: list[int], options: Options) -> int | None:
    """The column that tells the cases apart, if one is named so: as case_id is, or id, but not household_id."""
    if options.id_column is not None:
        return None if is_keyword(grid, options.id_column, "none") else grid.find(options.id_column, "--id-column")
    found = [j for j in free if words(grid.names[j]) <= _OWN_NUMBER and words(grid.names[j]) & _IDENTITY]
    found = [j for j in found if identifies_rows(grid, j) or options.infector_column is not None]
    return max(found, key=lambda j: names_people(grid, [j]), default=None)


def rows_a_date(days: np.ndarray, places: np.ndarray | int) -> np.ndarray:
    """How many dates of a place have 0, 1, 2, ... rows."""
    return np.bincount(np.unique(places * (days.max() + 1) + days, return_counts=True)[1])


def _like_sparse_counts(grid: Grid, column: int) -> bool:
    """Counts by stratum are often 1, and less often 2 and 3. A weight or a coded answer is not."""
    known = behaviour_of(grid, column).known
    ones, twos, threes = ((known == n).sum() / max(len(known), 1) for n in (1, 2, 3))
    return bool(ones > 0.3 and (ones > twos > threes > 0 or (ones > 0.85 and twos > 0)))


def _keys(grid: Grid, columns: list[int]) -> np.ndarray:
    return reduce(combine, (grid.codes[:, j].astype(np.int64) for j in columns), np.zeros(len(grid), np.int64))


def is_line_list(
    timeline: Timeline, region: int | None, free: list[int], identifiers: list[int], measures: list[int]
) -> bool:
    """It has an identifier for each row, or many rows a date that differ in many columns."""
    grid = timeline.grid
    if names_people(grid, identifiers):
        return True
    dates = rows_a_date(timeline.days, 0 if region is None else grid.column(region).codes)
    # A table of counts has the same number of rows on every date, as cases do not.
    if np.count_nonzero(dates) == 1 or not measures:
        return not measures and bool(np.count_nonzero(dates) > 1 or identifiers)
    is_said = bool(identifiers or words(grid.names[timeline.columns[0]]) & vocabulary.ONSET)
    if not is_said and dates.max() >= USUAL_DATES * dates.sum() > dates[1]:
        return False

    numbering = [j for j in free if j in identifiers or _numbers_rows(grid, j)]
    measures = [j for j in measures if j not in numbering]
    labels = [j for j in free if j not in (*measures, *numbering)]
    kinds = _keys(grid, labels if region is None else [*labels, region])
    slots = combine(combine(kinds, timeline.days), 0 * kinds if timeline.reports is None else timeline.reports.days)
    repeats = 1 - (slots.max() + 1) / (combine(slots, _keys(grid, [*measures, *numbering])).max() + 1)
    filled = len(grid) / ((kinds.max() + 1) * len(np.unique(timeline.days)))
    is_grid = repeats == 0 and filled >= FULL
    are_varied = len(grid) >= FEWEST_ROWS and 2 * kinds.max() > len(grid)
    are_people = (
        repeats > REPEATS or are_varied or (len(grid) >= FEWEST_ROWS and filled < EMPTY and dates[1] < dates.sum() / 2)
    )
    if measures and is_grid and not identifiers:
        return False
    if not (is_said or not measures or (are_people and len(labels) + len(measures) + 2 * len(numbering) > 2)):
        return False
    if doubtful := [j for j in measures if _like_sparse_counts(grid, j)]:
        if is_said or repeats > REPEATS:
            raise unclear_counts(grid, doubtful, rows="first" if repeats > REPEATS else "last")
        return False
    return True


def counts_one_each(timeline: Timeline, region: int | None, column: int) -> bool:
    """Whether a column of counts only marks each row of a list as a case."""
    grid = timeline.grid
    if grid.sample(column) != ["1"] or grid.column(column).levels != ["1"]:
        return False
    return bool(np.count_nonzero(rows_a_date(timeline.days, 0 if region is None else grid.column(region).codes)) > 1)
