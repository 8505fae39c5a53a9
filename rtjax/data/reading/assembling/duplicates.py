"""Rows that share a region and a date for no known reason."""

from datetime import date

import numpy as np
import pandas as pd

from rtjax.data.reading import vocabulary
from rtjax.data.reading.advice import VALUES_OFFERED, AmbiguityError, Choice, keeping_one
from rtjax.data.reading.assembling.records import Records
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import combine, counted, quoted
from rtjax.data.reading.roles.case_lists import rows_a_date
from rtjax.data.reading.typed.dates import NO_DATE, read_dates
from rtjax.data.reading.typed.report_dates import look_like_versions, successive
from rtjax.data.reading.vocabulary import fold
from rtjax.options.reading import Options

MANY_REPEATS = 1.5  # rows a date


def merge_duplicates(
    records: Records, unexplained: list[int], free: list[int], duplicates: str | None, notes: list[str]
) -> None:
    """Leave one record for each region and date, or ask what the several mean."""
    slots = records.slots()
    repeated = pd.Series(slots).duplicated(keep="last" if duplicates == "last" else "first").to_numpy()
    rows = counted(int(repeated.sum()), "row")
    if duplicates == "sum":
        sums = pd.DataFrame(records.values).groupby(slots).sum(min_count=1).to_numpy()
        records.values = sums[slots]
        notes.append(f"Added {rows} to an earlier row for the same region and date.")
        for column in unexplained[:1]:
            notes.append(
                f"That adds up {records.grid.names[column]!r} ({quoted(records.grid.column(column).levels, 4)})."
            )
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
            finding, choices = _choices(records, slots, unexplained, free)
            raise AmbiguityError(f"{_both(records, first[row], row)} {finding}".strip(), choices)
        notes.append(f"Left out {rows} that repeated an earlier row exactly; --duplicates sum adds them instead.")
    reason = None if duplicates in ("sum", "mean") else "a second row for one region and date"
    records.keep(~repeated, reason, are_series=False)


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


def _choices(records: Records, slots: np.ndarray, unexplained: list[int], free: list[int]) -> tuple[str, list[Choice]]:
    """What the rows look like, and what may read them. Versions of one count are never added up, nor are flags."""
    grid, values = records.grid, records.values[:, 0]
    if second := _second_dates(records, slots, free):
        if look_like_versions(*successive(slots, second[1], values)):
            return "They look like snapshots of one count.", [{"as_of_column": second[0]}]
        return f"{second[0]!r} tells them apart.", [
            {name: second[0]} for name in ("report_date_column", "as_of_column")
        ]
    are_versions = look_like_versions(*successive(slots, values, values))
    is_irregular = bool(np.count_nonzero(rows_a_date(records.days, records.regions.codes)) > 2)
    is_unnamed = bool(records.count_name) and not vocabulary.count_rank(records.count_name)
    is_unnamed &= not vocabulary.words(records.count_name) & vocabulary.CONCENTRATION
    listing: list[Choice] = [{"count_column": "rows"}] * (is_unnamed and is_irregular)
    adding: list[Choice] = [{"duplicates": "sum"}]
    if unexplained:
        name, labels = grid.names[unexplained[0]], grid.column(unexplained[0]).levels
        is_flag = all(not label or fold(label) in vocabulary.YES | vocabulary.NO for label in labels)
        adding *= not (is_flag or are_versions)
        places = [j for j in (records.region_column, *unexplained) if j is not None]
        places.sort(key=lambda j: -len(grid.column(j).levels))  # the narrowest first
        is_place = len(places) <= 2 and 2 * len(grid.column(places[0]).levels) < len(grid)
        splitting: list[Choice] = [{"region_column": "+".join(grid.names[j] for j in places)}] * is_place
        keeping = keeping_one(name, labels) * (len(labels) <= len(grid) / 2)
        is_part = is_irregular and not vocabulary.words(" ".join(labels[:VALUES_OFFERED])) & vocabulary.DISEASES
        choices = adding + splitting + keeping if is_part else keeping[:1] + splitting + adding + keeping[1:]
        return f"The column {name!r} ({quoted(labels, 4)}) tells such rows apart.", listing + choices
    correcting: list[Choice] = [{"duplicates": "last"}, {"duplicates": "first"}]
    if are_versions and len(slots) > MANY_REPEATS * len(np.unique(slots)):
        return "They look like versions of one count.", listing + correcting
    return "", listing + (correcting + adding if are_versions else adding + correcting)
