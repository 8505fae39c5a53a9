"""The region of every row."""

import unicodedata

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.assembly import ALL
from rtjax.reading.grid import Column, Grid, counted, quoted

BLANK = "(blank)"


def read_regions(grid: Grid, column: int | None, notes: list[str]) -> tuple[Column, np.ndarray]:
    """The region of each row, and the rows to keep."""
    every_row = np.ones(len(grid), dtype=bool)
    if column is None:
        return Column(np.zeros(len(grid), dtype=np.int64), [ALL]), every_row
    regions = grid.column(column)
    limits.check_shape(len(regions.levels), 1)
    regions = _unify_spellings(regions, notes)
    blank = regions.rows_where([not name for name in regions.levels])
    rows = f"{counted(int(blank.sum()), 'row')} without a {grid.names[column]!r}"
    if blank.mean() > 0.5 and not blank[0] and (~blank).sum() == len(regions.levels) - 1:
        raise InputError(f"There are {rows}, as merged cells leave. Write the region on every row.")
    if blank.mean() > 0.05:
        notes.append(f"Gave the region {BLANK!r} to {rows}.")
        return Column.merged(regions.codes, [name or BLANK for name in regions.levels]), every_row
    if blank.any():
        notes.append(f"Left out {rows}.")
    return regions, ~blank


def _unify_spellings(regions: Column, notes: list[str]) -> Column:
    """Give "NORTH" and "North." the most frequent spelling of their name."""
    names, uses = regions.levels, np.bincount(regions.codes)
    keys = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") or name for name in names]
    by_merit = sorted(
        range(len(names)), key=lambda i: (uses[i], names[i].istitle(), names[i].isascii(), -len(names[i]))
    )
    usual = {keys[i]: names[i] for i in by_merit}
    respelt = {name: usual[key] for name, key in zip(names, keys, strict=True) if usual[key] != name}
    if not respelt:
        return regions
    notes.append(f"Took {quoted(respelt, 3)} to mean {quoted(respelt.values(), 3)}.")
    return Column.merged(regions.codes, [usual[key] for key in keys])
