"""Telling a table with one row a case from a table of counts."""

import numpy as np

from rtjax.reading import vocabulary
from rtjax.reading.grid import Caution, Grid, counted
from rtjax.reading.roles.behaviour import behaviour_of
from rtjax.reading.roles.rivals import unclear_counts
from rtjax.reading.typed.timeline import Timeline
from rtjax.reading.vocabulary import words

_CASE_NUMBER = frozenset({"case", "cas", "caso", "fall", "no", "num", "number", "numero"})


def identifies_rows(grid: Grid, column: int) -> bool:
    found = words(grid.names[column])
    if found & vocabulary.IDENTIFIER:
        return len(grid.column(column).levels) > (0.75 if found & vocabulary.PERSON else 0.9) * len(grid)
    if not found or not found <= _CASE_NUMBER or len(grid) < 4:
        return False
    return set(grid.column(column).levels) == {str(row + 1) for row in range(len(grid))}


def names_people(grid: Grid, identifiers: list[int]) -> bool:
    return any(words(grid.names[j]) & vocabulary.PERSON for j in identifiers)


def remark_on_repeats(grid: Grid, identifiers: list[int], notes: list[str]) -> None:
    for column in [j for j in identifiers if names_people(grid, [j])][:1]:
        labels = grid.column(column)
        uses = np.bincount(labels.codes)[[bool(label) for label in labels.levels]]
        if repeats := int((uses - 1).sum()):
            rows = f"{counted(repeats, 'row')} with the {grid.names[column]!r} of an earlier one"
            notes.append(Caution(f"Counted {rows}. If they are the same cases, remove them from the file."))


def is_line_list(timeline: Timeline, region: int | None, identifiers: list[int], measures: list[int]) -> bool:
    grid = timeline.grid
    by_onset = bool(words(grid.names[timeline.columns[0]]) & vocabulary.ONSET)
    if names_people(grid, identifiers):
        return True
    if measures and not identifiers and not by_onset:
        return False
    places = 0 if region is None else grid.column(region).codes
    rows_a_date = np.unique(places * (timeline.days.max() + 1) + timeline.days, return_counts=True)[1]
    # A table that lost its counts has the same number of rows on every date, as cases do not.
    is_irregular = len(np.unique(rows_a_date)) > 1
    if is_irregular and any(behaviour_of(grid, j).like_counts and _has_small_values(grid, j) for j in measures):
        raise unclear_counts(grid, measures)
    return is_irregular or (bool(identifiers) and not measures)


def _has_small_values(grid: Grid, column: int) -> bool:
    """Counts by stratum are often 1 or 2, and a person's weight or temperature is not."""
    return bool(np.isin(behaviour_of(grid, column).known, (1, 2)).mean() > 0.2)
