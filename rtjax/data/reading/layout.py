"""From a grid of cells to dated series: long tables, wide ones either way round, and line lists."""

from dataclasses import dataclass

import numpy as np

from rtjax.data.reading import columns, limits, vocabulary
from rtjax.data.reading.assembly import ALL, Series
from rtjax.data.reading.cumulative import Hint, hint_from_name
from rtjax.data.reading.dates import read_dates
from rtjax.data.reading.grid import Column, Grid, counted, quoted
from rtjax.data.reading.header import date_headers
from rtjax.data.reading.numbers import is_number, read_numbers
from rtjax.data.reading.options import Options
from rtjax.data.reading.strata import Records, resolve_repeats
from rtjax.data.reading.timeline import Timeline, read_timeline
from rtjax.data.reading.vocabulary import count_rank, names_measure, words
from rtjax.errors import InputError

BLANK = "(blank)"


@dataclass(frozen=True)
class CountColumns:
    columns: list[int]  # none for a line list
    one_per_region: bool = False
    hint: Hint = Hint.NONE


def read_series(grid: Grid, options: Options, notes: list[str]) -> Series:
    grid = columns.keep_matching(grid, options, notes)
    if options.date_column is None and (dated := date_headers(grid.names)):
        return _read_dates_across(grid, dated, options, notes)
    timeline = read_timeline(grid, options, notes)
    grid = timeline.grid
    named = columns.named_counts(grid, options.count_column) if options.count_column not in (None, "rows") else []
    free = [j for j in range(len(grid.names)) if j not in timeline.columns and j not in named]
    region = columns.choose_region(grid, free, options)
    imported = columns.choose_imported(grid, free, options)
    free = [j for j in free if j not in (region, imported)]
    if columns.is_keyword(grid, options.count_column, "rows"):
        counts = CountColumns([])
    elif options.count_column is not None:
        named = columns.named_counts(grid, options.count_column)
        counts = CountColumns(named, hint=hint_from_name(" ".join(grid.names[j] for j in named)))
    else:
        counts = _choose_counts(timeline, free, region)
    if not counts.columns:
        return _read_line_list(timeline, region, imported, notes)
    if timeline.undated > max(1, 0.05 * len(grid)):
        raise InputError(f"{counted(timeline.undated, 'row')} of counts have no date. Give every row its date.")
    free = [j for j in free if j not in counts.columns]
    return _read_dates_down(timeline, counts, region, imported, free, options, notes)


def _choose_counts(timeline: Timeline, free: list[int], region: int | None) -> CountColumns:
    grid, names = timeline.grid, timeline.grid.names
    numeric = [j for j in free if names[j] and columns.holds_numbers(grid, j)]
    measures = [j for j in numeric if not columns.names_label(names[j])]
    unknown = [j for j in measures if not names_measure(names[j])]
    best = [measures[k] for k in vocabulary.best_count([names[j] for j in measures])]
    rank = (count_rank(names[best[0]]) if best else None) or (0, False, 0, False)
    says_count, is_plain = rank[0] >= 3, rank[-1]

    if not says_count and rank[2] < 3 and (stock := columns.stock_and_exits(grid, measures)):
        return CountColumns(stock, hint=Hint.CUMULATIVE)
    places = np.zeros(len(grid), dtype=np.int64) if region is None else grid.column(region).codes
    if not says_count and _is_line_list(timeline, places, free, measures):
        return CountColumns([])
    if region is None and len(unknown) >= 2:
        all_codes = all(len(names[j]) == 2 and names[j].isupper() for j in numeric)
        if all_codes or (len(unknown) >= max(5, 0.8 * len(measures)) and not (says_count and is_plain)):
            # Among many regions, "ID" is Idaho and "DC" no count of deaths.
            regions = [j for j in numeric if j in measures or len(names[j]) == 2]
            return CountColumns([j for j in regions if not words(names[j]) & {"population"}], one_per_region=True)
        if len(unknown) == len(measures):
            return CountColumns(unknown, one_per_region=True)
    if len(best) == 1 and (rank[0] > 1 or not unknown):
        hint = hint_from_name(names[best[0]])
        beside_total = any(
            hint_from_name(names[j]) is Hint.CUMULATIVE and (count_rank(names[j]) or (0,))[0] == rank[0]
            for j in measures
        )
        return CountColumns(best, hint=Hint.NEW if hint is Hint.NONE and beside_total else hint)
    if len(unknown) == 1 and not best:
        return CountColumns(unknown)
    if not measures:
        for j in free:
            if count_rank(names[j]) or (not names[j] and grid.sample(j) and columns.holds_numbers(grid, j)):
                return CountColumns([j])  # reading it points to the cell that is not a number
        raise InputError(
            f"No column holds counts; the columns are {quoted(names, 12)}. "
            "Name one with --count-column, or use --count-column rows if each row is one case."
        )
    candidates = best if len(best) > 1 else measures
    raise InputError(
        f"It is unclear which column holds the counts: {quoted((names[j] for j in candidates), 12)}. "
        "Choose with --count-column; a+b adds two columns, and 'rows' counts each row as one case."
    )


def _is_line_list(timeline: Timeline, places: np.ndarray, free: list[int], measures: list[int]) -> bool:
    grid = timeline.grid
    rows_a_slot = np.unique(places * (timeline.days.max() + 1) + timeline.days, return_counts=True)[1]
    identified = any(
        words(grid.names[j]) & vocabulary.IDENTIFIER and len(grid.column(j).levels) > 0.9 * len(grid) for j in free
    )
    # A table that lost its counts has the same number of rows on every date, as cases do not.
    uneven = len(np.unique(rows_a_slot)) > 1
    return (uneven or identified) if not measures else (uneven and identified)


def _regions(grid: Grid, column: int | None, notes: list[str]) -> tuple[Column, np.ndarray]:
    """The region of each row, and the rows to keep."""
    if column is None:
        return Column(np.zeros(len(grid), dtype=np.int64), [ALL]), np.ones(len(grid), dtype=bool)
    regions = grid.column(column)
    limits.check_shape(len(regions.levels), 1)
    blank = regions.rows_where([not name for name in regions.levels])
    rows = f"{counted(int(blank.sum()), 'row')} without a {grid.names[column]!r}"
    if blank.mean() > 0.05:
        notes.append(f"Gave the region {BLANK!r} to {rows}.")
        return Column.merged(regions.codes, [name or BLANK for name in regions.levels]), np.ones(len(grid), dtype=bool)
    if blank.any():
        notes.append(f"Left out {rows}.")
    return regions, ~blank


def _stack(records: Records, free: list[int], options: Options, notes: list[str]) -> tuple[np.ndarray, ...]:
    """The values as parts by dates by count columns, those dates, and the region of each part."""
    resolve_repeats(records, free, options.duplicates, notes)
    days = np.flatnonzero(np.bincount(records.days))
    parts = int(records.parts.max()) + 1
    limits.check_shape(parts, len(days) * records.values.shape[1] if len(days) == 1 else len(days))
    limits.check_cells(parts * len(days) * records.values.shape[1])
    stack = np.full((parts, len(days), records.values.shape[1]), np.nan)
    stack[records.parts, np.searchsorted(days, records.days)] = records.values
    region_of = np.zeros(parts, dtype=np.int64)
    region_of[records.parts] = records.regions.codes
    return stack, days, np.array(records.regions.levels, dtype=object)[region_of]


def _records(grid: Grid, region: int | None, days: np.ndarray, values: np.ndarray, notes: list[str]) -> Records:
    regions, kept = _regions(grid, region, notes)
    records = Records(grid, regions, days, values, region)
    if not kept.all():
        records.keep(kept)
    return records


def _label_hint(records: Records, free: list[int]) -> Hint:
    """What a label such as "cumulative cases" on every row says of a column called "value"."""
    labels = [records.grid.sample(j) for j in free]
    return hint_from_name(" ".join(texts[0] for texts in labels if len(texts) == 1 and count_rank(texts[0])))


def _region_clause(grid: Grid, region: int | None) -> str:
    return "" if region is None else f", regions from {grid.names[region]!r}"


def _read_dates_across(grid: Grid, dated: list[int], options: Options, notes: list[str]) -> Series:
    if options.count_column is not None or options.imported_column not in (None, "none"):
        raise InputError("This table has one column a date, so it has no count column to choose. Use --where.")
    headers = [grid.names[j] for j in dated]
    free = sorted(set(range(len(grid.names))) - set(dated))
    if stray := [grid.names[j] for j in free if dated[0] < j < dated[-1] and grid.names[j][:1].isdigit()]:
        raise InputError(f"The header has {stray[0]!r} among its dates. Write it like the others.")
    dates = read_dates(headers, "", options.date_order, lambda i: f"The header has {headers[i]!r}")
    days, repeats = np.unique(dates.days, return_counts=True)
    if repeats.max() > 1:
        twice = headers[int(np.argmax(dates.days == days[repeats.argmax()]))]
        raise InputError(f"The header has the date {twice!r} more than once. Keep one of those columns.")
    # Footnotes and rows of units have no number under any date.
    starts = grid.texts[grid.codes[:, [dated[0], dated[-1]]]]
    keep = [any(map(is_number, ends)) or any(is_number(t) for t in grid.row(i)) for i, ends in enumerate(starts)]
    if any(keep) and not all(keep):
        notes.append(f"Skipped {counted(keep.count(False), 'row')} without any number.")
        grid = grid.take(np.array(keep))
    region = columns.choose_region(grid, free, options)
    if region is None and options.region_column is None:
        labels = [j for j in free if grid.sample(j) and not any(map(names_measure, grid.sample(j)[:2]))]
        region = min(labels, key=lambda j: columns.holds_numbers(grid, j), default=None)
    values = read_numbers(grid, dated, options.decimal, notes)
    records = _records(grid, region, np.zeros(len(grid), dtype=np.int64), values, notes)
    stack, _, regions = _stack(records, [j for j in free if j != region], options, notes)
    remark = f" ({dates.note})" if dates.note else ""
    notes.insert(0, f"Took dates from the header{remark}{_region_clause(grid, records.region_column)}.")
    hint = _label_hint(records, free)
    if hint is Hint.NONE and any(words(grid.names[j]) & {"lat", "latitude"} for j in free):
        hint = Hint.LEANS_CUMULATIVE  # the layout of Johns Hopkins and its imitators
    return Series(list(regions), days, stack[:, 0, np.argsort(dates.days)], weekly=dates.weekly, hint=hint)


def _read_dates_down(
    timeline: Timeline,
    counts: CountColumns,
    region: int | None,
    imported: int | None,
    free: list[int],
    options: Options,
    notes: list[str],
) -> Series:
    grid = timeline.grid
    names = [grid.names[j] for j in counts.columns]
    values = read_numbers(grid, counts.columns, options.decimal, notes)
    if not counts.one_per_region:
        values = values.sum(axis=1, keepdims=True)
    elif len(set(names)) < len(names):
        raise InputError(f"Several columns are named {max(names, key=names.count)!r}. Rename all but one.")
    elif imported is not None:
        raise InputError("Imported cases need a table with one count column. Use --imported-column none.")
    if imported is not None:
        values = np.hstack([values, read_numbers(grid, [imported], options.decimal, notes)])
    records = _records(grid, region, timeline.days, values, notes)
    stack, days, regions = _stack(records, free, options, notes)
    hint = _label_hint(records, free) if counts.hint is Hint.NONE else counts.hint
    if counts.one_per_region:
        if records.region_column is not None:
            raise InputError(f"It is unclear which of {quoted(names)} holds the counts. Choose with --count-column.")
        notes.insert(0, f"Took {timeline.description}, and one region from each of the columns {quoted(names, 3)}.")
        values = stack.transpose(0, 2, 1).reshape(-1, len(days))
        return Series(names * len(stack), days, values, weekly=timeline.weekly, keep_order=True, hint=hint)
    source = " + ".join(map(repr, names))
    notes.insert(0, f"Took counts from {source}, {timeline.description}{_region_clause(grid, records.region_column)}.")
    if options.count_column is None and (others := [grid.names[j] for j in free if count_rank(grid.names[j])]):
        notes.insert(1, f"--count-column chooses another count, such as {quoted(others[:3])}.")
    series = Series(list(regions), days, stack[:, :, 0], weekly=timeline.weekly, hint=hint, name=" + ".join(names))
    if imported is not None:
        series.imported, series.imported_name = stack[:, :, 1], grid.names[imported]
    return series


def _read_line_list(timeline: Timeline, region: int | None, imported: int | None, notes: list[str]) -> Series:
    grid = timeline.grid
    regions, kept = _regions(grid, region, notes)
    regions = regions.take(kept)
    days, positions = np.unique(timeline.days[kept], return_inverse=True)
    shape = len(regions.levels), len(days)
    limits.check_shape(*shape)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(regions.codes * len(days) + positions, weights, shape[0] * shape[1]).reshape(shape)

    notes.insert(0, f"Counted each row as one case, with {timeline.description}{_region_clause(grid, region)}.")
    series = Series(regions.levels, days, tally(np.ones(len(positions))), weekly=timeline.weekly, line_list=True)
    if imported is not None:
        series.imported = tally(columns.imported_flags(grid, imported)[kept])
        series.imported_name = grid.names[imported]
    return series
