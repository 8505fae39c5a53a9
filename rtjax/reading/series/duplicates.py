"""Rows that share a region and a date for no known reason."""

import shlex
from datetime import date

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import vocabulary
from rtjax.reading.date_spelling import looks_like_date
from rtjax.reading.grid import counted, quoted
from rtjax.reading.options import Options
from rtjax.reading.series.records import Records, combine
from rtjax.reading.typed.dates import NO_DATE, read_dates
from rtjax.reading.typed.report_dates import look_like_versions, successive
from rtjax.reading.vocabulary import fold

MANY_REPEATS = 1.5  # rows a date


def merge_duplicates(
    records: Records, unexplained: list[int], free: list[int], duplicates: str | None, notes: list[str]
) -> None:
    slots = records.slots()
    repeated = pd.Series(slots).duplicated(keep="last" if duplicates == "last" else "first").to_numpy()
    rows = counted(int(repeated.sum()), "row")
    if duplicates == "sum":
        sums = pd.DataFrame(records.values).groupby(slots).sum(min_count=1).to_numpy()
        records.values = sums[slots]
        notes.append(f"Added {rows} to an earlier row for the same region and date.")
    elif duplicates == "mean":
        records.values = pd.DataFrame(records.values).groupby(slots).mean().to_numpy()[slots]
        notes.append(f"Averaged {rows} with an earlier row for the same region and date.")
    elif duplicates:
        notes.append(f"Left out {rows}, keeping the {duplicates} for each region and date.")
    else:
        first = np.flatnonzero(~repeated)[slots]
        differs = (records.grid.codes != records.grid.codes[first]).any(axis=1)
        # Rows that all say 1 are cases, not copies.
        if differs.any() or (records.values == 1).all():
            row = int(np.argmax(differs if differs.any() else repeated))
            raise InputError(f"{_both(records, first[row], row)} {_advice(records, slots, unexplained, free)}")
        notes.append(f"Left out {rows} that repeated an earlier row exactly; --duplicates sum adds them instead.")
    records.keep(~repeated)


def _both(records: Records, first: int, second: int) -> str:
    shared = [] if records.region_column is None else [repr(records.regions.levels[records.regions.codes[first]])]
    shared += [date.fromordinal(records.days[first]).isoformat()] if records.days[first] else []
    numbers = records.grid.row_numbers
    return f"Rows {numbers[first]} and {numbers[second]} are both for {' on '.join(shared) or 'the same region'}."


def _second_dates(records: Records, slots: np.ndarray, free: list[int]) -> tuple[str, np.ndarray] | None:
    """A column of dates that tells the rows apart, and its days."""
    grid = records.grid
    for column in sorted(set(range(len(grid.names))) - set(free)):
        if not records.days.any() or not any(map(looks_like_date, grid.sample(column))):
            continue
        labels = grid.column(column)
        if combine(slots, labels.codes).max() > slots.max():
            days = read_dates(labels.levels, grid.names[column], Options(), str, {}).days[labels.codes]
            return grid.names[column], np.where(days == NO_DATE, days.max(), days)
    return None


def _advice(records: Records, slots: np.ndarray, unexplained: list[int], free: list[int]) -> str:
    """Adding rows up is never offered where they look like versions of one count, or differ by a flag."""
    grid, values = records.grid, records.values[:, 0]
    if second := _second_dates(records, slots, free):
        name = shlex.quote(second[0])
        if look_like_versions(*successive(slots, second[1], values)):
            return f"They look like snapshots of one count. If so, use --as-of-column {name}."
        return f"Use --report-date-column {name} if each brings new cases, or --as-of-column {name} for snapshots."
    are_versions = look_like_versions(*successive(slots, values, values))
    if unexplained:
        name, labels = grid.names[unexplained[0]], grid.column(unexplained[0]).levels
        is_flag = all(not label or fold(label) in vocabulary.YES | vocabulary.NO for label in labels)
        adding = "" if are_versions or is_flag else " If they are separate cases, add them with --duplicates sum."
        return (
            f"The column {name!r} ({quoted(labels, 4)}) tells such rows apart. Keep one value with "
            f"--where {f'{name}={labels[0]}'!r}, or split by it with --region-column.{adding}"
        )
    choices = "--duplicates first or last if one corrects the other, or --region-column if they are different places."
    if are_versions and len(slots) > MANY_REPEATS * len(np.unique(slots)):
        return f"They look like versions of one count. Use {choices}"
    return f"Use --duplicates sum if they are separate cases, {choices}"
