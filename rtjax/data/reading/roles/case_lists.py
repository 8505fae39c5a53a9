"""The evidence on which each row of a table is one case."""

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Grid, is_keyword
from rtjax.data.reading.roles.behaviour import values_of
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import words
from rtjax.options.reading import Options

_CASE_NUMBER = frozenset({"case", "cas", "caso", "fall", "no", "num", "number", "numero"})
_IDENTITY = vocabulary.IDENTIFIER - {"record", "index", "unnamed"}  # those may only number the rows
_OWN_NUMBER = _IDENTITY | vocabulary.PERSON | _CASE_NUMBER | vocabulary.FILLER


def identifies_rows(grid: Grid, column: int) -> bool:
    """By its name, and as hardly any two rows share a value."""
    found = words(grid.names[column])
    if found & vocabulary.IDENTIFIER:
        return len(grid.column(column).levels) > (0.75 if found & vocabulary.PERSON else 0.9) * len(grid)
    if not found or not found <= _CASE_NUMBER or len(grid) < 4:
        return False
    numbers = values_of(grid, column)  # "Case no." may skip some, whereas "cases" must number the rows exactly
    steps = np.diff(numbers, prepend=0)
    return bool((steps == 1).all() or ("no" in found and len(found) > 1 and len(np.unique(numbers)) == len(grid)))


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


def is_uneven(timeline: Timeline, region: int | None) -> bool:
    """Whether a region's dates differ in their numbers of rows, as those of a list do and those of a table do not."""
    places, days = 0 if region is None else timeline.grid.column(region).codes, timeline.days
    return bool(np.ptp(np.unique(places * (days.max() + 1) + days, return_counts=True)[1]))
