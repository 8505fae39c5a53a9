"""A table with one column a date, like that of Johns Hopkins."""

from itertools import compress

import numpy as np

from rtjax.data.reading.assembling.absence import has_only_blank_gaps
from rtjax.data.reading.assembling.assembly import SourceSeries
from rtjax.data.reading.assembling.ledger import Source
from rtjax.data.reading.assembling.records import label_hint, read_records, stacked
from rtjax.data.reading.assembling.regions import region_clause
from rtjax.data.reading.assembling.strata import resolve_repeats
from rtjax.data.reading.grid import NO_DATA, Grid, clean, counted, quoted
from rtjax.data.reading.number_spelling import is_number, rough_value
from rtjax.data.reading.roles import columns
from rtjax.data.reading.roles.places import holds_places
from rtjax.data.reading.typed.dates import NO_DATE, read_dates
from rtjax.data.reading.typed.numbers import read_numbers
from rtjax.data.reading.vocabulary import Hint, means_total, names_measure, words
from rtjax.errors import InputError
from rtjax.options.reading import Options

NO_DATE_NAMED = "not used, as its name is no date"


def read_dates_across(whole: Grid, grid: Grid, dated: list[int], options: Options, notes: list[str]) -> SourceSeries:
    """``whole`` is the table before any row was left out."""
    if options.count_column is not None or options.imported_column not in (None, "none"):
        raise InputError("This table has one column a date, so it has no count column to choose. Use --where.")
    headers = [grid.names[j] for j in dated]
    free = sorted(set(range(len(grid.names))) - set(dated))
    if stray := [grid.names[j] for j in free if dated[0] < j < dated[-1] and grid.names[j][:1].isdigit()]:
        raise InputError(f"The header has {stray[0]!r} among its dates. Write it like the others.")

    def are_empty() -> np.ndarray:
        return np.array([not any(rough_value(text) > 0 for text in grid.column(j).levels) for j in dated])

    dates = read_dates(headers, "", options, lambda i: f"The header has {headers[i]!r}", empty=are_empty)
    if dates.padding:
        notes.append(f"Left out {quoted(headers[i] for i in dates.padding)}, as that year has no such week.")
    is_date = dates.days != NO_DATE  # of the others, a month among days is a subtotal
    dated, headers = list(compress(dated, is_date)), list(compress(headers, is_date))
    dates = dates._replace(days=dates.days[is_date])
    days, repeats = np.unique(dates.days, return_counts=True)
    if repeats.max() > 1:
        twice = headers[int(np.argmax(dates.days == days[repeats.argmax()]))]
        raise InputError(f"The header has the date {twice!r} more than once. Keep one of those columns.")
    # Footnotes and rows of units have no number under any date.
    starts = grid.texts[grid.codes[:, [dated[0], dated[-1]]]]
    keep = [any(map(is_number, ends)) or _has_number(grid, i) for i, ends in enumerate(starts)]
    if any(keep) and not all(keep):
        notes.append(f"Skipped {counted(keep.count(False), 'row')} without any number.")
        grid = grid.take(np.array(keep), NO_DATA)
    ends_in_total = len(grid) > 1 and any(means_total(grid.row(-1)[j]) for j in free)
    region = columns.choose_region(grid.take(np.arange(len(grid)) < len(grid) - ends_in_total), free, options)
    if region is None and options.region_column is None:
        labels = [j for j in free if grid.sample(j) and not any(map(names_measure, grid.sample(j)[:2]))]
        labels = [j for j in labels if len(grid.sample(j)) == 1 or holds_places(grid, j)]
        region = min(labels, key=lambda j: (len(grid.sample(j)) == 1, columns.holds_numbers(grid, j)), default=None)
    if ends_in_total and region is not None and not grid.row(-1)[region]:
        notes.append(f"Skipped the totals in row {grid.row_numbers[-1]}.")
        grid = grid.take(np.arange(len(grid)) < len(grid) - 1, NO_DATA, are_series=True)
    numbers = read_numbers(grid, dated, options, notes)
    values = numbers[grid.codes[:, dated]]
    records = read_records(grid, region, np.zeros(len(grid), dtype=np.int64), values, notes)
    resolve_repeats(records, [j for j in free if j != region], options, notes)
    stack, _, regions = stacked(records)
    remark = f" ({dates.note})" if dates.note else ""
    notes.insert(0, f"Took dates from the header{remark}{region_clause(grid, records.region_column)}.")
    hint = label_hint(records, free)
    if hint is Hint.NONE and any(words(grid.names[j]) & {"lat", "latitude"} for j in free):
        hint = Hint.LEANS_CUMULATIVE  # the layout of Johns Hopkins and its imitators
    region = records.region_column
    return SourceSeries(
        list(regions),
        days,
        stack[:, 0, np.argsort(dates.days)],
        weekly=dates.weekly,
        hint=hint,
        absent=has_only_blank_gaps(grid, dated),
        monthly=dates.monthly,
        roles={"region_column": None if region is None else grid.title(region), **dates.stated},
        columns={grid.names[j]: NO_DATE_NAMED for j in free if j != region and columns.has_numbers(grid, j)},
        source=Source(whole, records.grid.left_out, [dated[k] for k in np.argsort(dates.days)], numbers),
    )


def _has_number(grid: Grid, row: int) -> bool:
    return any(is_number(clean(text)) for text in grid.texts[np.unique(grid.codes[row])])
