"""Why a region has several rows for one date, and what to do with them."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import limits, vocabulary
from rtjax.reading.columns import holds_numbers, names_label
from rtjax.reading.grid import Column, Grid, counted, quoted
from rtjax.reading.totals import overlapping_ages, total_rows
from rtjax.reading.vocabulary import place_level, words


def _combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first * (second.max() + 1) + second)[0]


@dataclass
class Records:
    """The rows of data, on their way to one row for each part of a region and each date."""

    grid: Grid
    regions: Column
    days: np.ndarray  # all 0 when dates run across
    values: np.ndarray  # rows by count columns
    region_column: int | None
    parts: np.ndarray = field(init=False)  # numbered from 0; the parts of a region get added up

    def __post_init__(self) -> None:
        self.parts = self.regions.codes

    def keep(self, rows: np.ndarray) -> None:
        self.grid, self.regions = self.grid.take(rows), self.regions.take(rows)
        self.days, self.values, self.parts = self.days[rows], self.values[rows], pd.factorize(self.parts[rows])[0]

    def slots(self) -> np.ndarray:
        """A number for each pair of a part and a date."""
        return _combine(self.parts, self.days)


def resolve_repeats(records: Records, free: list[int], duplicates: str | None, notes: list[str]) -> None:
    """Leave one row a slot, using the `free` columns to explain the repeats."""
    slots = records.slots()
    if slots.max() + 1 == len(slots):
        return
    grid = records.grid
    labelled = [j for j in free if names_label(grid.names[j]) or not holds_numbers(grid, j)]
    unexplained = []
    for column in sorted(labelled, key=lambda j: (not _lists_measures(grid.sample(j)), holds_numbers(grid, j))):
        if _combine(slots, records.grid.column(column).codes).max() == slots.max():
            continue
        if not _split(records, column, notes):
            unexplained.append(column)
        slots = records.slots()
        if slots.max() + 1 == len(slots):
            return
    unexplained = [j for j in unexplained if _combine(slots, records.grid.column(j).codes).max() > slots.max()]
    if unexplained and records.region_column is None and len(records.regions.levels) == 1 and not duplicates:
        for column in unexplained:
            labels = records.grid.column(column)
            if _combine(slots, labels.codes).max() + 1 == len(slots) and _is_panel(labels, records.days):
                records.regions, records.parts = labels, _combine(records.parts, labels.codes)
                records.region_column = column
                return
    _merge_duplicates(records, slots, unexplained, duplicates, notes)


def _is_panel(labels: Column, days: np.ndarray) -> bool:
    """Whether the labels come back date after date, as regions do and remarks do not."""
    return all(labels.levels) and len(labels.levels) * (np.unique(days).size) <= 2 * len(days)


def _lists_measures(labels: list[str]) -> bool:
    return sum(map(vocabulary.names_measure, labels)) >= max(2, len(labels) / 2)


def _split(records: Records, column: int, notes: list[str]) -> bool:
    """Act on a column that tells repeated rows apart. False if its meaning is unknown."""
    name, labels = records.grid.names[column], records.grid.column(column)
    if _lists_measures(labels.levels):
        best = vocabulary.best_count(labels.levels)
        if len(best) != 1:
            raise InputError(
                f"The column {name!r} mixes {quoted(labels.levels)}. "
                f"Keep one, as in --where {f'{name}={labels.levels[0]}'!r}."
            )
        records.keep(labels.codes == best[0])
        notes.append(f"Kept the rows where {name!r} is {labels.levels[best[0]]!r}; --where chooses others.")
        return True

    level = place_level(name)
    own_level = None if records.region_column is None else place_level(records.grid.names[records.region_column])
    if level is not None and own_level is not None and level < own_level:
        _qualify(records, labels)
        notes.append(f"Regions of the same name are told apart by {name!r}.")
        return True

    totals = total_rows(labels, records.regions, records.days, np.nansum(np.abs(records.values), axis=1))
    if totals.any():
        notes.append(f"Kept the totals ({quoted(labels.take(totals).levels, 3)} in {name!r}) and left out their parts.")
        keep = totals | ~np.isin(records.regions.codes, records.regions.codes[totals])
        records.keep(keep)
        labels, slots = labels.take(keep), records.slots()
        if _combine(slots, labels.codes).max() == slots.max():
            return True
    is_code_of_region = bool(words(name) & vocabulary.CODE) and records.region_column is not None
    if (level is None and not words(name) & vocabulary.STRATUM) or (is_code_of_region and level == own_level):
        return False
    if level is None and (overlap := overlapping_ages(labels.levels)):
        raise InputError(f"{quoted(overlap)} in {name!r} overlap, so they cannot be added. Keep one with --where.")
    records.parts = _combine(records.parts, labels.codes)
    limits.check_shape(int(records.parts.max()) + 1, 1)
    notes.append(f"Added up the rows of each region over {name!r}.")
    return True


def _qualify(records: Records, parents: Column) -> None:
    """Turn Washington into "Washington, Ohio" and "Washington, Utah"."""
    pairs = _combine(records.regions.codes, parents.codes)
    rows = np.unique(pairs, return_index=True)[1]
    names = [
        ", ".join(filter(None, (records.regions.levels[region], parents.levels[parent])))
        for region, parent in zip(records.regions.codes[rows], parents.codes[rows], strict=True)
    ]
    records.regions, records.parts = Column.merged(pairs, names), _combine(records.parts, parents.codes)


def _merge_duplicates(
    records: Records, slots: np.ndarray, unexplained: list[int], duplicates: str | None, notes: list[str]
) -> None:
    repeated = pd.Series(slots).duplicated(keep="last" if duplicates == "last" else "first").to_numpy()
    rows = counted(int(repeated.sum()), "row")
    if duplicates == "sum":
        sums = pd.DataFrame(records.values).groupby(slots).sum(min_count=1).to_numpy()
        records.values = sums[slots]
        notes.append(f"Added {rows} to an earlier row for the same region and date.")
    elif duplicates:
        notes.append(f"Left out {rows}, keeping the {duplicates} for each region and date.")
    else:
        first = np.flatnonzero(~repeated)[slots]
        differs = (records.grid.codes != records.grid.codes[first]).any(axis=1)
        # Rows that all say 1 are cases, not copies.
        if differs.any() or (records.values == 1).all():
            row = int(np.argmax(differs if differs.any() else repeated))
            raise InputError(_describe_duplicate(records, first[row], row, unexplained))
        notes.append(f"Left out {rows} that repeated an earlier row exactly; --duplicates sum adds them instead.")
    records.keep(~repeated)


def _describe_duplicate(records: Records, first: int, second: int, unexplained: list[int]) -> str:
    grid = records.grid
    shared = [] if records.region_column is None else [repr(records.regions.levels[records.regions.codes[first]])]
    shared += [date.fromordinal(records.days[first]).isoformat()] if records.days[first] else []
    message = f"Rows {grid.row_numbers[first]} and {grid.row_numbers[second]} are both for "
    message += f"{' on '.join(shared) or 'the same region'}. "
    if unexplained:
        name, labels = grid.names[unexplained[0]], grid.column(unexplained[0]).levels
        return message + (
            f"The column {name!r} ({quoted(labels, 4)}) tells such rows apart. Keep one value with "
            f"--where {f'{name}={labels[0]}'!r}, split by it with --region-column, or add them with --duplicates sum."
        )
    return message + (
        "Use --duplicates sum if they are separate cases, --duplicates first or last if one corrects the other, "
        "or --region-column if they are different places."
    )
