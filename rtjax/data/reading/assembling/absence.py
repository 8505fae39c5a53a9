"""What a date without a row means."""

from itertools import filterfalse

import numpy as np

from rtjax.data.reading.grid import Caution, Grid
from rtjax.data.reading.number_spelling import is_number

FEWEST_COUNTS, FEWEST_ONES, SHARE_OF_ONES = 10, 3, 0.1


def implies_zeros(values: np.ndarray) -> bool:
    """Counts that are often 1 would often be 0, so a table without any 0 has left those out."""
    known = values[~np.isnan(values)]
    ones = int((known == 1).sum())
    return len(known) >= FEWEST_COUNTS and bool(known.all()) and ones >= max(FEWEST_ONES, SHARE_OF_ONES * len(known))


def note_on_zeros(number: int, unit: str, option: str | None, proved: bool) -> str:
    """Tells the user that dates without a row were taken as 0, and on what grounds."""
    took = f"Took {number:,} {unit}s without a count as 0"
    if option == "zero":
        return f"{took}, as --absent says."
    if proved:
        return f"{took}, as the running total proves."
    return Caution(f"{took}, since the counts are often 1 and never 0. If they are unknown, use --absent missing.")


def has_only_blank_gaps(grid: Grid, columns: list[int]) -> bool:
    """Whether a wide table's cells without a number are empty, as absent rows would be, rather than marked."""
    texts = grid.texts[np.flatnonzero(np.bincount(grid.codes[:, columns].ravel()))]
    return all(not text or is_number(text) for text in map(str.strip, filterfalse(str.isdecimal, texts)))
