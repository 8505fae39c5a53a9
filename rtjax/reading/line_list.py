"""A table with one row a case: telling it from a table of counts, and counting it."""

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import columns, limits, vocabulary
from rtjax.reading.assembly import Series
from rtjax.reading.behaviour import behaviour_of
from rtjax.reading.grid import Caution, Grid, counted
from rtjax.reading.regions import read_regions, region_clause
from rtjax.reading.report_dates import Changes
from rtjax.reading.rivals import unclear_counts
from rtjax.reading.timeline import Timeline, report_days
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


def read_line_list(timeline: Timeline, region: int | None, imported: int | None, notes: list[str]) -> Series:
    grid = timeline.grid
    regions, kept = read_regions(grid, region, notes)
    regions = regions.take(kept)
    days, positions = np.unique(timeline.days[kept], return_inverse=True)
    shape = len(regions.levels), len(days)
    limits.check_shape(*shape)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(regions.codes * len(days) + positions, weights, shape[0] * shape[1]).reshape(shape)

    notes.insert(0, f"Counted each row as one case, with {timeline.description}{region_clause(grid, region)}.")
    series = Series(regions.levels, days, tally(np.ones(len(positions))), weekly=timeline.weekly, line_list=True)
    values = np.ones((len(positions), 1))
    if imported is not None:
        values = np.c_[values, columns.imported_flags(grid, imported)[kept]]
        series.imported, series.imported_name = tally(values[:, 1]), grid.names[imported]
    if timeline.reports is not None and timeline.reports.snapshots:
        raise InputError(
            "This list of cases comes in several snapshots. Keep one with --where, or use --as-of-column none."
        )
    if timeline.reports is not None:
        reports = report_days(timeline, timeline.reports.days, notes)
        notes.append(f"Took report dates from {grid.names[timeline.reports.column]!r}.")
        series.changes = Changes(regions.codes, timeline.days[kept], reports[kept], values, snapshots=False)
    return series
