"""From a grid of cells to dated series: long tables, wide ones either way round, and line lists."""

from itertools import filterfalse

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import columns, limits
from rtjax.reading.assembly import Series
from rtjax.reading.behaviour import behaviour_of
from rtjax.reading.count_columns import CountColumns, choose_counts, named_counts
from rtjax.reading.cumulative import Hint, hint_from_name
from rtjax.reading.dates import read_dates
from rtjax.reading.grid import Caution, Grid, counted, quoted, rows_named
from rtjax.reading.header import date_headers
from rtjax.reading.numbers import is_number, read_numbers
from rtjax.reading.options import Options
from rtjax.reading.records import Records
from rtjax.reading.regions import read_regions
from rtjax.reading.report_dates import Changes, checked_reports, settle_kind
from rtjax.reading.strata import resolve_repeats
from rtjax.reading.timeline import Timeline, read_timeline
from rtjax.reading.vocabulary import count_rank, means_total, names_measure, words

FEW_ROWS, FAULTS_SHOWN = 0.05, 3


def read_series(grid: Grid, options: Options, notes: list[str]) -> Series:
    grid = columns.keep_matching(grid, options, notes)
    if options.date_column is None and (dated := date_headers(grid.names)):
        return _read_dates_across(grid, dated, options, notes)
    timeline = read_timeline(grid, options, notes)
    grid = timeline.grid
    counts = named_counts(grid, options.count_column)
    taken = {*timeline.columns, *(counts.columns if counts else [])}
    free = [j for j in range(len(grid.names)) if j not in taken]
    region = columns.choose_region(grid, free, options)
    imported = columns.choose_imported(grid, free, options)
    free = [j for j in free if j not in (region, imported)]
    counts = counts or choose_counts(timeline, free, region, notes)
    _account_for_undated(timeline, not counts.columns, notes)
    if not counts.columns:
        return _read_line_list(timeline, region, imported, notes)
    free = [j for j in free if j not in counts.columns]
    return _read_dates_down(timeline, counts, region, imported, free, options, notes)


def _account_for_undated(timeline: Timeline, is_line_list: bool, notes: list[str]) -> None:
    """A few cases may lack a date. A mistyped date in a table of counts would lose a whole day, so it is refused."""
    undated, faults, few = timeline.undated, timeline.faults, FEW_ROWS * len(timeline.grid)
    if len(faults) > (max(2, few) if is_line_list else 0):
        raise InputError(next(iter(faults.values())))
    if not is_line_list and len(undated) > max(1, few):
        raise InputError(f"The counts of {rows_named(undated)} have no date. Give every row its date.")
    if len(undated):
        rows = f"{counted(len(undated), 'row')} without a date ({rows_named(undated)})"
        notes.append(Caution(" ".join([f"Left out {rows}.", *list(faults.values())[:FAULTS_SHOWN]])))


def _stack(records: Records, adding: bool = False) -> tuple[np.ndarray, ...]:
    """The values as parts by dates by count columns, those dates, and the region of each part.

    Of several reports for one date the last stands, unless they are for ``adding``.
    """
    days = np.flatnonzero(np.bincount(records.days))
    parts = int(records.parts.max()) + 1
    limits.check_shape(parts, len(days) * records.values.shape[1] if len(days) == 1 else len(days))
    limits.check_cells(parts * len(days) * records.values.shape[1])
    stack = np.full((parts, len(days), records.values.shape[1]), np.nan)
    cells, values = records.parts * len(days) + np.searchsorted(days, records.days), records.values
    if records.reports is not None:
        order = np.argsort(records.reports, kind="stable")
        by_cell = pd.DataFrame(values[order]).groupby(cells[order])
        merged = by_cell.sum(min_count=1) if adding else by_cell.last()
        cells, values = merged.index.to_numpy(), merged.to_numpy()
    stack.reshape(-1, values.shape[1])[cells] = values
    region_of = np.zeros(parts, dtype=np.int64)
    region_of[records.parts] = records.regions.codes
    return stack, days, np.array(records.regions.levels, dtype=object)[region_of]


def _records(
    grid: Grid,
    region: int | None,
    days: np.ndarray,
    values: np.ndarray,
    notes: list[str],
    reports: np.ndarray | None = None,
) -> Records:
    regions, kept = read_regions(grid, region, notes)
    records = Records(grid, regions, days, values, region, reports)
    if not kept.all():
        records.keep(kept)
    return records


def _label_hint(records: Records, free: list[int]) -> Hint:
    """What a label such as "cumulative cases" on every row says of a column called "value"."""
    labels = [records.grid.sample(j) for j in free]
    return hint_from_name(" ".join(texts[0] for texts in labels if len(texts) == 1 and count_rank(texts[0])))


def _blanks(grid: Grid, columns: list[int]) -> bool:
    """Whether a wide table's cells without a number are empty, as absent rows would be, rather than marked."""
    texts = grid.texts[np.flatnonzero(np.bincount(grid.codes[:, columns].ravel()))]
    return all(not text or is_number(text) for text in map(str.strip, filterfalse(str.isdecimal, texts)))


def _region_clause(grid: Grid, region: int | None) -> str:
    return "" if region is None else f", regions from {grid.names[region]!r}"


def _without_total_row(grid: Grid, region: int, labels: list[int], notes: list[str]) -> Grid:
    last = grid.row(-1)
    if len(grid) == 1 or last[region] or not any(means_total(last[j]) for j in labels):
        return grid
    notes.append(f"Skipped the totals in row {grid.row_numbers[-1]}.")
    return grid.take(np.arange(len(grid) - 1))


def _read_dates_across(grid: Grid, dated: list[int], options: Options, notes: list[str]) -> Series:
    if options.count_column is not None or options.imported_column not in (None, "none"):
        raise InputError("This table has one column a date, so it has no count column to choose. Use --where.")
    headers = [grid.names[j] for j in dated]
    free = sorted(set(range(len(grid.names))) - set(dated))
    if stray := [grid.names[j] for j in free if dated[0] < j < dated[-1] and grid.names[j][:1].isdigit()]:
        raise InputError(f"The header has {stray[0]!r} among its dates. Write it like the others.")
    dates = read_dates(headers, "", options, lambda i: f"The header has {headers[i]!r}")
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
    if region is not None:
        grid = _without_total_row(grid, region, free, notes)
    values = read_numbers(grid, dated, options.decimal, notes)
    records = _records(grid, region, np.zeros(len(grid), dtype=np.int64), values, notes)
    resolve_repeats(records, [j for j in free if j != region], options.duplicates, notes)
    stack, _, regions = _stack(records)
    remark = f" ({dates.note})" if dates.note else ""
    notes.insert(0, f"Took dates from the header{remark}{_region_clause(grid, records.region_column)}.")
    hint = _label_hint(records, free)
    if hint is Hint.NONE and any(words(grid.names[j]) & {"lat", "latitude"} for j in free):
        hint = Hint.LEANS_CUMULATIVE  # the layout of Johns Hopkins and its imitators
    return Series(
        list(regions),
        days,
        stack[:, 0, np.argsort(dates.days)],
        weekly=dates.weekly,
        hint=hint,
        absent=_blanks(grid, dated),
    )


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
    reports = _report_days(timeline, notes)
    records = _records(grid, region, timeline.days, values, notes, reports)
    resolve_repeats(records, free, options.duplicates, notes)
    changes = None
    if timeline.reports is not None and records.reports is not None:
        changes = Changes(records.parts, records.days, records.reports, records.values, timeline.reports.snapshots)
        changes = settle_kind(timeline.reports, changes, grid.names[timeline.reports.column], notes)
    stack, days, regions = _stack(records, adding=changes is not None and not changes.snapshots)
    hint = _label_hint(records, free) if counts.hint is Hint.NONE else counts.hint
    if counts.one_per_region:
        if records.region_column is not None:
            raise InputError(f"It is unclear which of {quoted(names)} holds the counts. Choose with --count-column.")
        notes.insert(0, f"Took {timeline.description}, and one region from each of the columns {quoted(names, 3)}.")
        values = stack.transpose(0, 2, 1).reshape(-1, len(days))
        series = Series(names * len(stack), days, values, weekly=timeline.weekly, keep_order=True, hint=hint)
        series.absent, series.changes = _blanks(grid, counts.columns), changes and _by_column(changes)
        return series
    source = " + ".join(map(repr, names))
    notes.insert(0, f"Took counts from {source}, {timeline.description}{_region_clause(grid, records.region_column)}.")
    if options.count_column is None and (others := [grid.names[j] for j in free if count_rank(grid.names[j])]):
        notes.insert(1, f"--count-column chooses another count, such as {quoted(others[:3])}.")
    series = Series(list(regions), days, stack[:, :, 0], weekly=timeline.weekly, hint=hint, name=" + ".join(names))
    series.absent, series.changes = np.ones(stack.shape[:2], bool), changes
    series.absent[records.parts, np.searchsorted(days, records.days)] = False
    series.label, series.proved_zeros = records.count_label, changes is None and _total_proves_zeros(records, free)
    if stack.shape[2] > 1:
        series.imported = stack[:, :, 1]
        series.imported_name = records.imported_label if imported is None else grid.names[imported]
    return series


def _report_days(timeline: Timeline, notes: list[str]) -> np.ndarray | None:
    if timeline.reports is None:
        return None
    slack = 6 * (timeline.weekly or not (np.diff(np.unique(timeline.days)) % 7).any())
    return checked_reports(timeline.reports.days, timeline.days, timeline.grid.row_numbers, slack, notes)


def _by_column(changes: Changes) -> Changes:
    """With one series for each column of each part."""
    width = changes.values.shape[1]
    series = (changes.series[:, None] * width + np.arange(width)).ravel()
    days, reports = np.repeat(changes.days, width), np.repeat(changes.reports, width)
    return Changes(series, days, reports, changes.values.reshape(-1, 1), changes.snapshots)


def _total_proves_zeros(records: Records, free: list[int]) -> bool:
    """Whether a running total beside the counts gains nothing over the dates without a row."""
    grid, order = records.grid, np.lexsort((records.days, records.parts))
    after_gap = (np.diff(records.parts[order]) == 0) & (np.diff(records.days[order]) > 1)
    for column in free:
        if after_gap.any() and hint_from_name(grid.names[column]) in (Hint.CUMULATIVE, Hint.LEANS_CUMULATIVE):
            gains = np.diff(behaviour_of(grid, column, every_row=True).values[order])
            if (gains == records.values[order, 0][1:])[after_gap].all() and gains[after_gap].any():
                return True
    return False


def _read_line_list(timeline: Timeline, region: int | None, imported: int | None, notes: list[str]) -> Series:
    grid = timeline.grid
    regions, kept = read_regions(grid, region, notes)
    regions = regions.take(kept)
    days, positions = np.unique(timeline.days[kept], return_inverse=True)
    shape = len(regions.levels), len(days)
    limits.check_shape(*shape)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(regions.codes * len(days) + positions, weights, shape[0] * shape[1]).reshape(shape)

    notes.insert(0, f"Counted each row as one case, with {timeline.description}{_region_clause(grid, region)}.")
    series = Series(regions.levels, days, tally(np.ones(len(positions))), weekly=timeline.weekly, line_list=True)
    values = np.ones((len(positions), 1))
    if imported is not None:
        values = np.c_[values, columns.imported_flags(grid, imported)[kept]]
        series.imported, series.imported_name = tally(values[:, 1]), grid.names[imported]
    if timeline.reports is not None and timeline.reports.snapshots:
        raise InputError(
            "This list of cases comes in several snapshots. Keep one with --where, or use --as-of-column none."
        )
    if timeline.reports is not None and (reports := _report_days(timeline, notes)) is not None:
        notes.append(f"Took report dates from {grid.names[timeline.reports.column]!r}.")
        series.changes = Changes(regions.codes, timeline.days[kept], reports[kept], values, snapshots=False)
    return series
