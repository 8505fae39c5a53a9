"""The region of every row."""

import unicodedata

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.grid import Caution, Column, Grid, counted, quoted, rows_named
from rtjax.reading.roles.columns import holds_numbers
from rtjax.reading.series.assembly import ALL
from rtjax.reading.vocabulary import place_level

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
    if blank.any() and (wider := _wider_place(grid, column, blank)) is not None:
        notes.append(f"Kept {rows} under their {grid.names[wider]!r}.")
        parents = grid.column(wider)
        regions = Column.merged(
            np.where(blank, len(regions.levels) + parents.codes, regions.codes), [*regions.levels, *parents.levels]
        )
        return regions.take(every_row), every_row
    if blank.mean() > 0.05:
        notes.append(f"Gave the region {BLANK!r} to {rows}.")
        return Column.merged(regions.codes, [name or BLANK for name in regions.levels]), every_row
    if blank.any():
        notes.append(Caution(f"Left out {rows} ({rows_named(grid.row_numbers[blank])})."))
    return regions, ~blank


def _wider_place(grid: Grid, column: int, blank: np.ndarray) -> int | None:
    """The narrowest column of wider places that names each of the blank rows."""
    level = place_level(grid.names[column])
    levels = {j: wider for j, name in enumerate(grid.names) if (wider := place_level(name)) is not None}
    for j in sorted(levels, key=lambda j: -levels[j]):
        if (
            level is not None
            and levels[j] < level
            and not holds_numbers(grid, j)
            and all(grid.column(j).take(blank).levels)
        ):
            return j
    return None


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


def region_clause(grid: Grid, region: int | None) -> str:
    return "" if region is None else f", regions from {grid.names[region]!r}"
