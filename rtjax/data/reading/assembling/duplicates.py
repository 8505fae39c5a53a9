"""Rows that share a region and a date for no known reason."""

from datetime import date

import numpy as np
import pandas as pd

from rtjax.data.reading.assembling.records import Records
from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import combine, counted, quoted
from rtjax.data.reading.questions import AmbiguityError, about_columns, either, keeping_one
from rtjax.data.reading.vocabulary import DISEASES, KINDS, STRATUM, words
from rtjax.options.reading import Options


def merge_duplicates(records: Records, unexplained: list[int], options: Options, notes: list[str]) -> None:
    """Leave one record for each region and date, or ask what the several mean."""
    # Samples are measured twice, whereas two shares of one date are those of two places.
    duplicates = options.duplicates or ("mean" if options.measure == "concentration" and not unexplained else None)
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
            raise _question(records, _both(records, first[row], row), unexplained, options)
        notes.append(f"Left out {rows} that repeated an earlier row exactly; --duplicates sum adds them instead.")
    reason = None if duplicates in ("sum", "mean") else "a second row for one region and date"
    records.keep(~repeated, reason, are_series=False)


def _both(records: Records, first: int, second: int) -> str:
    shared = [] if records.region_column is None else [repr(records.regions.levels[records.regions.codes[first]])]
    shared += [date.fromordinal(records.days[first]).isoformat()] if records.days[first] else []
    numbers = records.grid.row_numbers
    return f"Rows {numbers[first]} and {numbers[second]} are both for {' on '.join(shared) or 'the same region'}."


def _question(records: Records, rows: str, unexplained: list[int], options: Options) -> AmbiguityError:
    """What tells the ``rows`` apart, if anything does, and each way to read them."""
    grid, slots = records.grid, records.slots()
    dated = [j for j in range(len(grid.names)) if records.days.any() and any(map(looks_like_date, grid.sample(j)))]
    ways = ["give --count-column rows if each is one case"] * (options.adds_up and bool(records.count_name))
    if second := next((grid.names[j] for j in dated if combine(slots, grid.column(j).codes).max() > slots.max()), None):
        finding = f"{second!r} tells them apart."
        ways.append(f"give {either('--as-of-column', [second])} if each restates the count")
        ways.append(f"{either('--report-date-column', [second])} if each adds new cases")
    elif unexplained:
        name, labels = grid.title(unexplained[0]), grid.column(unexplained[0]).levels
        own = [] if records.region_column is None else [grid.names[records.region_column]]
        finding = f"The column {name!r} tells such rows apart, and it is unclear what it holds."
        ways = [keeping_one(name, labels), *ways]
        if not words(name) & (KINDS | STRATUM) and not any(words(x) & DISEASES for x in labels):
            ways.append(f"give {either('--region-column', ['+'.join([name, *own])])} if they are places")
            ways.append(
                "--duplicates sum if they are parts of one count"
                if options.adds_up
                else f"{either('--site-column', [name])} if they are sites of one region"
            )
    else:
        finding = "No column tells them apart, so one that names their regions may have been lost."
        ways.append(f"give --duplicates {'sum' if options.adds_up else 'mean'} to merge them")
        ways.append("--duplicates first or --duplicates last to keep one")
    return about_columns(grid, f"{rows} {finding}", f"You can {', or '.join(ways)}.")
